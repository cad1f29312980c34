// What the views of calibrations, loop checks and the handover report share.

import { h, updateChildren } from "../base/dom.js";
import { decimalsFor, formatFixed, formatValue } from "../base/format.js";
import { href } from "../base/route.js";
import { field } from "./form.js";
import { row, smallText, table } from "./layout.js";
import { statusLabel } from "./symbol.js";

/** @type {Record<DueState, [Health, string]>} */
const DUE_STATES = {
  failed: ["failure", "Failed"],
  overdue: ["out_of_specification", "Overdue"],
  never_calibrated: ["maintenance_required", "Never calibrated"],
  due_soon: ["maintenance_required", "Due soon"],
  valid: ["normal", "Calibrated"],
};

/** @type {Record<CheckState, [Health | null, string]>} */
const CHECK_STATES = {
  not_checked: ["maintenance_required", "Not checked"],
  passed: ["normal", "Passed"],
  failed: ["failure", "Failed"],
  outdated: ["out_of_specification", "Changed since its check"],
  no_signal: [null, "No analog signal"],
};

/** @param {DueState} state */
export const dueLabel = (state) => statusLabel(...DUE_STATES[state]);

/** @param {CheckState} state */
export function checkLabel(state) {
  const [health, text] = CHECK_STATES[state];
  return health ? statusLabel(health, text) : text;
}

/** @param {number} error In percent of the span. */
export const formatError = (error) => `${formatFixed(error, 3)} %`;

/** @param {boolean} passed */
export const verdict = (passed) => (passed ? "Pass" : h("b", "error", "Fail"));

/** @param {Calibration} record */
export function resultLabel({ passed, voided, approved }) {
  if (voided) return [h("b", "", "Void"), smallText(voided.comment)];
  return [checkLabel(passed ? "passed" : "failed"), approved && smallText(`Approved by ${approved.actor}`)];
}

/** @param {number} id @param {string} [text] */
export const certificateLink = (id, text = "Certificate") =>
  h("a", { href: href("work", "calibrations", String(id)) }, text);

/** @param {string} title @param {string | null | undefined} unit */
export const withUnit = (title, unit) => (unit ? `${title}, ${unit}` : title);

/** A time as the plant's clocks show it. @param {string} time @param {string} timeZone */
export const formatPlantTime = (time, timeZone) =>
  // Swedish writes the date year first, and counts 24 hours.
  new Date(time).toLocaleString("sv-SE", { timeZone, dateStyle: "short", timeStyle: "short" });

/** Formats a column's numbers with the same decimals, and with as many as any of them needs.
 * @param {number[]} values */
export function columnFormat(values) {
  const decimals = Math.max(...values.map((value) => /\.(\d+)$/.exec(formatValue(value))?.[1].length ?? 0));
  return (/** @type {number} */ value) => formatFixed(value, decimals);
}

/** @param {Calibration} record */
export const outputText = ({ transfer_function }) =>
  transfer_function == null ? "Process value" : `4 to 20 mA, ${transfer_function ? "square root" : "linear"}`;

/** The points of a calibration, as found and as left. @param {Calibration} record */
export function runTables({ as_found, as_left, unit, reading_unit, transfer_function, lower, upper }) {
  const all = [...as_found.points, ...(as_left?.points ?? [])];
  const formatApplied = columnFormat(all.map((point) => point.applied));
  const formatReading = columnFormat(all.map((point) => point.reading));
  const decimals = transfer_function == null ? decimalsFor(Math.abs(upper - lower)) : 3;
  const headings = [
    `${withUnit("Applied", unit)}#`,
    `${withUnit("Expected", reading_unit)}#`,
    `${withUnit("Read", reading_unit)}#`,
    "Error#",
    "Result",
  ];
  /** @param {string} title @param {CalibrationRun} run */
  function section(title, { points, max_error }) {
    const rows = points.map(({ applied, expected, reading, error, passed }) =>
      row(headings, [
        formatApplied(applied),
        formatFixed(expected, decimals),
        formatReading(reading),
        formatError(error),
        verdict(passed),
      ]),
    );
    const summary = h("h3", "", `${title}: largest error ${formatError(max_error)} of span`);
    return h("section", "run", summary, table(headings, h("tbody", "", rows), ""));
  }
  return [section("As found", as_found), as_left && section("As left", as_left)];
}

/** A choice among the plant's areas, which become known with the first reply.
 * @param {URLSearchParams} query @param {() => void} onChange */
export function areaFilter(query, onChange) {
  const { element, input } = field("area", "Area", { options: [] });
  let chosen = query.get("area") ?? "";
  /** @param {string[]} areas */
  function offer(areas) {
    const names = chosen && !areas.includes(chosen) ? [chosen, ...areas] : areas;
    const options = ["", ...names].map((value) => h("option", { value }, value || "Whole plant"));
    updateChildren(input, options);
    input.value = chosen;
  }
  offer([]);
  input.addEventListener("change", () => {
    chosen = input.value;
    onChange();
  });
  return { element, offer, chosen: () => chosen };
}
