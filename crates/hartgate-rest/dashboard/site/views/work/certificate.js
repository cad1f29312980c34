// A calibration's certificate, to approve, void and print.

import { get, send } from "../../base/api.js";
import { h } from "../../base/dom.js";
import { formatValue } from "../../base/format.js";
import { href } from "../../base/route.js";
import { button } from "../../components/controls.js";
import { confirmDialog } from "../../components/dialog.js";
import { field } from "../../components/form.js";
import { asyncContent, definitionList, smallText } from "../../components/layout.js";
import { formatPlantTime, outputText, runTables } from "../../components/records.js";

/** @param {CalibrationCertificate} record */
function conclusion({ passed, as_found, as_left, voided, time_zone }) {
  if (voided) {
    const when = formatPlantTime(voided.time, time_zone);
    const reason = `${voided.actor} voided this record on ${when}: “${voided.comment}”`;
    return h("div", "stamp bad", h("b", "", "Void"), reason);
  }
  const found = as_found.passed ? "within" : "out of";
  const left = as_left ? `was left ${passed ? "within" : "out of"} tolerance after adjustment` : "was not adjusted";
  const text = `The instrument was found ${found} tolerance, and ${left}.`;
  return h("div", passed ? "stamp" : "stamp bad", h("b", "", passed ? "Passed" : "Failed"), text);
}

/** @param {string} title @param {import("../../base/dom.js").Child} who @param {import("../../base/dom.js").Child} more */
const signer = (title, who, more) =>
  h("div", "", smallText(title), h("b", "", who), h("p", "", more), h("small", "line", "Signature"));

/** @param {CalibrationCertificate} record */
function sheet(record) {
  const { id, device, point, tag, approved, time_zone } = record;
  const approval = approved && [
    formatPlantTime(approved.time, time_zone),
    approved.comment && `: “${approved.comment}”`,
  ];
  return h(
    "article",
    "paper certificate",
    h("header", "", h("h2", "", `Calibration certificate: ${point ?? tag ?? device}`), h("p", "", `Record ${id}`)),
    conclusion(record),
    h("h3", "", "Instrument"),
    definitionList([
      ["Point", point],
      ["Instrument’s tag", tag],
      ["Descriptor", record.descriptor],
      ["Manufacturer", record.manufacturer],
      ["Unique address", h("a", { href: href("instruments", device, "calibration") }, device)],
      ["Device id", record.device_id],
      ["Sensor serial number", record.sensor_serial_number],
    ]),
    h("h3", "", "Calibration"),
    definitionList([
      ["Done on", record.date],
      ["Next due", record.passed && !record.voided ? record.due : null],
      ["Range", formatValue(record)],
      ["Readings", outputText(record)],
      ["Tolerance", `${record.tolerance} % of span`],
      ["Reference instrument", record.reference],
    ]),
    runTables(record),
    record.notes && [h("h3", "", "Notes"), h("p", "notes", record.notes)],
    h(
      "footer",
      "",
      h(
        "div",
        "signers",
        signer("Recorded by", record.actor, record.date),
        signer("Approved by", approved?.actor ?? "Not approved", approval),
      ),
      smallText(`Record ${id}. Dates and times are in ${time_zone}. The gateway’s audit trail holds this record.`),
    ),
  );
}

/** @param {string} id */
export function certificateView(id) {
  const path = `calibrations/${encodeURIComponent(id)}`;
  /** @param {Parameters<typeof confirmDialog>[0]} question @param {string} action */
  async function decide(question, action) {
    if (await confirmDialog(question, (values) => send("POST", `${path}/${action}`, values))) await content.reload();
  }
  const limit = { attributes: { maxlength: 500 } };
  function approve() {
    const body = "You confirm this record as a second person. The audit trail records your name.";
    const fields = [field("comment", "Comment", limit)];
    return decide({ title: "Approve this record?", label: "Approve", body, fields }, "approve");
  }
  function makeVoid() {
    const body = "The record stays, but no longer counts for the due date. This cannot be undone.";
    const fields = [field("reason", "Reason", { required: true, ...limit })];
    return decide({ title: "Void this record?", label: "Void", body, fields }, "void");
  }
  const content = asyncContent(async () => {
    /** @type {CalibrationCertificate} */
    const record = await get(path);
    const buttons = h(
      "div",
      "buttons",
      button("Print", { kind: "primary" }, () => print()),
      !record.approved && !record.voided && button("Approve…", { role: "engineer" }, approve),
      !record.voided && button("Void…", { role: "engineer" }, makeVoid),
    );
    return [buttons, sheet(record)];
  });
  return h("div", "printable", content);
}
