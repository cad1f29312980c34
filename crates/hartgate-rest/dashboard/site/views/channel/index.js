// Channels: all of them in a table, or one with its wire.

import { withQuery } from "../../base/api.js";
import { reorderChildren, h, updateChildren } from "../../base/dom.js";
import { formatCount, formatDateTime, capitalize } from "../../base/format.js";
import { plant } from "../../base/plant.js";
import { href } from "../../base/route.js";
import { button } from "../../components/controls.js";
import { exportRow } from "../../components/export.js";
import {
  smallText,
  channelLink,
  emptyState,
  errorLine,
  definitionList,
  heading,
  panel,
  row,
  table,
} from "../../components/layout.js";
import { statusLabel } from "../../components/symbol.js";
import { channelSettings, settingsAddress, unusedChannels } from "./settings.js";
import { wireTrace } from "./trace.js";
import { errorRate, frameRate, isRadio, watchTraffic, wireUse } from "./traffic.js";
import { wireless } from "./wireless.js";

const HEADINGS = ["Channel", "State", "Instruments", "Wire use", "Unanswered#", "Damaged#", "Other master"];

/** @param {Channel} channel */
const hasFault = ({ reason, troubles }) => reason != null || Object.keys(troubles).length > 0;

/** @param {Channel} channel */
function channelStatus(channel) {
  const { reason, troubles, searching } = channel;
  return [
    channel.state === "down"
      ? statusLabel("unknown", "Down")
      : hasFault(channel)
        ? statusLabel("out_of_specification", "Hindered")
        : statusLabel("normal", "Up"),
    reason && smallText(capitalize(reason)),
    Object.entries(troubles).map(([name, why]) => smallText(`${capitalize(name)}: ${why}`)),
    channel.state === "up" && searching != null && smallText(`Searching, at poll address ${searching}`),
  ];
}

/** @param {Channel} channel */
const otherMasters = ({ other_masters }) => capitalize(other_masters.join(" and ") || "none");

/** For each channel, how many of its instruments answer, as a link to them. */
function instrumentCounts() {
  /** @type {Map<string, [number, number]>} */
  const counts = new Map();
  for (const { channel, health } of plant.devices.values()) {
    const [online, all] = counts.get(channel) ?? [0, 0];
    counts.set(channel, [online + Number(health !== "unknown"), all + 1]);
  }
  return (/** @type {string} */ channel) => {
    const [online, all] = counts.get(channel) ?? [0, 0];
    if (!all) return "None found";
    return h("a", { class: "live whole", href: withQuery(href(), { channel }) }, `${online} of ${all} online`);
  };
}

/** @param {AbortSignal} signal */
function allChannels(signal) {
  const [error, setError] = errorLine();
  const body = h("tbody");
  const list = h("div", "", table(HEADINGS, body, "stacks channels"), exportRow("channels"));
  const none = emptyState("No channel is configured.");
  const content = h("div", "panel", plant.channels.size ? list : none);
  /** @type {Map<string, HTMLTableRowElement>} */
  const rows = new Map();
  watchTraffic(signal, setError, (channels) => {
    const instruments = instrumentCounts();
    const update = (/** @type {(typeof channels)[0]} */ channel) => {
      const { name, kind, port, recent } = channel;
      const cells = [
        [h("b", "", channelLink(name)), smallText(`${kind} · ${port}`)],
        channelStatus(channel),
        instruments(name),
        wireUse(channel),
        errorRate(recent, "unanswered"),
        errorRate(recent, "damaged"),
        otherMasters(channel),
      ];
      const element =
        rows.get(name) ??
        row(
          HEADINGS,
          HEADINGS.map(() => null),
        );
      rows.set(name, element);
      cells.forEach((cell, at) => updateChildren(element.cells[at], cell));
      return element;
    };
    reorderChildren(body, channels.toSorted((a, b) => Number(hasFault(b)) - Number(hasFault(a))).map(update));
    reorderChildren(content, [channels.length ? list : none]);
  });
  const note = h(
    "p",
    "searching",
    "Wire use is the share of time that the gateway’s own requests take. Rates cover up to the last minute on this page.",
  );
  const add = button("Add a channel", { role: "admin", kind: "beside" }, () => (location.hash = settingsAddress()));
  return [heading("Channels", add), error, content, unusedChannels(signal), note];
}

/** @param {string} name @param {AbortSignal} signal */
function oneChannel(name, signal) {
  const back = h("a", { class: "back", href: href("channels") }, "Channels");
  const known = plant.channels.get(name);
  if (!known) return [back, heading(name), emptyState("There is no such channel.")];
  const [error, setError] = errorLine();
  const about = h("div");
  const traffic = h("div");
  const columns = h("div", "columns", panel("State", about), panel("Traffic", traffic));
  const report = (/** @type {Error | null} */ problem) => {
    setError(problem);
    columns.classList.toggle("outdated", problem != null);
  };
  watchTraffic(signal, report, (channels) => {
    const channel = channels.find((channel) => channel.name === name);
    if (!channel) throw new Error("This channel is no longer configured.");
    const wired = !isRadio(channel);
    const { recent, traffic: total } = channel;
    // Only the list of channels keeps the counters current.
    const totalSinceStart = (/** @type {string} */ counter) =>
      plant.link === "live" && smallText(`${formatCount(total[counter])} since the start`);
    updateChildren(
      about,
      definitionList([
        ["State", h("div", hasFault(channel) ? "hindered" : "", ...channelStatus(channel))],
        ["Since", formatDateTime(channel.since)],
        ["Instruments", instrumentCounts()(name)],
        channel.master != null && ["The gateway’s role", capitalize(channel.master)],
        wired && ["Other master", otherMasters(channel)],
        ["Writes", channel.read_only ? "Refused: it is read-only" : "Allowed by role"],
        ["Commands waiting", channel.queue],
      ]),
    );
    updateChildren(
      traffic,
      definitionList([
        wired && ["Wire use by the gateway", wireUse(channel)],
        ["Requests", [frameRate(recent, "requests"), totalSinceStart("requests")]],
        ["Unanswered", [errorRate(recent, "unanswered"), totalSinceStart("unanswered")]],
        ["Damaged", [errorRate(recent, "damaged"), totalSinceStart("damaged")]],
        wired && ["Other master’s requests", [frameRate(recent, "other_requests"), totalSinceStart("other_requests")]],
        ["Bursts", [frameRate(recent, "bursts"), totalSinceStart("bursts")]],
      ]),
    );
  });
  const edit = button("Settings", { role: "admin", kind: "beside" }, () => (location.hash = settingsAddress(name)));
  return [
    back,
    heading(name, h("span", "about", `${known.kind} · ${known.port}`), edit),
    error,
    columns,
    known.kind === "m1100s" && wireless(name, signal),
    wireTrace(name, signal),
  ];
}

/** @param {import("../../base/route.js").Route} route */
export function channelsView({ path: [name], query, signal }) {
  if (query.has("edit")) return channelSettings(name, signal);
  return name ? oneChannel(name, signal) : allChannels(signal);
}
