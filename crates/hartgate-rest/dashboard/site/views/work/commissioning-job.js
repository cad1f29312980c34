// A commissioning job: its progress, what became of each instrument, and cancelling or resuming it.

import { get, send } from "../../base/api.js";
import { h, updateChildren } from "../../base/dom.js";
import { capitalize, formatDateTime, humanize, pluralize } from "../../base/format.js";
import { poll } from "../../base/plant.js";
import { href } from "../../base/route.js";
import { button } from "../../components/controls.js";
import { exportButton } from "../../components/export.js";
import { confirmDialog, manualLoopPrompt } from "../../components/dialog.js";
import { emptyState, errorLine, panel, progress, smallText, warning } from "../../components/layout.js";
import { longTable } from "../../components/long-table.js";
import { fieldList } from "./commissioning-fields.js";

const FIRST_ROWS = 100;
const IDLE_SECONDS = 5;
/** What needs attention comes first. */
const ORDER = ["failed", "interrupted", "skipped", "writing", "waiting", "cancelled", "done"];
const OPEN = ["interrupted", "writing", "waiting"];

/** @param {JobItem} item */
function cells({ tag, device, state, reason, fields }) {
  const outcome = h(state === "done" ? "span" : "b", state === "failed" ? "error" : "", humanize(state));
  return [
    h("a", { class: "tag", href: href("instruments", device) }, tag),
    [outcome, reason && smallText(capitalize(reason))],
    state !== "skipped" && fieldList(fields),
  ];
}

/** @param {JobSummary} job */
function summary({ state, total, remaining, done, failed, skipped }) {
  const counts = `${done} of ${pluralize(total, "instrument")} done, ${failed} failed, ${skipped} skipped.`;
  const text = h("p", "", h("b", "", `${capitalize(state)}: `), counts);
  return state === "running"
    ? [text, h("progress", { max: total, value: total - remaining, "aria-label": "Progress" })]
    : text;
}

/** @param {string} title @param {AbortSignal} signal @param {(isRunning: boolean) => void} onRunning */
export function jobPanel(title, signal, onRunning) {
  const [error, setError] = errorLine();
  const status = h("div", { class: "prose", role: "status" }, progress("Loading…"));
  const remarks = h("div", "prose");
  const items = h("div");
  const jobs = h("select", { "aria-label": "Job", hidden: true, onchange: () => select(Number(jobs.value)) });
  /** The job that the user has picked, if it is not the last. @type {number | null} */
  let picked = null;
  /** @type {CommissioningJob | null} */
  let shown = null;
  let shownText = "";
  let latest = 0;

  const cancel = button("Cancel the job", { role: "engineer" }, async () => {
    await send("POST", `commissioning-jobs/${shown?.id}/cancel`);
    await refresh();
  });
  const resume = button("Resume…", { kind: "primary", role: "engineer" }, async () => {
    const open = shown?.items.filter(({ state }) => OPEN.includes(state)) ?? [];
    const hasRunning = open.some(({ factory_tag }) => !factory_tag);
    const manual = manualLoopPrompt();
    const question = {
      title: `Write to the remaining ${pluralize(open.length, "instrument")}?`,
      label: "Resume",
      body: ["An instrument that has changed since the preview is skipped.", hasRunning && manual.warning],
      fields: hasRunning ? [manual.field] : [],
    };
    const path = `commissioning-jobs/${shown?.id}/resume`;
    if (await confirmDialog(question, () => send("POST", path, { loops_in_manual: hasRunning }))) await refresh();
  });
  const actions = h("div", "actions", resume, cancel);
  actions.hidden = true;

  /** @param {CommissioningJob} job */
  function show(job) {
    const text = JSON.stringify(job);
    if (text === shownText) return;
    shown = job;
    shownText = text;
    updateChildren(status, summary(job));
    const next = h("a", { href: href("work", "checks") }, "loop checks");
    updateChildren(
      remarks,
      job.state === "interrupted" &&
        warning("The job was interrupted, and writes nothing until an engineer resumes it."),
      job.state === "finished" && job.done > 0 && h("p", "", "Next come the ", next, "."),
    );
    resume.hidden = job.state !== "interrupted";
    actions.hidden = !["running", "interrupted"].includes(job.state);
    const sorted = job.items.toSorted((a, b) => ORDER.indexOf(a.state) - ORDER.indexOf(b.state));
    updateChildren(items, sorted.length > 0 && longTable(["Tag", "Outcome", "Changes"], sorted, cells, FIRST_ROWS));
  }

  async function refresh() {
    const own = ++latest;
    /** @type {Page<JobSummary>} */
    const { items: all } = await get("commissioning-jobs");
    const id = all.find((job) => job.id === picked)?.id ?? all.at(0)?.id;
    const job = id == null ? null : await get(`commissioning-jobs/${id}`);
    if (own !== latest) return;
    const label = (/** @type {JobSummary} */ { started, actor, snapshot }) =>
      `${formatDateTime(started)}, ${snapshot == null ? "the list" : "a configuration"}, by ${actor}`;
    updateChildren(
      jobs,
      all.map((job) => h("option", { value: job.id }, label(job))),
    );
    jobs.value = String(id);
    jobs.hidden = !job;
    save.hidden = !job;
    if (job) show(job);
    else updateChildren(status, emptyState("No job has been started."));
    onRunning((job && id === all[0].id ? job : all.at(0))?.state === "running");
  }

  /** @param {number} id */
  function select(id) {
    picked = jobs.selectedIndex ? id : null;
    refresh().catch(setError);
  }

  poll(signal, () => (shown?.state === "running" ? 1 : IDLE_SECONDS), refresh, setError);
  const save = exportButton(() => `commissioning-jobs/${shown?.id}/items`);
  save.hidden = true;
  const element = panel([title, h("div", "buttons", jobs, save)], error, status, remarks, actions, items);
  return {
    element,
    /** @param {CommissioningJob} job */
    follow(job) {
      picked = null;
      latest++;
      show(job);
      onRunning(true);
    },
  };
}
