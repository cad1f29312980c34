// The configurations that an instrument has had: compared, and restored.

import { get, send, withQuery } from "../../base/api.js";
import { setChildren, h } from "../../base/dom.js";
import { formatDateTime, formatValue, capitalize, formatSetting, humanize } from "../../base/format.js";
import { poll } from "../../base/plant.js";
import { button, blockedNote } from "../../components/controls.js";
import { confirmDialog, changeTable, manualLoopPrompt, messageDialog } from "../../components/dialog.js";
import { exportRow } from "../../components/export.js";
import { field, form } from "../../components/form.js";
import { smallText, emptyState, errorLine, definitionList, panel, table, warning } from "../../components/layout.js";

/** @import { Instrument } from "./index.js" */

/** @param {RestoreReport} report @param {boolean} written */
function reportTable({ fields }, written) {
  const rows = fields
    .filter(({ outcome }) => outcome !== "same")
    .map(({ field, before, wanted, read_back, outcome, reason }) => [
      humanize(field),
      formatSetting(field, before),
      h("b", "", formatSetting(field, wanted)),
      ...(written ? [formatSetting(field, read_back)] : []),
      [
        h("span", ["failed", "differs"].includes(outcome) ? "error" : "", humanize(outcome)),
        reason && smallText(capitalize(reason)),
      ],
    ]);
  return table(["Field", "Before", "Wanted", ...(written ? ["Read back"] : []), "Outcome"], rows);
}

/** Previews a restore or a transfer, and carries it out once it is confirmed.
 * @param {Pick<Instrument, "path" | "name">} instrument @param {string} from @param {string} source */
export async function restore({ path, name }, from, source) {
  /** @type {RestoreReport} */
  let report = await send("POST", `${path}/restore`, { from });
  const planned = report.fields.filter(({ outcome }) => outcome === "planned").map(({ field }) => field);
  const differs = report.fields.some(({ outcome }) => outcome !== "same");
  if (!planned.length)
    return messageDialog(
      "Nothing to restore",
      differs ? reportTable(report, false) : `${name} already has this configuration.`,
    );
  const manual = manualLoopPrompt();
  const transfer = !from.startsWith("snapshot:");
  const cautions = report.warnings.filter((text) => !text.includes("in manual"));
  if (transfer && planned.some((field) => field.endsWith("tag")))
    cautions.push(`Both will then have the same tag, until ${source} is retired or renamed.`);
  const body = [reportTable(report, false), cautions.map((text) => warning(capitalize(text))), manual.warning];
  const question = {
    title: `Give ${name} the configuration of ${source}?`,
    label: transfer ? "Transfer" : "Restore",
    working: "Writing, and reading back…",
    body,
    fields: [manual.field],
  };
  // Only the fields that were shown, whatever has changed meanwhile.
  async function write() {
    const skipped = new Map(
      report.fields.flatMap((entry) => (entry.outcome === "skipped" ? [[entry.field, entry]] : [])),
    );
    report = await send("POST", `${path}/restore`, { from, fields: planned, write: true });
    // Keep the preview's reasons for skipped fields: the second report only says that they were not chosen.
    report.fields = report.fields.map((entry) => skipped.get(entry.field) ?? entry);
  }
  const done = transfer ? "transferred" : "restored";
  if (await confirmDialog(question, write))
    messageDialog(report.succeeded ? capitalize(done) : `Not everything was ${done}`, reportTable(report, true));
}

/** @param {string} old @param {string} next @param {[string, string]} sides */
async function compare(old, next, sides) {
  /** @type {Page<Change>} */
  const { items } = await get(withQuery("comparison", { old, new: next }));
  messageDialog("Differences", items.length ? changeTable(items, sides) : "The two configurations are the same.");
}

/** @param {Instrument} instrument */
function history(instrument) {
  const [error, setError] = errorLine();
  const list = h("div");
  const { id } = instrument.device;
  const old = field("old", "Compare", { options: [] });
  const next = field("new", "With", { options: [] });
  const chosen = (/** @type {typeof old} */ { input }) => input.querySelector("option:checked")?.textContent ?? "";
  const pair = form({ fields: [old, next], label: "Compare these" }, (values) =>
    compare(values.old, values.new, [chosen(old), chosen(next)]),
  );
  pair.className = "inline";

  /** @param {Snapshot} snapshot @param {number} at @param {Snapshot[]} all */
  function cells({ id: number, time, outside, fields }, at, all) {
    const source = `snapshot:${number}`;
    const before = all.at(at + 1)?.fields;
    const changed =
      before && Object.keys(fields).filter((name) => formatValue(fields[name]) !== formatValue(before[name]));
    const show = () => {
      messageDialog(
        `Snapshot of ${formatDateTime(time)}`,
        definitionList(Object.entries(fields).map(([name, value]) => [humanize(name), formatSetting(name, value)])),
      );
    };
    return [
      [h("time", "", formatDateTime(time)), at === 0 && smallText("Latest")],
      [
        changed ? changed.map(humanize).join(", ") : "No earlier one to compare with",
        outside && smallText("Changed outside the gateway"),
      ],
      h(
        "div",
        "buttons",
        button("Show", {}, show),
        button("Compare with now", {}, () => compare(source, id, [formatDateTime(time), "Now"])),
        !instrument.device.retired &&
          button("Restore", instrument.writing, () => restore(instrument, source, formatDateTime(time))),
      ),
    ];
  }

  let newest = NaN;
  async function read() {
    /** @type {Page<Snapshot>} */
    const { items } = await get(
      withQuery("snapshots", { device: id, limit: Number.isNaN(newest) ? 200 : 1 }),
      instrument.signal,
    );
    if ((items[0]?.id ?? 0) === newest) return;
    if (!Number.isNaN(newest)) {
      newest = NaN;
      return read();
    }
    newest = items[0]?.id ?? 0;
    const options = () => items.map(({ id, time }) => h("option", { value: `snapshot:${id}` }, formatDateTime(time)));
    setChildren(old.input, options());
    setChildren(next.input, h("option", { value: id }, "Now"), options());
    pair.hidden = items.length < 2;
    setChildren(
      list,
      items.length
        ? [table(["Taken", "What changed", ""], items.map(cells)), exportRow("snapshots", () => ({ device: id }))]
        : emptyState("The first snapshot is taken once the whole configuration has been read."),
    );
  }
  pair.hidden = true;
  poll(instrument.signal, 2, read, setError);
  return panel(["Snapshots", blockedNote(instrument.writing)], error, pair, list);
}

/** @param {Instrument} instrument */
function otherInstrumentPanel(instrument) {
  const other = field("other", "Tag or id", { required: true, hint: "Such as the instrument that this one replaces" });
  const transfer = button("Transfer from it", instrument.writing, async () => {
    other.setError("");
    try {
      await restore(instrument, String(other.read()), String(other.read()));
    } catch (problem) {
      other.setError(/** @type {Error} */ (problem).message);
    }
  });
  const both = form({ fields: [other], label: "Compare with it", beside: transfer }, (values) =>
    compare(values.other, instrument.device.id, [values.other, instrument.name]).catch((problem) =>
      other.setError(problem.message),
    ),
  );
  return panel("Another instrument", both);
}

/** @param {Instrument} instrument */
export const snapshots = (instrument) => [
  history(instrument),
  !instrument.device.retired && otherInstrumentPanel(instrument),
];
