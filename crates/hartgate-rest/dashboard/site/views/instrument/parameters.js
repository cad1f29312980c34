// The maker's own parameters, as the instrument's description names them.

import { Problem, get, send } from "../../base/api.js";
import { h } from "../../base/dom.js";
import { NO_VALUE, formatValue } from "../../base/format.js";
import { button, notify } from "../../components/controls.js";
import { confirmDialog, changeTable, manualLoopPrompt } from "../../components/dialog.js";
import { exportButton } from "../../components/export.js";
import { field, form, fieldGrid } from "../../components/form.js";
import { smallText, qualityText, emptyState, definitionList, asyncContent, panel } from "../../components/layout.js";

/** @type {Record<string, string>} */
const INPUT_TYPES = {
  integer: "integer",
  unsigned: "integer",
  bit_enumerated: "integer",
  enumerated: "integer",
  float: "number",
  time: "number",
  date: "date",
};

/** @param {Parameter} parameter @param {unknown} value */
function formatParameter({ type, choices, unit }, value) {
  if (value == null) return NO_VALUE;
  if (type === "boolean") return value ? "Yes" : "No";
  if (type === "bit_enumerated")
    return choices.flatMap((bit) => (BigInt(Number(value)) & BigInt(bit.value) ? bit.label : [])).join(", ") || "None";
  return choices.find((choice) => choice.value === value)?.label ?? `${formatValue(value)} ${unit ?? ""}`.trim();
}

/** A box for each named bit, beside the number field that holds all bits, including the unnamed ones.
 * @param {Parameter} parameter @param {import("../../components/form.js").Field["input"]} numberInput */
function bitBoxes({ choices }, numberInput) {
  const bits = () => (/^\d+$/.test(numberInput.value) ? BigInt(numberInput.value) : 0n);
  const boxes = choices.map(({ value, label }) => {
    const bit = BigInt(value);
    const box = h("input", { type: "checkbox" });
    const follow = () => (box.checked = (bits() & bit) !== 0n);
    box.onchange = () => (numberInput.value = String(box.checked ? bits() | bit : bits() & ~bit));
    numberInput.addEventListener("input", follow);
    follow();
    return h("label", "chosen", box, label);
  });
  return h("div", "bits", boxes);
}

/** @param {Parameter} parameter */
function editor(parameter) {
  const { name, label, help, type, value, unit, minimum, maximum, max_length, choices } = parameter;
  /** @type {[string | number, string][] | undefined} */
  const options =
    type === "boolean"
      ? [
          ["false", "No"],
          ["true", "Yes"],
        ]
      : type === "enumerated"
        ? choices.map((choice) => [choice.value, choice.label])
        : undefined;
  // A value that the description does not list must not look like its first choice.
  if (options && !options.some(([choice]) => String(choice) === String(value)))
    options.unshift([String(value ?? ""), formatValue(value)]);
  const hint = [help, qualityText(parameter)].filter(Boolean).join(" ");
  const limits = { min: minimum ?? undefined, max: maximum ?? undefined, attributes: { maxlength: max_length } };
  const input = field(name, unit ? `${label}, ${unit}` : label, {
    type: INPUT_TYPES[type],
    value: String(value ?? ""),
    options,
    hint,
    ...limits,
  });
  if (type === "bit_enumerated") input.input.after(bitBoxes(parameter, input.input));
  const untouched = input.input.value;
  // A value that the instrument holds beyond its limits must not stand in the way of another change.
  const read = () =>
    input.input.value === untouched ? undefined : type === "boolean" ? input.read() === "true" : input.read();
  return { ...input, read, parameter };
}

/** @param {import("./index.js").Instrument} instrument */
export function parameters(instrument) {
  const path = `${instrument.path}/parameters`;
  /** @type {ReturnType<typeof asyncContent>} */
  const content = asyncContent(async () => {
    /** @type {Page<Parameter>} */
    const { items } = await get(`${path}?refresh=${instrument.device.online}`, instrument.signal);
    if (!items.length)
      return emptyState(
        instrument.device.description
          ? "Its device description names no parameter, only diagnostics."
          : "No device description matches this instrument. With one in the gateway’s folder of descriptions, its own parameters appear here.",
      );
    const valid = items.filter((parameter) => parameter.valid);
    const fields = valid.filter((parameter) => parameter.writable).map(editor);
    const group = (/** @type {string | null} */ name) => {
      const readOnly = valid.filter((parameter) => parameter.group === name && !parameter.writable);
      return h(
        "fieldset",
        "",
        h("legend", "", name ?? "Other"),
        fieldGrid(fields.filter((field) => field.parameter.group === name)),
        readOnly.length > 0 &&
          definitionList(
            readOnly.map((parameter) => [
              parameter.label,
              [formatParameter(parameter, parameter.value), smallText(qualityText(parameter) || parameter.help)],
            ]),
          ),
      );
    };
    const layout = [...new Set(valid.map((parameter) => parameter.group))].map(group);
    return form({ fields, layout, label: "Review changes", ...instrument.writing }, async (values, report) => {
      const edited = fields.filter(({ name }) => values[name] !== undefined).map((field) => field.parameter);
      const blank = edited.find(({ name }) => values[name] === null);
      if (blank) throw new Problem("This cannot be left empty.", { field: blank.name });
      if (!edited.length) throw new Problem("Nothing has been changed.");
      const changes = edited.map((parameter) => ({
        field: parameter.label,
        old: formatParameter(parameter, parameter.value),
        new: formatParameter(parameter, values[parameter.name]),
      }));
      const manual = manualLoopPrompt();
      report(null);
      if (
        !(await confirmDialog({
          title: `Write to ${instrument.name}?`,
          label: "Write",
          body: [changeTable(changes), manual.warning],
          fields: [manual.field],
        }))
      )
        return;
      report("Writing, and reading back…");
      await send("PATCH", path, values);
      await content.reload();
      notify("Written. The form shows what the instrument reads back.");
    });
  }, "Reading from the instrument…");
  return panel(
    ["The maker’s parameters", h("div", "buttons", button("Read again", {}, content.reload), exportButton(path))],
    content,
  );
}
