// The REST API. Every address is relative, so that the page also works behind a proxy's prefix.

const TOKEN_KEY = "hartgate.token";

/** An error for the user, and the field that it belongs beside. */
export class Problem extends Error {
  /** @param {string} message @param {{status?: number, field?: string, written?: string[], errors?: {row: number | null, cause: string}[]}} [more] */
  constructor(message, { status, field, written = [], errors = [] } = {}) {
    super(message);
    this.status = status;
    this.field = field;
    this.written = written;
    this.errors = errors;
  }
}

/** The bearer token. It is kept only as long as the tab is open, since a control room's screens are shared. */
export const token = {
  get: () => sessionStorage.getItem(TOKEN_KEY),
  /** @param {string | null} secret */
  set(secret) {
    if (secret) sessionStorage.setItem(TOKEN_KEY, secret);
    else sessionStorage.removeItem(TOKEN_KEY);
  },
};

/** @param {string} path @param {Record<string, string | number | boolean | null | undefined>} parameters */
export function withQuery(path, parameters) {
  const given = Object.entries(parameters).filter(([, value]) => value != null && value !== "");
  return given.length ? `${path}?${new URLSearchParams(given.map(([name, value]) => [name, String(value)]))}` : path;
}

/** Hints that the API gives to programs, and what to tell a person instead. @type {[RegExp, string][]} */
const PLAIN_WORDING = [
  [/; send a bearer token that has it$/, ". Sign in first."],
  [/ \(give its unit_code instead\)$/, ". Use its usual symbol, such as mbar, °C or m3/h."],
];

/** @param {string} detail */
const reword = (detail) => PLAIN_WORDING.reduce((text, [hint, plain]) => text.replace(hint, plain), detail);

/** Replaces the browser's own words for a reply that broke off. @param {unknown} error @returns {never} */
function brokenOff(error) {
  if (error instanceof DOMException && error.name === "AbortError") throw error;
  throw new Problem("The connection to the gateway was lost before its answer was complete.");
}

/** Reads a chosen file now, so that all later requests send the same content. @param {Blob} file */
export async function readFile(file) {
  const content = await file.arrayBuffer().catch(() => {
    throw new Problem("This file was changed or moved after you chose it. Choose it again.", { field: "file" });
  });
  return new Blob([content], { type: file.type });
}

/** @param {string} path @param {RequestInit} options */
async function request(path, options) {
  const secret = token.get();
  const headers = new Headers(secret ? { Authorization: `Bearer ${secret}` } : {});
  if (typeof options.body === "string") headers.set("Content-Type", "application/json");
  const response = await fetch(`api/v1/${path}`, { ...options, headers }).catch((error) => {
    if (options.signal?.aborted) throw error;
    const advice = options.method ? " Look in the audit trail to see whether this was carried out." : "";
    throw new Problem(`The gateway does not answer.${advice}`);
  });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  if (response.status === 401 && secret && !["session", "password"].includes(path))
    problem.detail = "Your session has ended. Sign in again.";
  throw new Problem(reword(problem.detail ?? `The gateway answered with status ${response.status}.`), {
    ...problem,
    status: response.status,
  });
}

/** @param {string} path @param {AbortSignal} [signal] @returns {Promise<any>} */
export const get = async (path, signal) => (await request(path, { signal })).json().catch(brokenOff);

/** @param {string} method @param {string} path @param {object} [body] A file goes as it is, anything else as JSON.
 * @returns {Promise<any>} */
export async function send(method, path, body) {
  if (body instanceof File) body = await readFile(body);
  const response = await request(path, { method, body: body instanceof Blob ? body : JSON.stringify(body) });
  return response.status === 204 ? null : response.json().catch(brokenOff);
}

/** Sends a request for a long operation, and yields each step of its progress.
 * @param {string} method @param {string} path @param {object} body @param {AbortSignal} signal
 * @returns {AsyncGenerator<Step>} */
export async function* streamSteps(method, path, body, signal) {
  for await (const lines of splitStream(await request(path, { method, body: JSON.stringify(body), signal }), "\n")) {
    yield* lines.map((line) => JSON.parse(line));
  }
}

/** Splits a streamed body at `separator`. For each chunk, yields the records that are now complete.
 * @param {Response} response @param {string} separator */
async function* splitStream(response, separator) {
  const reader = /** @type {ReadableStream} */ (response.body).pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (;;) {
    const part = await reader.read().catch(brokenOff);
    if (part.done) return;
    const records = (rest + part.value).split(separator);
    rest = records.pop() ?? "";
    yield records;
  }
}

/** The separator that a spreadsheet in the browser's language expects. */
export const CSV_SEPARATOR = (0.5).toLocaleString().includes(",") ? ";" : ",";

/** @param {string} path @param {Parameters<typeof withQuery>[1]} parameters */
export async function fetchExport(path, parameters) {
  const separator = CSV_SEPARATOR === ";" ? "semicolon" : null;
  return (await request(withQuery(path, { ...parameters, separator }), {})).blob().catch(brokenOff);
}

/** Saves an export. @param {string} path @param {Parameters<typeof withQuery>[1]} parameters @param {string} name */
export const download = async (path, parameters, name) => saveFile(await fetchExport(path, parameters), name);

/** Saves a file that takes no parameters. @param {string} path @param {string} name */
export const downloadFile = async (path, name) =>
  saveFile(await (await request(path, {})).blob().catch(brokenOff), name);

/** @param {Blob} file @param {string} name */
export function saveFile(file, name) {
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(file), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

/** Reads server-sent events until they end, or nothing at all comes for `idleTimeout` milliseconds.
 * EventSource cannot send a token.
 * @param {string} path @param {AbortSignal} signal @param {number} idleTimeout
 * @param {(name: string, data: any) => void} receive */
export async function readEventStream(path, signal, idleTimeout, receive) {
  const controller = new AbortController();
  const end = () => controller.abort();
  signal.addEventListener("abort", end);
  let watchdog = setTimeout(end, 3 * idleTimeout);
  try {
    for await (const events of splitStream(await request(path, { signal: controller.signal }), "\n\n")) {
      clearTimeout(watchdog);
      for (const event of events) {
        const [, name, data] = /^event: (.*)\ndata: (.*)$/s.exec(event) ?? [];
        if (name) receive(name, JSON.parse(data));
      }
      watchdog = setTimeout(end, idleTimeout);
    }
  } finally {
    clearTimeout(watchdog);
    signal.removeEventListener("abort", end);
    end();
  }
}

/** @param {number} milliseconds */
export const sleep = (milliseconds) => new Promise((resume) => setTimeout(resume, milliseconds));
