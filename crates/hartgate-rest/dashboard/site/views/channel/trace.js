// A channel's wire, decoded as it happens.

import { downloadFile, readEventStream, sleep } from "../../base/api.js";
import { h } from "../../base/dom.js";
import {
  formatBytes,
  formatTime,
  pluralize,
  formatHex,
  formatValue,
  capitalize,
  statusBits,
} from "../../base/format.js";
import { button } from "../../components/controls.js";
import { smallText, panel, row, table } from "../../components/layout.js";

const HEADINGS = ["Time", "Frame", "Instrument", "Command", "Content"];
/** This many of the frames that the filter shows are kept, and as many again of those that it hides. */
const MAX_FRAMES = 300;
/** The gateway sends a keep-alive every 5 s on an idle stream. */
const IDLE_TIMEOUT_MS = 12_000;
/** @type {Record<string, string>} */
const KINDS = {
  request: "→ Request",
  reply: "← Reply",
  burst: "← Burst",
  silence: "No answer",
  garbled: "Garbled answer",
  damaged: "Damaged frame",
};

/** @param {Frame} frame */
function frameRow(frame) {
  const { kind, response_code: code, device_status: status, poll_address } = frame;
  // Most poll addresses are empty, so silence at one is no fault.
  const isError = ["garbled", "damaged"].includes(kind) || (kind === "silence" && poll_address == null);
  const content = [
    !!code && h("span", "error", `${capitalize(frame.meaning ?? "")} (${code}) `),
    frame.withheld ? "The data is withheld, as it may hold a secret" : frame.decoded && formatValue(frame.decoded),
    !!status && smallText(`Status: ${statusBits(status).join(", ")}`),
    (frame.data || status != null) &&
      smallText(h("code", "", status != null && `status ${formatHex(status, 2)}  `, formatBytes(frame.data ?? ""))),
  ];
  const cells = [
    h("time", "", `${formatTime(frame.time)}${frame.time.slice(19, 23)}`),
    [
      h("span", isError ? "whole error" : "whole", KINDS[kind]),
      frame.other_master && smallText(`Other master (${frame.other_master})`),
    ],
    frame.tag ?? frame.address ?? (poll_address == null ? null : `Poll address ${poll_address}`),
    frame.command != null && `${frame.command} ${frame.name ?? ""}`,
    content,
  ];
  return row(HEADINGS, cells, kind);
}

/** @param {string} channel @param {AbortSignal} signal */
export function wireTrace(channel, signal) {
  const body = h("tbody");
  let paused = false;
  let connection = new AbortController();
  const search = h("input", {
    type: "search",
    "aria-label": "Show only frames with this text",
    placeholder: "Filter",
    oninput: () => [...body.rows].forEach(applyFilter),
  });
  /** Hides the line unless it matches the search text. @param {HTMLElement} line */
  function applyFilter(line) {
    line.hidden = !line.textContent?.toLowerCase().includes(search.value.trim().toLowerCase());
  }

  /** @param {HTMLElement} line */
  function add(line) {
    applyFilter(line);
    body.prepend(line);
    // A line that does not match must not push out the lines that do.
    const alike = [...body.rows].filter((other) => other.hidden === line.hidden);
    if (alike.length > MAX_FRAMES) alike.at(-1)?.remove();
  }
  const addNote = (/** @type {string} */ text) =>
    add(h("tr", "", h("td", { colspan: HEADINGS.length }, smallText(text))));

  async function follow() {
    while (!signal.aborted) {
      let received = false;
      connection = new AbortController();
      const receive = (/** @type {string} */ name, /** @type {Frame & {missed: number}} */ data) => {
        received = true;
        if (name === "frame") add(frameRow(data));
        else addNote(`${pluralize(data.missed, "frame")} came too fast to be shown.`);
      };
      // The banner tells of a lost connection.
      if (!paused && !document.hidden)
        await readEventStream(
          `channels/${encodeURIComponent(channel)}/trace`,
          connection.signal,
          IDLE_TIMEOUT_MS,
          receive,
        ).catch(() => {});
      if (received) addNote("The trace was interrupted here.");
      await sleep(received || paused ? 250 : 1500);
    }
  }
  signal.addEventListener("abort", () => connection.abort());
  document.addEventListener("visibilitychange", () => connection.abort(), { signal });
  follow();

  const toggle = button("Pause", {}, () => {
    paused = !paused;
    toggle.textContent = paused ? "Resume" : "Pause";
    connection.abort();
  });
  const tools = h(
    "div",
    "buttons",
    search,
    toggle,
    button("Clear", {}, () => body.replaceChildren()),
    button("Download for Wireshark", {}, () =>
      downloadFile(`channels/${encodeURIComponent(channel)}/trace.pcapng`, `${channel}.pcapng`),
    ),
  );
  return panel(
    ["Wire trace, newest first", tools],
    h(
      "div",
      { class: "scrolls", tabindex: 0, role: "group", "aria-label": "Frames" },
      table(HEADINGS, body, "stacks trace"),
    ),
  );
}
