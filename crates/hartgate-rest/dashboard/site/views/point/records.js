// A point's events, alarms, snapshots, calibrations and loop checks, from all its instruments.

import { h } from "../../base/dom.js";
import { formatDateTime, formatSetting, formatValue, humanize } from "../../base/format.js";
import { href } from "../../base/route.js";
import { HEADINGS as ALARM_HEADINGS, pastAlarmRow } from "../../components/alarm.js";
import { button } from "../../components/controls.js";
import { messageDialog } from "../../components/dialog.js";
import { eventList } from "../../components/events.js";
import { definitionList, panel, row, smallText } from "../../components/layout.js";
import { pagedTable } from "../../components/paged.js";
import { certificateLink, checkLabel, formatError, resultLabel } from "../../components/records.js";

/** @import { PointPage } from "./index.js" */

const CALIBRATION_HEADINGS = ["Done", "Instrument", "Result", "Next due", ""];
const CHECK_HEADINGS = ["Done", "Instrument", "Result", "Largest error#", "Witness"];
const SNAPSHOT_HEADINGS = ["Taken", "Instrument", "Range", ""];

/** @param {string} id @param {string} tab */
const source = (id, tab) => h("a", { href: href("instruments", id, tab) }, h("code", "", id));

/** @param {PointPage} page */
export function events({ name }) {
  const list = eventList(() => ({ point: name }), undefined, { showIds: true });
  return panel(["Events", button("Refresh", {}, list.reload)], list);
}

/** @param {PointPage} page */
export function alarms({ name }) {
  const look = { headings: ALARM_HEADINGS.slice(0, -1), none: "This point has had no alarm." };
  const list = pagedTable("alarms", () => ({ point: name }), look, pastAlarmRow);
  return panel(["Alarms", button("Refresh", {}, list.reload)], list);
}

/** @param {Calibration} record */
const calibrationRow = (record) =>
  row(CALIBRATION_HEADINGS, [
    [h("time", "", record.date), smallText(record.actor)],
    source(record.device, "calibration"),
    resultLabel(record),
    record.passed && !record.voided && record.due,
    certificateLink(record.id),
  ]);

/** @param {LoopCheck} check */
const checkRow = ({ time, technician, actor, device, passed, max_error, witness }) =>
  row(CHECK_HEADINGS, [
    [h("time", "", formatDateTime(time)), smallText(technician ?? actor)],
    source(device, "procedures"),
    checkLabel(passed ? "passed" : "failed"),
    formatError(max_error),
    witness,
  ]);

/** @param {Snapshot & {device: string}} snapshot */
function snapshotRow({ time, device, outside, fields }) {
  const settings = () =>
    definitionList(Object.entries(fields).map(([name, value]) => [humanize(name), formatSetting(name, value)]));
  const show = () => {
    messageDialog(`Snapshot of ${formatDateTime(time)}`, settings());
  };
  return row(SNAPSHOT_HEADINGS, [
    [h("time", "", formatDateTime(time)), outside && smallText("Changed outside the gateway")],
    source(device, "snapshots"),
    formatValue(fields.range),
    h("div", "buttons", button("Show", {}, show)),
  ]);
}

/** @param {PointPage} page */
export function records({ name }) {
  const filter = () => ({ point: name });
  const calibrations = { headings: CALIBRATION_HEADINGS, none: "No calibration is recorded." };
  const checks = { headings: CHECK_HEADINGS, none: "No loop check is recorded." };
  const snapshots = { headings: SNAPSHOT_HEADINGS, none: "No snapshot has been taken." };
  return [
    panel("Calibrations", pagedTable("calibrations", filter, calibrations, calibrationRow)),
    panel("Loop checks", pagedTable("loop-checks", filter, checks, checkRow)),
    panel("Snapshots", pagedTable("snapshots", filter, snapshots, snapshotRow)),
  ];
}
