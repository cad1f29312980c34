// An instrument's calibration records, above the sheet for a new one. Nothing here is sent to the instrument.

import { h } from "../../base/dom.js";
import { panel, row, smallText } from "../../components/layout.js";
import { pagedTable } from "../../components/paged.js";
import { certificateLink, formatError, resultLabel } from "../../components/records.js";
import { calibrationSheet } from "./calibration-sheet.js";

const HEADINGS = ["Done", "Result", "Error as found#", "Error as left#", "Tolerance#", "Next due", ""];

/** @param {Calibration} record */
const recordRow = (record) =>
  row(HEADINGS, [
    [h("time", "", record.date), smallText(record.actor)],
    resultLabel(record),
    formatError(record.as_found.max_error),
    record.as_left ? formatError(record.as_left.max_error) : "Not adjusted",
    `${record.tolerance} %`,
    record.passed && !record.voided && record.due,
    certificateLink(record.id),
  ]);

/** @param {import("./index.js").Instrument} instrument */
export function calibration(instrument) {
  const { id, retired } = instrument.device;
  const look = { headings: HEADINGS, none: "No calibration has been recorded." };
  const records = pagedTable("calibrations", () => ({ device: id }), look, recordRow);
  return [panel("Records", records), !retired && calibrationSheet(instrument, records.reload)];
}
