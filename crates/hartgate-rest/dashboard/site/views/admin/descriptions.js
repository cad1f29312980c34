// The device descriptions in use, and why other files are not.

import { get } from "../../base/api.js";
import { h } from "../../base/dom.js";
import { formatHex, capitalize } from "../../base/format.js";
import { button } from "../../components/controls.js";
import { exportRow } from "../../components/export.js";
import { asyncContent, panel, table } from "../../components/layout.js";

export function descriptions() {
  const list = asyncContent(async () => {
    /** @type {Descriptions} */
    const { items, errors } = await get("descriptions");
    const faults = errors.map(({ file, line, column, cause }) => [
      line == null ? file : `${file}:${line}:${column}`,
      h("span", "error", capitalize(cause)),
    ]);
    const rows = items.map((item) => [
      item.file,
      item.manufacturer ?? `Code ${item.manufacturer_id}`,
      formatHex(item.device_type, 4),
      item.device_revision,
      item.parameters,
      item.instruments,
    ]);
    return [
      faults.length > 0 && table(["Not used", "Why"], faults),
      table(["File", "Manufacturer", "Device type", "Revision#", "Parameters#", "Instruments#"], rows),
      exportRow("descriptions"),
    ];
  });
  return panel(["Device descriptions", button("Refresh", {}, list.reload)], list);
}
