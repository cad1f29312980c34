// The audit trail, and the verification of its hash chain.

import { Problem, download, get, withQuery } from "../base/api.js";
import { h, setChildren } from "../base/dom.js";
import { formatTime, pluralize, capitalize, humanize, timeZone } from "../base/format.js";
import { plant } from "../base/plant.js";
import { href, saveQuery } from "../base/route.js";
import { button } from "../components/controls.js";
import { eventList, rowLink } from "../components/events.js";
import { field, form } from "../components/form.js";
import { smallText, heading, asyncContent } from "../components/layout.js";
import { statusLabel } from "../components/symbol.js";

/** @param {AbortSignal} signal */
function verification(signal) {
  const result = asyncContent(async () => {
    const { intact, rows, head, row, fault } = await get("audit/verification", signal);
    const verdict = intact
      ? statusLabel("normal", `The chain verifies: ${pluralize(rows, "row")}, checked at ${formatTime(plant.time)}`)
      : statusLabel("failure", `The chain is broken. ${capitalize(fault)}`);
    return [
      h("b", { role: "status" }, verdict),
      !intact && smallText(rowLink(row, `Show row ${row}`)),
      intact && smallText("The outcome of a write is a row of its own. The list shows it with the write."),
      smallText(intact ? "Head, to keep elsewhere: " : "Last row in order: ", h("code", "", head)),
    ];
  }, "Verifying the chain…");
  return h("div", "panel verdict", result, button("Verify again", {}, result.reload));
}

/** The gateway's parameters for the form's values. It takes a bare date for UTC, and the user means their own day.
 * @param {Record<string, string>} values */
function parameters({ kind, device, actor, from, from_time: start, to, to_time: end }) {
  const instant = (/** @type {string} */ date, /** @type {string} */ time) =>
    date ? new Date(`${date}T${time}`).toJSON() : null;
  // The period includes all of its last minute or second.
  const lastInstant = end + "23:59:59.999".slice(end.length);
  return { kind, device, actor, from: instant(from, start || "00:00"), to: instant(to, lastInstant) };
}

/** @param {import("../base/route.js").Route} route */
export function auditView({ query, signal }) {
  /** @type {Record<string, string>} */
  let filter = Object.fromEntries(
    ["kind", "device", "actor", "from", "from_time", "to", "to_time"].map((name) => [name, query.get(name) ?? ""]),
  );
  const kind = field("kind", "Event", { options: [["", "All events"]] });
  // The address's choice must hold before the list of kinds has come.
  if (filter.kind) kind.input.append(h("option", { value: filter.kind, selected: true }, humanize(filter.kind)));
  const fields = [
    field("from", "From", { type: "date", value: filter.from }),
    field("from_time", "Start time", { type: "time", value: filter.from_time, attributes: { step: 1 } }),
    field("to", "To", { type: "date", value: filter.to }),
    field("to_time", "End time", { type: "time", value: filter.to_time, attributes: { step: 1 } }),
    kind,
    field("device", "Instrument", { value: filter.device, attributes: { placeholder: "Tag or id" } }),
    field("actor", "By", { value: filter.actor, attributes: { placeholder: "User or token" } }),
  ];
  // The kinds come from the OpenAPI document, so they always match the gateway.
  // Without the list, the other filters still work.
  fetch("openapi.json", { signal })
    .then(async (response) => {
      const kinds = /** @type {string[]} */ ((await response.json()).components.schemas.EventKind.enum);
      kind.input.append(
        ...kinds
          .filter((value) => value !== "damaged" && value !== query.get("kind"))
          .sort()
          .map((value) => h("option", { value }, humanize(value))),
      );
    })
    .catch(() => {});

  let markedRow = Number(query.get("row"));
  const rowNote = h("p", { class: "prose", role: "status", hidden: true });
  /** The cursor at which the list starts with the marked row, or where that row stood. */
  async function findMarkedRow() {
    const event = await get(`events/${markedRow}`, signal).catch((error) => {
      if (error.status !== 404) throw error;
    });
    const found = event
      ? `Row ${markedRow} and the rows before it.`
      : `Row ${markedRow} is not in the trail. These rows came before it.`;
    setChildren(rowNote, found, " ", h("a", { href: href("audit") }, "Show the newest"));
    return (event?.id ?? markedRow) + 1;
  }
  async function listParameters() {
    rowNote.hidden = !markedRow;
    return markedRow ? { cursor: await findMarkedRow() } : parameters(filter);
  }
  const list = eventList(listParameters, () => markedRow, { hasOwnExport: true });

  /** Exporting submits the form too, so that the file and the screen always have the same filters. */
  let exporting = false;
  const save = button("Export CSV", {}, () => {
    exporting = true;
    filters.requestSubmit();
    exporting = false;
  });
  const beside = [save, smallText(`Times are in ${timeZone()}`)];
  const filters = form({ fields, label: "Show", working: "Searching…", beside }, async (values) => {
    const isExport = exporting;
    for (const end of ["from", "to"])
      if (values[`${end}_time`] && !values[end]) throw new Problem("Give the day of that time.", { field: end });
    const { from, to } = parameters(values);
    if (from && to && from > to) throw new Problem("This lies before the start.", { field: "to" });
    if (values.device)
      await get(withQuery("events", { device: values.device, limit: 1 })).catch(({ message, status }) => {
        throw new Problem(message, { field: status ? "device" : undefined });
      });
    filter = values;
    markedRow = 0;
    saveQuery(filter);
    await list.reload();
    if (isExport) await download("events.csv", parameters(filter), "audit-trail.csv");
  });
  filters.className = "inline";
  return [heading("Audit trail"), verification(signal), h("div", "panel", filters, rowNote, list)];
}
