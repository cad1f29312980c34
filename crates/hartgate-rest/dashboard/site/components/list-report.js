// How the plant differs from its instrument list.

import { get, send } from "../base/api.js";
import { h, updateChildren } from "../base/dom.js";
import { pluralize, formatValue } from "../base/format.js";
import { plant, poll } from "../base/plant.js";
import { button } from "./controls.js";
import { exportButton } from "./export.js";
import { confirmDialog } from "./dialog.js";
import { emptyState, instrumentLink, errorLine, panel, progress, table } from "./layout.js";
import { pointPath } from "./point.js";

const MAX_ROWS = 500;

/** @param {NearMatch} match @param {() => unknown} refresh */
function offer({ tag, device, device_tag, point }, refresh) {
  const question = {
    title: `Is ${device_tag} the list’s ${tag}?`,
    label: "It is",
    body: `Its point takes the tag ${tag}, and keeps its past. Nothing is sent to the instrument. MQTT subscribers need the new tag.`,
  };
  const accept = () =>
    point ? send("POST", `${pointPath(point)}/rename`, { tag }) : send("PUT", `${pointPath(tag)}/device`, { device });
  return button(`Is it ${device_tag}?`, { role: "engineer" }, async () => {
    if (await confirmDialog(question, accept)) await refresh();
  });
}

/** @param {() => unknown} refresh */
async function differences(refresh) {
  /** @type {ListReport} */
  const report = await get("instrument-list/report");
  if (!report.listed) return emptyState("No list has been imported.");
  const name = (/** @type {InstrumentRef} */ { tag, device }) => (device ? instrumentLink(device, tag) : tag);
  const offers = (/** @type {InstrumentRef} */ { tag }) =>
    report.near_matches.filter((match) => match.tag === tag).flatMap((match) => [" ", offer(match, refresh)]);
  const rows = [
    ...report.missing.map((entry) => [
      name(entry),
      entry.device ? "Listed, and offline" : ["Listed, and never found", ...offers(entry)],
    ]),
    ...report.ranged_differently.map((entry) => [
      name(entry),
      `Listed as ${formatValue(entry.listed)}, and ranged ${formatValue(entry.actual)}`,
    ]),
    ...report.damped_differently.map((entry) => [
      name(entry),
      `Listed with a damping of ${formatValue(entry.listed)} s, and has ${formatValue(entry.actual)} s`,
    ]),
    ...report.unlisted.map((entry) => [name(entry), "Found, and not listed"]),
  ];
  const truncationNote = rows.length > MAX_ROWS ? ` The first ${MAX_ROWS} are shown.` : "";
  const summary = h(
    "p",
    "prose",
    `${pluralize(report.listed, "instrument")} listed, ${pluralize(rows.length, "difference")}.${truncationNote}`,
  );
  return [summary, rows.length > 0 && table(["Instrument", "Difference"], rows.slice(0, MAX_ROWS), "")];
}

/** A panel that follows the plant, and has `refresh` to do so at once. @param {string} title @param {AbortSignal} signal */
export function listReport(title, signal) {
  const report = h("div", "", emptyState(progress("Loading…")));
  const [error, setError] = errorLine();
  const refresh = async () => updateChildren(report, await differences(refresh));
  // The report of a large plant is large.
  poll(signal, () => 3 + plant.devices.size / 200, refresh, setError);
  const save = h(
    "div",
    "buttons",
    exportButton("instrument-list/report", undefined, "Export the differences"),
    exportButton("instrument-list"),
  );
  return Object.assign(panel([title, save], error, report), { refresh });
}
