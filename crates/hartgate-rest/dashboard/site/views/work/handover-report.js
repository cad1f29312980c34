// The handover report as a document, for the screen and for paper.

import { withQuery } from "../../base/api.js";
import { h } from "../../base/dom.js";
import { NO_VALUE, capitalize, formatValue, humanize, pluralize, sortedByName } from "../../base/format.js";
import { href } from "../../base/route.js";
import { definitionList, emptyState, pointLink, row, smallText, table } from "../../components/layout.js";
import { certificateLink, formatError, formatPlantTime } from "../../components/records.js";

const HEADINGS = ["Point", "Configuration", "Loop check", "Calibration", "Open items"];
const SIGNATURE_HEADINGS = ["Signed by", "When", "Points with open items", "Comment", "Since then"];
const MAX_CHANGES = 100;

/** @type {Record<string, string>} */
const OPEN_ITEMS = {
  vacant: "No instrument",
  awaiting_acceptance: "Replacement not accepted",
  offline: "Offline",
  unhealthy: "Failure or function check",
  not_listed: "Not in the list",
  differs: "Differs from the list",
  loop_not_checked: "Loop not checked",
};

/** @type {Record<CheckState, string>} */
const CHECK_STATES = {
  not_checked: "Not checked",
  passed: "Passed",
  failed: "Failed",
  outdated: "Changed since its check",
  no_signal: "No analog signal",
};

const shortDigest = (/** @type {string} */ digest) => digest.slice(0, 16);
const errorText = (/** @type {{max_error: number, tolerance: number}} */ { max_error, tolerance }) =>
  `, error ${formatError(max_error)} (limit ${tolerance} %)`;

/** @param {HandoverPoint} point */
const configuration = ({ configuration, device }) =>
  configuration
    .filter(({ listed, actual }) => listed ?? actual)
    .map(({ field, listed, actual, differs }) => {
      const name = h("span", "name", humanize(field));
      if (!device) return h("div", "setting", name, h("span", "", `Listed: ${listed}`));
      if (differs) return h("div", "setting", name, h("b", "error", `${actual ?? NO_VALUE}, listed: ${listed}`));
      return h("div", "setting", name, h("span", "", actual, listed != null && h("span", "name", " as listed")));
    });

/** @param {HandoverPoint} point @param {(time: string) => string} dateOf */
function loopCheck({ loop_check: check, loop_check_state: state }, dateOf) {
  const title = h("b", state === "failed" ? "error" : "", CHECK_STATES[state]);
  if (!check || (state !== "passed" && state !== "failed")) return CHECK_STATES[state];
  const witness = check.witness ? `witness ${check.witness}` : "no witness";
  return [
    title,
    errorText(check),
    smallText(`Shown at 4, 12, 20 mA: ${check.shown.map(formatValue).join(", ")} ${check.unit ?? ""}`),
    smallText(`${dateOf(check.time)}, ${check.technician ?? check.actor}, ${witness}`),
  ];
}

/** @param {HandoverPoint} point @param {(time: string) => string} dateOf */
function calibration({ calibration: record, calibration_state: state }, dateOf) {
  if (!record) return "Not calibrated";
  const approval = record.approved_by ? `approved by ${record.approved_by}` : "not approved";
  return [
    state === "failed" ? h("b", "error", "Failed") : h("b", "", "Passed"),
    errorText(record),
    smallText(certificateLink(record.id, `Record ${record.id}`), record.due && `, next due ${record.due}`),
    smallText(`${dateOf(record.time)}, ${record.actor}, ${approval}`),
  ];
}

/** @param {HandoverReport} report @param {string} runningTitle */
function pointTable({ items, time_zone }, runningTitle) {
  const dateOf = (/** @type {string} */ time) => formatPlantTime(time, time_zone).slice(0, 10);
  const rows = sortedByName(items, (point) => point.tag).map((point) =>
    row(HEADINGS, [
      [pointLink(point.tag), [point.plant_unit, point.manufacturer, point.device].map((text) => smallText(text))],
      configuration(point),
      point.device ? loopCheck(point, dateOf) : NO_VALUE,
      point.device ? calibration(point, dateOf) : NO_VALUE,
      point.open_items.length
        ? point.open_items.map((item) => h("div", "", h("b", "error", OPEN_ITEMS[item] ?? humanize(item))))
        : "None",
    ]),
  );
  const element = table(HEADINGS, h("tbody", "", rows), "stacks points-report");
  // A browser repeats a table's head on every page.
  element.tHead?.prepend(h("tr", "running-title", h("td", { colspan: HEADINGS.length }, runningTitle)));
  return element;
}

/** Whether the signatures still hold, as a title and a sentence.
 * @param {HandoverReport} report @param {boolean} isAsSigned @returns {{title: string, text: string, isBad?: boolean}} */
function standing({ signatures, digest, time_zone }, isAsSigned) {
  const last = signatures.at(-1);
  if (!last) return { title: "Not signed", text: "This is a draft." };
  const open = last.open_points ? `, with open items at ${pluralize(last.open_points, "point")}` : "";
  const signed = `${last.name} signed on ${formatPlantTime(last.time, time_zone)}${open}.`;
  const drift = last.digest === digest ? "" : " This report shows today’s health, due dates and approvals.";
  if (!last.changed) return { title: "Signed, and unchanged since", text: signed + drift };
  const text = isAsSigned
    ? `${signed} This is the report as it was signed. It no longer describes the plant.`
    : `${signed} That signature does not hold for this report, which shows the plant as it is now.`;
  return { title: "The plant has changed since it was signed", text, isBad: true };
}

/** @param {HandoverSignature} signature */
function changeList({ changes }) {
  const items = changes.slice(0, MAX_CHANGES).map(({ tag, message }) => h("li", "", h("b", "", tag), `: ${message}`));
  return h("ul", "changes", items, changes.length > MAX_CHANGES && h("li", "", "There are further changes."));
}

/** @param {HandoverReport} report */
function signatureTable({ signatures, area, time_zone }) {
  const rows = signatures.map(
    ({ number, name, capacity, actor, time, digest, points, open_points, comment, changed }) => {
      const link = { href: withQuery(href("work", "handover"), { area, signature: number }) };
      return [
        [
          h("b", "", name),
          smallText(capacity),
          smallText(actor === "anonymous" ? "Not signed in" : `Signed in as ${actor}`),
        ],
        [formatPlantTime(time, time_zone), smallText(h("a", link, `Report ${shortDigest(digest)}`))],
        `${open_points} of ${points}`,
        comment,
        changed ? h("b", "error", "The plant has changed") : "No change",
      ];
    },
  );
  return table(SIGNATURE_HEADINGS, rows);
}

/** @param {HandoverReport} report */
function summary({ items }) {
  const count = (/** @type {(point: HandoverPoint) => unknown} */ holds) => items.filter(holds).length;
  const lacks = (/** @type {string[]} */ ...kinds) =>
    count(({ open_items }) => !open_items.some((item) => kinds.includes(item)));
  const loops = count((point) => point.loop_check_state !== "no_signal");
  const digital = loops < items.length && smallText(`${items.length - loops} without an analog signal`);
  return definitionList([
    ["Points", items.length],
    ["With open items", count((point) => point.open_items.length)],
    ["Configured as listed", `${lacks("vacant", "not_listed", "differs")} of ${items.length}`],
    ["Loop check passed", [`${count((point) => point.loop_check_state === "passed")} of ${loops}`, digital]],
    [
      "Calibrated",
      `${lacks("vacant", "not_calibrated", "calibration_failed", "calibration_overdue")} of ${items.length}`,
    ],
  ]);
}

/** @param {HandoverReport} report @param {boolean} isAsSigned @param {HTMLElement} asOf Shows the report's time. */
export function reportSheet(report, isAsSigned, asOf) {
  const { area, items, digest, signatures } = report;
  const title = `Handover report: ${area ?? "whole plant"}`;
  const state = standing(report, isAsSigned);
  const last = signatures.at(-1);
  const identity = `report ${shortDigest(digest)}`;
  const runningTitle = [title, pluralize(items.length, "point"), identity, state.title].join(" · ");
  return h(
    "article",
    "paper report",
    h("header", "", h("h2", "", title), h("p", "", asOf, smallText(capitalize(identity)))),
    h(
      "div",
      state.isBad ? "stamp bad" : "stamp",
      h("b", "", state.title),
      state.text,
      last?.changed && changeList(last),
    ),
    summary(report),
    last && [h("h3", "", "Signatures"), signatureTable(report)],
    h("h3", "", "Points"),
    items.length ? pointTable(report, runningTitle) : emptyState("There are no points here."),
    h(
      "footer",
      "signers by-hand",
      ["Handed over by", "Accepted by"].map((who) => h("small", "line", `${who}: name, date and signature`)),
    ),
  );
}
