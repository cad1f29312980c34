// The sheet for a new calibration. It keeps the range with which it was begun, and what was typed, until it is filed.

import { Problem, get, send, withQuery } from "../../base/api.js";
import { h, setChildren, updateChildren } from "../../base/dom.js";
import { formatValue } from "../../base/format.js";
import { href } from "../../base/route.js";
import { button, notify } from "../../components/controls.js";
import { confirmDialog } from "../../components/dialog.js";
import { field, fieldGrid, form } from "../../components/form.js";
import { definitionList, emptyState, panel, row, smallText, table, warning } from "../../components/layout.js";
import { outputText, resultLabel, runTables, withUnit } from "../../components/records.js";

/** @import { Field, Values } from "../../components/form.js" */
/** @import { Instrument } from "./index.js" */
/** @typedef {{lower: number, upper: number, unit: string | null, unit_code: number}} Range */
/** @typedef {{range: Range, rows: number, texts: Record<string, string>}} Draft The texts are by field name. */

const MAX_POINTS = 50;
const COLUMNS = { applied: "Applied", found: "As found", left: "As left" };
/** What a technician keeps from one instrument to the next. */
const HABITS = ["tolerance", "reading_unit", "reference"];
const HABITS_KEY = "hartgate.calibration";

const draftKey = (/** @type {Device} */ device) => `hartgate.calibration.${device.id}`;
const loadJson = (/** @type {string} */ key) => JSON.parse(sessionStorage.getItem(key) ?? "null");

/** @param {Device} device @returns {Draft | null} */
function newDraft({ range, transfer_function }) {
  if (range?.lower == null || range.upper == null) return null;
  const { lower, upper, unit, unit_code } = /** @type {Range} */ (range);
  /** @type {Record<string, string>} */
  const texts = { tolerance: "0.5", transfer_function: transfer_function === 1 ? "1" : "0", ...loadJson(HABITS_KEY) };
  const shares = [0, 0.25, 0.5, 0.75, 1];
  shares.forEach((share, at) => (texts[`applied${at + 1}`] = formatValue(lower + share * (upper - lower))));
  return { range: { lower, upper, unit, unit_code }, rows: shares.length, texts };
}

/** @param {Range} range */
const settingFields = ({ unit }) => ({
  readingUnit: field("reading_unit", "Readings", {
    options: [
      ["", withUnit("Process value", unit)],
      ["mA", "Loop current, mA"],
    ],
  }),
  output: field("transfer_function", "Output", {
    type: "integer",
    options: [
      [0, "Linear"],
      [1, "Square root"],
    ],
  }),
  tolerance: field("tolerance", "Tolerance in % of span", { type: "number", required: true, min: 0, max: 100 }),
  interval: field("interval_days", "Next due in days", { type: "integer", min: 1, max: 65535 }),
  date: field("time", "Done on", { type: "date", hint: "Left empty, it is today" }),
  reference: field("reference", "Reference instrument", { attributes: { maxlength: 200 } }),
  notes: field("notes", "Notes", { attributes: { maxlength: 2000 } }),
});

/** @param {Draft} draft @param {Values} values */
function toRequest({ range, rows }, values) {
  const points = (/** @type {string} */ run) =>
    Array.from({ length: rows }).flatMap((_, at) => {
      const applied = values[`applied${at + 1}`];
      const reading = values[`${run}${at + 1}`];
      if (reading != null && applied == null) throw new Problem("This is needed.", { field: `applied${at + 1}` });
      return reading == null ? [] : { applied, reading };
    });
  const as_found = points("found");
  if (!as_found.length) throw new Problem("Enter at least one reading.", { field: "found1" });
  return {
    range: { lower: range.lower, upper: range.upper, unit_code: range.unit_code },
    reading_unit: values.reading_unit || null,
    transfer_function: values.transfer_function,
    tolerance: values.tolerance,
    interval_days: values.interval_days,
    time: values.time || null,
    as_found,
    as_left: points("left"),
    reference: values.reference || null,
    notes: values.notes || null,
  };
}

/** @param {Calibration} record */
function nextDue({ passed, due }) {
  if (!passed) return "Not moved by a failure";
  return due ?? "Never, without an interval";
}

/** Shows the result, and files the record if that is confirmed.
 * @param {Instrument} instrument @param {object} request @param {Range} range */
async function reviewAndFile(instrument, request, range) {
  const path = `${instrument.path}/calibrations`;
  /** @type {Calibration} */
  const record = await send("POST", `${path}/preview`, request).catch((error) => {
    if (error.field === "as_left") error.message = error.message.replace("as_left: ", "As left: ");
    throw error;
  });
  const body = [
    rangeWarning(instrument.device, range),
    definitionList([
      ["Result", resultLabel(record)],
      ["Range", formatValue(range)],
      ["Readings", outputText(record)],
      ["Tolerance", `${record.tolerance} % of span`],
      ["Done on", record.date],
      ["Next due", nextDue(record)],
    ]),
    ...runTables(record),
    smallText("A filed record cannot be changed or deleted, only voided."),
  ];
  const question = { title: `File this calibration of ${instrument.name}?`, label: "File the record", body };
  const isFiled = await confirmDialog(question, () => send("POST", path, request));
  if (isFiled) notify(`Recorded. The instrument has ${record.passed ? "passed" : "failed"}.`);
  return isFiled;
}

/** @param {Device} device @param {Range} range */
function rangeWarning(device, range) {
  if (!device.range || formatValue(device.range) === formatValue(range)) return null;
  const change = `The instrument’s range is now ${formatValue(device.range)}. `;
  return warning(h("b", "", change), `This sheet was begun with ${formatValue(range)}, and is judged with that.`);
}

/** @param {Instrument} instrument @param {Draft} draft @param {() => void} onFiled @param {() => void} onClear */
function sheetForm(instrument, draft, onFiled, onClear) {
  const { device, signal } = instrument;
  const settings = settingFields(draft.range);
  /** @type {Field[]} */
  const fields = Object.values(settings);
  const about = fieldGrid(fields);
  const body = h("tbody");
  const grid = h("div");

  function addRow() {
    const number = body.children.length + 1;
    const cells = Object.entries(COLUMNS).map(([name, title]) =>
      field(`${name}${number}`, `${title}, point ${number}`, { type: "number", value: draft.texts[name + number] }),
    );
    fields.push(...cells);
    const elements = cells.map((cell) => cell.element);
    body.append(row(Object.values(COLUMNS), elements));
  }
  function showUnits() {
    const { unit } = draft.range;
    const readingUnit = settings.readingUnit.input.value || unit;
    settings.output.element.hidden = !settings.readingUnit.input.value;
    const headings = Object.entries(COLUMNS).map(([name, title]) =>
      withUnit(title, name === "applied" ? unit : readingUnit),
    );
    setChildren(grid, table(headings, body, "points"));
  }
  function save() {
    draft.texts = Object.fromEntries(fields.map(({ name, input }) => [name, input.value]));
    sessionStorage.setItem(draftKey(device), JSON.stringify(draft));
  }
  function addPoint() {
    if (draft.rows >= MAX_POINTS) return notify(`A record holds at most ${MAX_POINTS} points.`);
    draft.rows++;
    addRow();
    save();
  }
  /** Enter goes down a column, then to the next, and at last to the button. @param {KeyboardEvent} event */
  function moveOn(event) {
    if (event.key !== "Enter" || !(event.target instanceof HTMLInputElement)) return;
    event.preventDefault();
    const inColumn = (/** @type {string} */ column) => fields.filter(({ name }) => name.startsWith(column));
    const order = [...Object.values(settings), ...Object.keys(COLUMNS).flatMap(inColumn)].map(({ input }) => input);
    const next = order[order.indexOf(event.target) + (event.shiftKey ? -1 : 1)];
    (next ?? entry.querySelector("button[type=submit]")).focus();
    if (next instanceof HTMLInputElement) next.select();
  }

  for (const { name, input } of fields) input.value = draft.texts[name] ?? "";
  while (body.children.length < draft.rows) addRow();
  showUnits();
  settings.readingUnit.input.addEventListener("change", showUnits);
  suggestInterval(device, settings.interval, draft, signal);

  const layout = [
    about,
    grid,
    smallText(
      "Enter moves to the next cell. Leave “as left” empty if nothing was adjusted. A point with no reading is left out. ",
      "What you type is kept while you ",
      h("a", { href: href("instruments", device.id, "procedures") }, "trim the instrument"),
      ".",
    ),
  ];
  const beside = [button("Add a point", {}, addPoint), button("Clear the sheet…", {}, onClear)];
  const entry = form({ fields, layout, label: "Review", role: "engineer", beside }, async (values, report) => {
    const request = toRequest(draft, values);
    report(null);
    if (!(await reviewAndFile(instrument, request, draft.range))) return;
    sessionStorage.setItem(HABITS_KEY, JSON.stringify(draft.texts, HABITS));
    onFiled();
  });
  entry.addEventListener("input", save);
  entry.addEventListener("keydown", moveOn);
  return entry;
}

/** Shows the interval that holds if none is typed. Where there is none, it suggests a year.
 * @param {Device} device @param {Field} interval @param {Draft} draft @param {AbortSignal} signal */
async function suggestInterval(device, { input }, draft, signal) {
  const path = withQuery("calibrations/due", { point: device.point, all: true });
  /** @type {Page<CalibrationDue> | null} */
  const list = await get(path, signal).catch(() => null);
  const days = list?.items.find((item) => item.device === device.id)?.interval_days;
  if (days) input.setAttribute("placeholder", `${days}, as before`);
  else if (list && !input.value && !("interval_days" in draft.texts)) input.value = "365";
}

/** @param {Instrument} instrument @param {() => void} onFiled */
export function calibrationSheet(instrument, onFiled) {
  const range = h("span", "about");
  const notice = h("div", "prose");
  const content = h("div", "", emptyState("The instrument’s range is not known, so its errors cannot be judged."));
  /** @type {Draft | null} */
  let draft = null;

  /** @param {Device} device */
  function show(device) {
    if (!draft) {
      draft = loadJson(draftKey(device)) ?? newDraft(device);
      if (!draft) return;
      const filed = () => {
        startAgain();
        onFiled();
      };
      setChildren(range, `Range ${formatValue(draft.range)}`);
      setChildren(content, sheetForm(instrument, draft, filed, clear));
    }
    updateChildren(notice, rangeWarning(device, draft.range));
  }
  function startAgain() {
    sessionStorage.removeItem(draftKey(instrument.device));
    draft = null;
    show(instrument.device);
  }
  async function clear() {
    const body = "The readings are lost, and the sheet takes the instrument’s present range.";
    if (await confirmDialog({ title: "Clear the sheet?", label: "Clear", body })) startAgain();
  }
  instrument.watch(show);
  return panel(["Record a calibration", range], notice, content);
}
