// An instrument's values, trend, diagnostics, alarms and nameplate.

import { h, updateChildren } from "../../base/dom.js";
import {
  formatTime,
  formatFixed,
  formatHex,
  formatDateTime,
  formatValue,
  capitalize,
  humanize,
} from "../../base/format.js";
import { isNotYetRead, plant } from "../../base/plant.js";
import { alarmActions } from "../../components/alarm-actions.js";
import { alarmClasses, alarmState, followAlarms, openAlarms } from "../../components/alarm.js";
import { blockedNote } from "../../components/controls.js";
import { exportButton } from "../../components/export.js";
import {
  smallText,
  channelLink,
  qualityText,
  definitionList,
  instrumentLink,
  panel,
  valueWithUnit,
} from "../../components/layout.js";
import { alarmSeverity, statusLabel } from "../../components/symbol.js";
import { wirelessSummary } from "../../components/wireless-status.js";
import { furtherReadings } from "./device-variables.js";
import { VARIABLES, trend } from "./trend.js";

/** The span that decides a variable's decimals. @param {Device} device @param {string} name */
export function spanOf({ range, variables }, name) {
  if (name === "loop_current") return 16;
  const ranged = name === "pv" && range?.lower != null && range.upper != null && range.unit === variables.pv?.unit;
  return ranged ? Math.abs(Number(range.upper) - Number(range.lower)) : null;
}

/** @param {Device} device */
function readings(device) {
  const tiles = Object.entries(device.variables).map(
    ([name, reading]) =>
      reading &&
      h(
        "div",
        `reading ${name}`,
        smallText(VARIABLES[name]),
        valueWithUnit(reading, spanOf(device, name)),
        smallText(qualityText(reading) || "Good", ` · ${formatTime(reading.time)}`),
      ),
  );
  const percent = device.percent_of_range;
  const bar = h("span", "gauge live", percent != null && h("i"));
  bar.style.setProperty("--at", `${Math.min(100, Math.max(0, percent ?? 0)).toFixed(1)}%`);
  const current = {
    value: device.loop_current,
    unit: "mA",
    quality: device.loop_current_quality,
    condition: device.loop_current_condition,
  };
  const share = { quality: device.percent_of_range_quality, condition: device.percent_of_range_condition };
  const qualityNote = (/** @type {Pick<Reading, "quality" | "condition">} */ reading) =>
    reading.quality && smallText(qualityText(reading) || "Good");
  return [
    tiles,
    h("div", "reading loop_current", smallText("Loop current"), valueWithUnit(current, 16), qualityNote(current)),
    h(
      "div",
      "reading percent_of_range",
      smallText("Percent of range"),
      h("span", `value live ${share.quality ?? ""}`, h("b", "", formatFixed(percent, 1)), h("span", "unit", "%")),
      qualityNote(share),
      bar,
    ),
  ];
}

/** @param {Device} device */
function findings({ id, retired, online, last_heard, replaced_by, diagnostics, channel }) {
  const finding = (/** @type {string} */ what, /** @type {import("../../base/dom.js").Child} */ advice) =>
    h("li", "", h("b", "", capitalize(what)), smallText(advice));
  if (retired) return finding(`It was retired on ${formatDateTime(retired)}`, "Its history and records are kept.");
  if (replaced_by) return finding("Another instrument has taken its place", instrumentLink(replaced_by));
  if (isNotYetRead(plant.devices.get(id))) return finding("It is not yet read", "The gateway is about to ask it.");
  if (!online)
    return finding(`It has not answered since ${formatDateTime(last_heard)}`, [
      "Check its power and wiring, and channel ",
      channelLink(channel),
      ".",
    ]);
  return diagnostics.length
    ? diagnostics.map(({ meaning, advice }) => finding(meaning, advice))
    : h("li", "live", "The instrument reports nothing wrong.");
}

/** @param {Device["error_rates"]["last_hour"]} rate */
function errorRate({ requests, errors, percent }) {
  return percent == null ? null : `${formatFixed(percent, 1)} % (${errors} of ${requests} requests)`;
}

/** @param {Device} device */
function nameplate(device) {
  const { manufacturer_id: maker, path, wireless } = device;
  return definitionList([
    ["Manufacturer", device.manufacturer ?? (maker == null ? null : `Code ${maker}`)],
    ["Device type", formatHex(device.device_type, 4)],
    ["Device id", device.device_id],
    ["Unique address", h("code", "", device.id)],
    ["HART revision", device.hart_revision],
    ["Device revision", device.device_revision],
    ["Software, hardware", `${device.software_revision}, ${device.hardware_revision}`],
    path ? ["Behind", `${path.carrier}, ${path.place}`] : ["Poll address", device.poll_address],
    ["Range", formatValue(device.range)],
    ["Sensor limits", formatValue(device.sensor_limits)],
    ["Damping", device.damping == null ? null : `${device.damping} s`],
    ["Write protection", device.write_protected == null ? null : device.write_protected ? "On" : "Off"],
    ["Message", device.message],
    ["Errors, last hour", errorRate(device.error_rates.last_hour)],
    ["Errors, last day", errorRate(device.error_rates.last_day)],
    ["Values read by", device.scan.values_command == null ? null : `Command ${device.scan.values_command}`],
    device.scan.notes.length > 0 && ["Learned by the scan", device.scan.notes.join(" ")],
    !!device.plant_unit && ["Process unit", device.plant_unit],
    !!device.notes && ["Notes", device.notes],
    !!wireless && ["WirelessHART", wirelessSummary(wireless)],
  ]);
}

/** @param {import("./index.js").Instrument} instrument */
export function overview(instrument) {
  const values = h("div", "readings");
  const diagnosis = h("ul", "findings");
  const plate = h("div");
  const alarms = h("ul", "findings");
  const variables = `devices/${encodeURIComponent(instrument.device.id)}/device-variables`;
  const save = exportButton(variables, undefined, "Export the variables");
  instrument.watch((device) => {
    save.hidden = !device.device_variables.length;
    updateChildren(values, ...readings(device), furtherReadings(device));
    updateChildren(diagnosis, findings(device));
    updateChildren(plate, nameplate(device));
  });
  const alarmPanel = panel("Alarms", alarms, blockedNote({ role: "operator" }));
  followAlarms(
    instrument.signal,
    alarms,
    () => openAlarms((alarm) => alarm.device === instrument.device.id),
    (alarm) =>
      h(
        "li",
        alarmClasses(alarm),
        h("b", "", statusLabel(alarmSeverity(alarm), humanize(alarm.kind))),
        h("div", "", alarmState(alarm)),
        alarmActions(alarm),
      ),
    () => (alarmPanel.hidden = !alarms.children.length),
  );
  return h(
    "div",
    "overview",
    values,
    trend(instrument, spanOf),
    h("div", "side", panel("Diagnostics", diagnosis), alarmPanel),
    panel(["Nameplate", save], plate),
  );
}
