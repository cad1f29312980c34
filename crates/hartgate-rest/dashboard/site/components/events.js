// Rows of the audit trail.

import { h } from "../base/dom.js";
import { formatDateTime, formatSetting, formatValue, humanize } from "../base/format.js";
import { href } from "../base/route.js";
import { smallText, channelLink, instrumentLink, row } from "./layout.js";
import { pagedTable } from "./paged.js";

const HEADINGS = ["Row", "Time", "Event", "Concerns", "What happened", "By"];

/** A message without what the row says anyway: its kind, and the names of the fields that changed.
 * @param {string} message @param {string} kind @param {Change[]} [changes] */
function shortenMessage(message, kind, changes = []) {
  const before = `${kind.replaceAll("_", " ")}: `;
  const after = `: ${changes.map(({ field }) => field).join(", ")}`;
  const rest = message.startsWith(before) ? message.slice(before.length) : message;
  return rest.endsWith(after) ? rest.slice(0, -after.length) : rest;
}

/** A link that shows a row of the trail among those before it. @param {number} id @param {string} [text] */
export const rowLink = (id, text = String(id)) => h("a", { href: `${href("audit")}?row=${id}` }, text);

/** @param {Change} change */
const changeLine = (change) =>
  smallText(
    `${change.label ?? humanize(change.field)}: ${change.old_label ?? formatSetting(change.field, change.old)} → `,
    h("b", "", change.new_label ?? formatSetting(change.field, change.new)),
  );

/** @param {AuditEvent} event @param {number | undefined} marked The id of a row to highlight.
 * @param {boolean} showId */
function eventRow(
  { id, time, kind, device, channel, actor, source, message, summary, outcome, details },
  marked,
  showId,
) {
  const { changes = [], request, until, outcome_row: outcomeRow } = details;
  // A summary in words of its own has the values already.
  const showsRequest = request && !changes.length && summary.startsWith(message);
  const cells = [
    [rowLink(id), outcomeRow && smallText(`Outcome in ${outcomeRow}`)],
    h("time", "", formatDateTime(time)),
    [
      h("span", kind === "damaged" ? "whole error" : "whole", humanize(kind)),
      outcome && h("small", outcome === "done" ? "" : "error", humanize(outcome)),
    ],
    device ? [instrumentLink(device, details.tag), showId && smallText(device)] : channel && channelLink(channel),
    [
      shortenMessage(summary, kind, changes),
      changes.map(changeLine),
      showsRequest && smallText(formatValue(request)),
      kind === "alarm_shelved" && until && smallText(`Until ${formatDateTime(until)}`),
    ],
    [actor, source !== actor && source !== "gateway" && h("small", "whole", source)],
  ];
  return row(HEADINGS, cells, marked && [id, outcomeRow].includes(marked) ? "marked" : "");
}

/** @param {Parameters<typeof pagedTable>[1]} filter @param {() => number} [marked] The id of a row to highlight.
 * @param {{showIds?: boolean, hasOwnExport?: boolean}} [options] With `showIds`, instruments that have one tag can be told apart. */
export const eventList = (filter, marked, { showIds = false, hasOwnExport = false } = {}) =>
  pagedTable(
    "events",
    filter,
    { headings: HEADINGS, none: "No event matches.", kind: "stacks events", hasOwnExport },
    (/** @type {AuditEvent} */ event) => eventRow(event, marked?.(), showIds),
  );
