// The fields that a job would write, or has written, to one instrument.

import { h } from "../../base/dom.js";
import { capitalize, formatSetting, humanize } from "../../base/format.js";

/** @param {string} field @param {unknown} value */
function setting(field, value) {
  if (value == null) return "blank";
  return formatSetting(field, value) + (field === "damping" ? " s" : "");
}

/** @param {RestoreReport["fields"]} fields */
export function fieldList(fields) {
  const items = fields.map(({ field, before, wanted, read_back, outcome, reason }) => {
    const remark = outcome === "differs" ? `Reads back as ${setting(field, read_back)}` : reason && capitalize(reason);
    return h(
      "li",
      "",
      h("span", "", humanize(field)),
      `${setting(field, before)} → `,
      h(outcome === "skipped" ? "s" : "b", "", setting(field, wanted)),
      remark && h("small", outcome === "skipped" ? "" : "error", remark),
    );
  });
  return items.length > 0 && h("ul", "field-changes", items);
}
