// Alarms: the open ones, the shelved ones and the history.

import { h, updateChildren } from "../base/dom.js";
import { pluralize } from "../base/format.js";
import { acknowledgeMany } from "../components/alarm-actions.js";
import { HEADINGS, alarmRow, followAlarms, occurrenceRow, openAlarms } from "../components/alarm.js";
import { button, notify, blockedNote } from "../components/controls.js";
import { exportButton } from "../components/export.js";
import { emptyState, heading, table, tabs } from "../components/layout.js";
import { pagedTable } from "../components/paged.js";
import { unreleasedLoops } from "../components/unreleased.js";

/** Rows shown at once. In a flood the rest move up as these are dealt with. */
const MAX_ROWS = 200;

/** @param {AbortSignal} signal @param {boolean} shelved */
function openList(signal, shelved) {
  const body = h("tbody");
  const total = h("span", "total");
  const none = emptyState(shelved ? "No alarm is shelved." : "No alarm is active or waiting to be acknowledged.");
  const list = table(HEADINGS, body, "stacks alarms open");
  const boxes = () => [...body.querySelectorAll("input")].filter((box) => !box.disabled);
  /** @param {boolean} checked */
  function tickAll(checked) {
    for (const box of [all, ...boxes()]) box.checked = checked;
  }
  const all = h("input", { type: "checkbox", onchange: () => tickAll(all.checked) });
  const acknowledge = button("Acknowledge selected", { role: "operator" }, async () => {
    const ticked = boxes().flatMap((box) => (box.checked && shownAlarm(Number(box.value))) || []);
    if (!ticked.length) notify("Select the alarms to acknowledge first.");
    else if (await acknowledgeMany(ticked)) tickAll(false);
  });
  const tools = h(
    "div",
    "filters",
    h("label", "chosen", all, "Select all"),
    acknowledge,
    blockedNote({ role: "operator" }),
    total,
    exportButton("alarms", () => (shelved ? { shelved } : { open: true, shelved })),
  );

  let count = 0;
  function visibleAlarms() {
    const alarms = openAlarms((alarm) => alarm.shelved === shelved);
    count = alarms.length;
    return alarms.slice(0, MAX_ROWS);
  }
  /** A tick survives every change but a new occurrence, which the operator has not seen. @param {Alarm} alarm */
  function build(alarm) {
    if (alarm.acknowledged) return alarmRow(alarm, h("span", "no-box"));
    const name = `${alarm.id}.${alarm.occurrence}`;
    const checked = body.querySelector(`[name="${name}"]:checked`) != null;
    const label = `Select: ${alarm.message}`;
    return alarmRow(alarm, h("input", { type: "checkbox", name, value: alarm.id, checked, "aria-label": label }));
  }
  const shownAlarm = followAlarms(signal, body, visibleAlarms, build, (isHeld) => {
    tools.hidden = !body.rows.length;
    list.hidden = !body.rows.length;
    none.hidden = body.rows.length > 0;
    all.checked &&= boxes().every((box) => box.checked);
    updateChildren(
      total,
      count > MAX_ROWS && `The first ${MAX_ROWS} of `,
      pluralize(count, "alarm"),
      isHeld && ", held still",
    );
  });
  return [tools, list, none];
}

/** @param {import("../base/route.js").Route} route */
export function alarmsView({ path: [tab = ""], signal }) {
  const tableOptions = { headings: HEADINGS.slice(0, -1), none: "There has been no alarm yet.", kind: "stacks alarms" };
  return [
    heading("Alarms"),
    unreleasedLoops(signal),
    tabs(
      "Alarm lists",
      ["alarms"],
      [
        ["", "Active"],
        ["shelved", "Shelved"],
        ["history", "History"],
      ],
      tab,
    ),
    h(
      "div",
      "panel",
      tab === "history"
        ? pagedTable("alarm-occurrences", () => ({}), tableOptions, occurrenceRow)
        : openList(signal, tab === "shelved"),
    ),
  ];
}
