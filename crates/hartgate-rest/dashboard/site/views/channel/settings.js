// Adding, changing and removing a channel.

import { Problem, get, send, sleep, withQuery } from "../../base/api.js";
import { h, setChildren } from "../../base/dom.js";
import { capitalize } from "../../base/format.js";
import { plant, poll } from "../../base/plant.js";
import { href } from "../../base/route.js";
import { hasRole, session } from "../../base/session.js";
import { blockedReason, button, notify } from "../../components/controls.js";
import { confirmDialog } from "../../components/dialog.js";
import { field, fieldGrid, form } from "../../components/form.js";
import { asyncContent, emptyState, heading, panel, table } from "../../components/layout.js";
import { testScan } from "./test-scan.js";

/** For each kind, its title and which of the form's optional fields it has. @type {Record<string, [string, string[]]>} */
const KINDS = {
  modem: ["HART modem", ["baud", "poll_addresses", "master"]],
  multiplexer: ["Multiplexers on RS-485", ["baud", "poll_addresses"]],
  hartip: ["Another HART-IP gateway", []],
  profibus: ["PROFIBUS remote I/O", ["baud"]],
  m1100s: ["M1100S WirelessHART module", ["baud"]],
  board: ["Instrument board for an M1100S", ["baud"]],
};
const OPTIONAL_FIELDS = ["baud", "poll_addresses", "master"];
/** How long to wait for the page's copy of the plant to show a change. */
const UPDATE_TIMEOUT_MS = 3000;

/** The page with a channel's form, or with the form for a new one. @param {string} [name] */
export const settingsAddress = (name) => withQuery(name ? href("channels", name) : href("channels"), { edit: 1 });

/** @param {ChannelEntry} entry */
const pathOf = ({ settings, revision }) =>
  withQuery(`channel-settings/${encodeURIComponent(settings.name)}`, { revision });

/** @param {() => boolean} isShown @param {string} address @param {AbortSignal} signal */
async function goWhen(isShown, address, signal) {
  const deadline = performance.now() + UPDATE_TIMEOUT_MS;
  while (!isShown() && performance.now() < deadline) await sleep(100);
  if (!signal.aborted) location.hash = address;
}

/** No port is chosen beforehand, since a scan sends on it. @param {MachinePort[]} ports @param {ChannelSettings} [present] */
function portFields(ports, present) {
  /** @type {[string, string][]} */
  const options = ports.map(({ port, channel }) => [
    port,
    channel && channel !== present?.name ? `${port} (used by ${channel})` : port,
  ]);
  const list = field("listed_port", "Serial ports of the gateway", {
    options: [["", ports.length ? "Choose one, or type a port" : "None found"], ...options],
    value: ports.some(({ port }) => port === present?.port) ? present?.port : "",
  });
  const port = field("port", "Port", {
    required: true,
    value: present?.port,
    hint: "A device, a serial server (tcp://host:4001 or rfc2217://host:4001), or a HART-IP gateway (tcp://host:5094)",
  });
  list.input.addEventListener("change", () => (port.input.value = list.input.value));
  port.input.addEventListener("input", () => (list.input.value = ""));
  // A stable name in /dev/serial/by-id is long, and differs from the next only at its end.
  for (const { element } of [list, port]) element.classList.add("wide");
  return [list, port];
}

/** @param {ChannelEntry[]} entries */
function freeName(entries) {
  const taken = [...plant.channels.keys(), ...entries.map(({ settings }) => settings.name)];
  let number = 1;
  while (taken.some((name) => name.toLowerCase() === `loop${number}`)) number++;
  return `loop${number}`;
}

/** @param {string} name @param {MachinePort[]} ports @param {ChannelSettings} [present] */
const settingsFields = (name, ports, present) => [
  field("name", "Name", {
    required: true,
    value: name,
    hint: "It cannot be changed later",
    attributes: { readonly: !!present },
  }),
  field("kind", "Kind", {
    value: present?.kind?.trim().toLowerCase() ?? "modem",
    options: Object.entries(KINDS).map(([kind, [title]]) => [kind, title]),
  }),
  field("baud", "Speed in baud", { type: "integer", min: 1, value: present?.baud, hint: "Left empty, the usual one" }),
  field("poll_addresses", "Poll addresses", {
    value: present?.poll_addresses,
    hint: "Such as 0 or 1-15. Left empty, all are searched",
  }),
  field("master", "Master role", {
    value: present?.master?.trim().toLowerCase().replace("auto", ""),
    options: [
      ["", "Whichever is free"],
      ["primary", "Primary"],
      ["secondary", "Secondary"],
    ],
  }),
  field("writes", "Writes to instruments", {
    value: present?.read_only ? "refused" : "allowed",
    options: [
      ["allowed", "Allowed by role"],
      ["refused", "Refused: read-only"],
    ],
  }),
  ...portFields(ports, present),
  field("other_keys", "Further settings", {
    type: "textarea",
    value: present?.other_keys,
    hint: 'One on each line, as in the manual, such as frame_gap = "300ms"',
    attributes: { spellcheck: "false" },
  }),
];

/** @param {import("../../components/form.js").Values} values @returns {ChannelSettings} */
function toSettings(values) {
  const { name, kind, port, writes, other_keys } = values;
  const optional = (/** @type {string} */ key) => (KINDS[kind]?.[1].includes(key) && values[key]) || null;
  return {
    name,
    kind,
    port,
    baud: optional("baud"),
    poll_addresses: optional("poll_addresses"),
    master: optional("master"),
    read_only: writes === "refused",
    other_keys,
  };
}

/** @param {ChannelEntry} entry @param {AbortSignal} signal */
async function remove(entry, signal) {
  const { name } = entry.settings;
  const body = "The gateway stops reading its instruments, and they leave the lists. Their records are kept.";
  const question = { title: `Remove the channel ${name}?`, label: "Remove", body };
  if (!(await confirmDialog(question, () => send("DELETE", pathOf(entry))))) return;
  notify(`The channel ${name} is removed.`);
  await goWhen(() => entry.problem != null || !plant.channels.has(name), href("channels"), signal);
}

/** @param {string} name @param {MachinePort[]} ports @param {ChannelEntry | undefined} entry @param {AbortSignal} signal */
function settingsForm(name, ports, entry, signal) {
  const fields = settingsFields(name, ports, entry?.settings);
  const [, kind] = fields;
  const scan = testScan(signal);

  async function startScan() {
    try {
      fields.forEach((field) => field.setError(""));
      await scan.run(toSettings(Object.fromEntries(fields.map((field) => [field.name, field.read()]))));
    } catch (error) {
      const at = fields.find((field) => error instanceof Problem && field.name === error.field);
      if (!at || !(error instanceof Problem)) throw error;
      at.setError(error.message);
      at.input.focus();
    }
  }
  const scanButton = button("Test scan", { role: "admin" }, startScan);
  function showFieldsOfKind() {
    for (const { name, element } of fields)
      element.hidden = OPTIONAL_FIELDS.includes(name) && !KINDS[kind.input.value]?.[1].includes(name);
    scanButton.hidden = kind.input.value !== "modem";
  }
  kind.input.addEventListener("change", showFieldsOfKind);
  showFieldsOfKind();

  const beside = [scanButton, entry && button("Remove", { role: "admin" }, () => remove(entry, signal))];
  const label = entry ? "Save" : "Add the channel";
  const content = form({ fields, label, role: "admin", layout: fieldGrid(fields), beside }, async (values) => {
    scan.stop();
    const settings = toSettings(values);
    await (entry ? send("PUT", pathOf(entry), settings) : send("POST", "channel-settings", settings));
    notify(`The channel ${settings.name} is ${entry ? "saved" : "added"}.`);
    await goWhen(() => plant.channels.has(settings.name), href("channels"), signal);
  });
  const problem = entry?.problem != null && h("p", "error", `This channel is not in use: ${entry.problem}`);
  return [panel("Settings", problem, content), scan.element];
}

/** @param {string | undefined} name @param {AbortSignal} signal */
export function channelSettings(name, signal) {
  const note = (/** @type {string} */ text) => h("div", "panel", emptyState(text));
  const content = asyncContent(async () => {
    if (!hasRole("admin")) return note(blockedReason({ role: "admin" }));
    /** @type {[{items: ChannelEntry[], editable: boolean}, Page<MachinePort>]} */
    const [{ items, editable }, ports] = await Promise.all([get("channel-settings"), get("ports")]);
    const entry = items.find(({ settings }) => settings.name === name);
    if (name && !entry && !plant.channels.has(name)) return note("There is no such channel.");
    if (name && !entry)
      return note("This channel comes from the gateway’s configuration file or command line. Change it there.");
    if (!editable) return note("The gateway’s configuration does not allow channels to be changed here.");
    return settingsForm(name ?? freeName(items), ports.items, entry, signal);
  });
  // Signing in again after a session has ended keeps what has been typed.
  session.addEventListener("change", () => content.querySelector("form") || content.reload(), { signal });
  const back = h("a", { class: "back", href: href("channels") }, "Channels");
  return [back, heading(name ? `Settings of ${name}` : "Add a channel"), content];
}

/** For an admin, the channels that cannot run, and so are missing from the list. @param {AbortSignal} signal */
export function unusedChannels(signal) {
  const element = h("div");
  async function load() {
    /** @type {Page<ChannelEntry> | null} */
    const all = hasRole("admin") ? await get("channel-settings", signal).catch(() => null) : null;
    const rows = (all?.items ?? []).flatMap(({ settings: { name, port }, problem }) =>
      problem ? [[h("a", { href: settingsAddress(name) }, name), port, capitalize(problem)]] : [],
    );
    setChildren(element, rows.length > 0 && panel("Not in use", table(["Channel", "Port", "Reason"], rows)));
  }
  session.addEventListener("change", load, { signal });
  poll(signal, 10, load, () => {});
  return element;
}
