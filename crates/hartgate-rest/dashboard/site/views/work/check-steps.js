// The steps of one loop check, and the form that takes the present step's reading.

import { Problem } from "../../base/api.js";
import { h } from "../../base/dom.js";
import { NO_VALUE, formatTime, formatValue } from "../../base/format.js";
import { field, form } from "../../components/form.js";
import { row, smallText, table } from "../../components/layout.js";
import { formatError, verdict, withUnit } from "../../components/records.js";
import { statusLabel } from "../../components/symbol.js";

/** @param {number} value */
const formatExpected = (value) => formatValue(Number(value.toPrecision(6)));

/** @param {LoopCheck} check */
export function stepTable({ steps, unit, current }) {
  const headings = ["Current#", `${withUnit("Expected", unit)}#`, `${withUnit("Shown", unit)}#`, "Error#", "Result"];
  const rows = steps.map((step) => {
    const cells = [
      h("span", "whole", `${step.current} mA`),
      formatExpected(step.expected),
      formatValue(step.shown),
      h("span", "whole", step.error == null ? NO_VALUE : formatError(step.error)),
      step.passed != null && verdict(step.passed),
    ];
    return row(headings, cells, step.current === current ? "present" : "");
  });
  return table(headings, h("tbody", "", rows), "");
}

/** @param {LoopCheck} check */
export const heldCurrent = ({ current, actor, until }) =>
  h(
    "div",
    "running",
    h(
      "div",
      "",
      h("b", "", statusLabel("function_check", `Fixed at ${current} mA by ${actor}`)),
      smallText(`Without a reading, the gateway releases the loop at ${formatTime(until ?? 0)}.`),
    ),
  );

/** A reading that fails must be entered twice, since it may be a slip of the finger.
 * @param {LoopCheck} check @param {HTMLElement} beside @param {(shown: number) => Promise<void>} record */
export function readingForm({ steps, current, unit, tolerance }, beside, record) {
  const { expected } = steps.find((step) => step.current === current) ?? steps[0];
  const span = Math.abs(steps[steps.length - 1].expected - steps[0].expected);
  const hint = h("span", { "data-expected": expected }, `It should show ${formatExpected(expected)} ${unit ?? ""}`);
  const reading = field("shown", withUnit("The control system shows", unit), { type: "number", required: true, hint });
  /** @type {number | undefined} */
  let doubted;
  const options = { fields: [reading], label: "Record", working: "Waiting for the instrument…", beside };
  return form({ ...options, role: "engineer" }, async ({ shown }) => {
    const error = (100 * (shown - expected)) / span;
    if (Number(Math.abs(error).toFixed(6)) > tolerance && shown !== doubted) {
      doubted = shown;
      const message = `This is off by ${formatError(error)} of the span. Correct it, or press Enter again to record it.`;
      throw new Problem(message, { field: "shown" });
    }
    // What is typed now would be meant for the next step.
    reading.input.disabled = true;
    delete hint.dataset.expected;
    await record(shown).finally(() => (reading.input.disabled = false));
  });
}
