// What a job would write, and the choice of instruments.

import { get, send, withQuery } from "../../base/api.js";
import { setChildren, h } from "../../base/dom.js";
import { NO_VALUE, capitalize, formatDateTime, humanize, pluralize, sortedByName } from "../../base/format.js";
import { onPlantUpdate, plant } from "../../base/plant.js";
import { hasRole, session } from "../../base/session.js";
import { blockedReason, button, notify } from "../../components/controls.js";
import { confirmDialog, manualLoopPrompt } from "../../components/dialog.js";
import { field, fieldGrid } from "../../components/form.js";
import { asyncContent, emptyState, instrumentLink, panel, smallText } from "../../components/layout.js";
import { longTable } from "../../components/long-table.js";
import { pointPath } from "../../components/point.js";
import { fieldList } from "./commissioning-fields.js";

/** @import { Field } from "../../components/form.js" */

const FIRST_ROWS = 100;
const FIRST_OTHERS = 10;
const MATCHED_BY = {
  serial_number: "Matched by serial number",
  tag: "Matched by tag",
  place: "Matched by place",
  similar_tag: "Matched by a similar tag",
};

/** Replaces a field's options, and keeps its choice if that is among them.
 * @param {Field} field @param {[string | number, string][]} options */
function setOptions({ input }, options) {
  const { value } = input;
  setChildren(
    input,
    options.map(([value, text]) => h("option", { value }, text)),
  );
  if (options.some(([other]) => String(other) === value)) input.value = value;
}

/** @param {string[]} notes */
const noteLines = (notes) => notes.map((note) => smallText(capitalize(note)));

/** @param {ProposedChange} item */
const instrumentCell = ({ device, place, matched_by }) =>
  device ? [instrumentLink(device), smallText(place), matched_by && smallText(MATCHED_BY[matched_by])] : [NO_VALUE];

/** Lets the user say which new instrument a row is about.
 * @param {string} tag @param {CommissioningPreview["unassigned"]} unassigned @param {() => unknown} reload */
function assignButton(tag, unassigned, reload) {
  return button("Assign…", { role: "engineer", name: `Assign an instrument to ${tag}` }, async () => {
    /** @type {[string, string][]} */
    const options = unassigned.map(({ device, place }) => [device, `${place} (${device})`]);
    const question = {
      title: `Which instrument is ${tag}?`,
      label: "Assign",
      body: "Its values count as the point’s at once. Nothing is written to it yet.",
      fields: [field("device", "Instrument without a tag", { required: true, options: [["", "Choose…"], ...options] })],
    };
    if (await confirmDialog(question, (values) => send("PUT", `${pointPath(tag)}/device`, values))) await reload();
  });
}

/** The instruments that can be written, and the button that starts the job.
 * @param {ProposedChange[]} items @param {(choice: object) => Promise<unknown>} start */
function choice(items, start) {
  const chosen = new Set(items.filter(({ state }) => state === "ready"));
  /** @type {Map<ProposedChange, HTMLInputElement>} */
  const boxes = new Map();
  const count = h("span");
  const showCount = () => setChildren(count, `${chosen.size} of ${pluralize(items.length, "instrument")} chosen`);
  /** @param {ProposedChange[]} some @param {boolean} isChosen */
  function choose(some, isChosen) {
    for (const item of some) {
      if (isChosen) chosen.add(item);
      else chosen.delete(item);
    }
    boxes.forEach((box, item) => (box.checked = chosen.has(item)));
    showCount();
  }
  /** @param {ProposedChange} item */
  function cells(item) {
    const box = h("input", {
      type: "checkbox",
      checked: chosen.has(item),
      onchange: () => choose([item], box.checked),
    });
    boxes.set(item, box);
    return [
      [
        h("label", "tick", box, h("span", "tag", item.tag)),
        item.factory_tag ? smallText("New") : h("small", "error", "May be in service"),
      ],
      instrumentCell(item),
      [fieldList(item.fields), ...noteLines(item.notes)],
    ];
  }
  async function write() {
    if (!chosen.size) return notify("Choose the instruments to write first.");
    const running = [...chosen].filter(({ factory_tag }) => !factory_tag);
    const manual = manualLoopPrompt();
    const names = h("p", "", `These may be in service: ${running.map(({ tag }) => tag).join(", ")}.`);
    const question = {
      title: `Write to ${pluralize(chosen.size, "instrument")}?`,
      label: "Write",
      body: running.length ? [names, manual.warning] : "All have a blank or factory tag. Each value is read back.",
      fields: running.length ? [manual.field] : [],
    };
    const instruments = [...chosen].map(({ device, fingerprint }) => ({ device, fingerprint }));
    await confirmDialog(question, () => start({ instruments, loops_in_manual: running.length > 0 }));
  }
  showCount();
  return [
    h(
      "div",
      "actions",
      button("Write…", { kind: "primary", role: "engineer" }, write),
      button("Choose all", {}, () => choose(items, true)),
      button("Choose none", {}, () => choose(items, false)),
      count,
    ),
    longTable(["Tag", "Instrument", "Changes"], items, cells, FIRST_ROWS),
  ];
}

/** @param {CommissioningPreview} preview @param {(choice: object) => Promise<unknown>} start @param {() => unknown} reload */
function previewOf({ items, unassigned }, start, reload) {
  const inState = (/** @type {string[]} */ ...states) =>
    states.flatMap((it) => items.filter(({ state }) => state === it));
  const writable = inState("ready", "needs_choice");
  const others = inState("blocked", "not_found");
  const counts = [
    `${writable.length} to change`,
    `${inState("same").length} already right`,
    `${inState("blocked").length} blocked`,
    `${inState("not_found").length} not found`,
  ];
  const spare = unassigned.length > 0 && ` No row leads to ${pluralize(unassigned.length, "new instrument")}.`;
  const otherCells = (/** @type {ProposedChange} */ item) => [
    h("span", "tag", item.tag),
    instrumentCell(item),
    [capitalize(item.notes.join("; ")), fieldList(item.fields)],
    !item.device && unassigned.length > 0 && assignButton(item.tag, unassigned, reload),
  ];
  return [
    h("p", "prose", `${counts.join(", ")}.`, spare),
    ...(writable.length ? choice(writable, start) : []),
    others.length > 0 && h("h3", "", "Not written"),
    others.length > 0 && longTable(["Tag", "Instrument", "Why", ""], others, otherCells, FIRST_OTHERS),
  ];
}

/** @param {string} title @param {AbortSignal} signal @param {(job: CommissioningJob) => void} onStarted */
export function changesPanel(title, signal, onStarted) {
  const source = field("source", "Write", {
    options: [
      ["list", "The instrument list"],
      ["snapshot", "A saved configuration"],
    ],
  });
  const model = field("model", "Of the instrument", { options: [] });
  const snapshot = field("snapshot", "Saved on", { options: [] });
  const otherTypes = field("other_types", "Also to other types of instrument", { type: "checkbox" });
  const area = field("area", "Area", { options: [["", "All"]] });
  /** The fields of a saved configuration that are not to be copied. @type {Set<string>} */
  const excluded = new Set();
  let isRunning = false;

  async function updateOptions() {
    const isSaved = source.input.value === "snapshot";
    [model, snapshot, otherTypes].forEach(({ element }) => (element.hidden = !isSaved));
    /** @type {Page<{area: string | null}>} */
    const { items: points } = await get("points");
    const areas = sortedByName([...new Set(points.flatMap(({ area }) => area ?? []))], String);
    setOptions(area, [["", "All"], ...areas.map((name) => /** @type {[string, string]} */ ([name, name]))]);
    if (!isSaved) return;
    const devices = sortedByName([...plant.devices.values()], ({ id, tag }) => tag ?? id);
    /** @type {[string, string][]} */
    const models = devices.map(({ id, tag }) => [id, tag ?? id]);
    setOptions(model, [["", "Choose…"], ...models]);
    const device = model.input.value;
    /** @type {Page<Snapshot>} */
    const { items } = device ? await get(withQuery("snapshots", { device })) : { items: [] };
    setOptions(
      snapshot,
      items.map(({ id, time }) => [id, formatDateTime(time)]),
    );
  }

  /** @param {string[]} names */
  function fieldChoice(names) {
    const tick = (/** @type {string} */ name) => {
      const onchange = () => {
        if (!excluded.delete(name)) excluded.add(name);
        content.reload();
      };
      return h(
        "label",
        "tick",
        h("input", { type: "checkbox", checked: !excluded.has(name), onchange }),
        humanize(name),
      );
    };
    return names.length > 0 && h("div", "actions", h("b", "", "Copy"), names.map(tick));
  }

  /** @returns {Promise<import("../../base/dom.js").Child>} */
  async function load() {
    await updateOptions();
    const isSaved = source.input.value === "snapshot";
    if (!hasRole("engineer")) return emptyState(blockedReason({ role: "engineer" }));
    if (isRunning) return emptyState("A job is running.");
    if (isSaved && !snapshot.input.value)
      return emptyState("Choose the instrument whose configuration is to be copied.");
    const path = isSaved ? `snapshots/${snapshot.input.value}/apply` : "instrument-list/apply";
    /** @type {Record<string, unknown>} */
    const request = { area: area.input.value || null, other_types: isSaved && otherTypes.read() };
    /** @type {CommissioningPreview} */
    let preview = await send("POST", path, request);
    if (!isSaved && !preview.items.length) return emptyState("Import a list first.");
    const names = isSaved ? [...new Set(preview.items.flatMap(({ fields }) => fields.map(({ field }) => field)))] : [];
    if (names.some((name) => excluded.has(name))) {
      request.fields = names.filter((name) => !excluded.has(name));
      preview = await send("POST", path, request);
    }
    const start = async (/** @type {object} */ choice) =>
      onStarted(await send("POST", path, { ...request, ...choice, write: true }));
    return [fieldChoice(names), ...previewOf(preview, start, () => content.reload())];
  }

  const content = asyncContent(load);
  const fields = [source, model, snapshot, area, otherTypes];
  fields.forEach(({ input }) => input.addEventListener("change", () => content.reload()));
  session.addEventListener("change", () => content.reload(), { signal });
  // Just after a start, no instrument has answered yet. Once there is something to choose, the choice must stay.
  const countAnswering = () =>
    [...plant.devices.values()].filter(({ awaited, health }) => !awaited && health !== "unknown").length;
  let answering = countAnswering();
  onPlantUpdate(signal, () => {
    const before = answering;
    answering = countAnswering();
    if (answering !== before && !isRunning && !content.querySelector("td input")) content.reload();
  });
  const again = button("Look again", {}, () => content.reload());
  return {
    element: panel([title, again], h("div", "scope", fieldGrid(fields)), content),
    reload: content.reload,
    /** @param {boolean} running */
    setRunning(running) {
      isRunning = running;
      content.reload();
    },
  };
}
