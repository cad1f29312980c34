// When each point of the plant is due for calibration, the most urgent first.

import { get, withQuery } from "../../base/api.js";
import { h, updateChildren } from "../../base/dom.js";
import { NO_VALUE, formatCount, humanize, pluralize } from "../../base/format.js";
import { poll } from "../../base/plant.js";
import { href, saveQuery } from "../../base/route.js";
import { exportButton } from "../../components/export.js";
import { field } from "../../components/form.js";
import {
  emptyState,
  errorLine,
  instrumentLink,
  pointLink,
  progress,
  smallText,
  table,
} from "../../components/layout.js";
import { areaFilter, certificateLink, dueLabel } from "../../components/records.js";
import { certificateView } from "./certificate.js";

const HEADINGS = ["Point", "State", "Due", "Interval#", "Last calibration", "Criticality", ""];
const MAX_ROWS = 500;
const REFRESH_SECONDS = 15;
const DAY_MS = 86_400_000;

/** @type {Record<string, [string, (item: CalibrationDue) => boolean]>} */
const SELECTIONS = {
  "": ["All points", () => true],
  due: ["Due now or within 30 days", ({ state }) => state !== "valid"],
  late: ["Failed or overdue", ({ state }) => state === "failed" || state === "overdue"],
  unapproved: ["Not approved", ({ id, approved_by }) => id != null && !approved_by],
};

/** @param {string} due @param {string} today */
function distance(due, today) {
  const days = Math.round((Date.parse(due) - Date.parse(today)) / DAY_MS);
  if (!days) return "Today";
  return days > 0 ? `In ${pluralize(days, "day")}` : `${pluralize(-days, "day")} overdue`;
}

/** @param {CalibrationDue} item @param {string} today */
function cells(
  { point, tag, device, area, state, due, interval_days, id, date, actor, approved_by, criticality },
  today,
) {
  const calibrate = { href: href("instruments", device ?? "", "calibration"), "aria-label": `Calibrate ${tag}` };
  return [
    [point ? pointLink(point) : instrumentLink(device ?? "", tag), area && smallText(area)],
    dueLabel(state),
    due ? [h("time", "", due), smallText(distance(due, today))] : "No interval is set",
    interval_days ? pluralize(interval_days, "day") : NO_VALUE,
    id == null
      ? NO_VALUE
      : [
          certificateLink(id, date ?? ""),
          smallText(`${actor}, ${approved_by ? `approved by ${approved_by}` : "not approved"}`),
        ],
    criticality && humanize(criticality),
    device ? h("a", calibrate, "Calibrate") : "Vacant",
  ];
}

/** @param {import("../../base/route.js").Route} route */
export function calibrationsView({ path: [id], query, signal }) {
  if (id) return certificateView(id);
  const [error, setError] = errorLine();
  const area = areaFilter(query, () => read().catch(setError));
  const selection = field("show", "Show", {
    value: Object.hasOwn(SELECTIONS, query.get("show") ?? "") ? query.get("show") : "",
    options: Object.entries(SELECTIONS).map(([name, [title]]) => [name, title]),
  });
  const total = h("span", "total");
  const list = h("div", "", emptyState(progress("Loading…")));
  let schedule = { items: /** @type {CalibrationDue[]} */ ([]), today: "", areas: /** @type {string[]} */ ([]) };

  function show() {
    saveQuery({ area: area.chosen(), show: selection.input.value });
    const { items, today } = schedule;
    const shown = items.filter(SELECTIONS[selection.input.value][1]).slice(0, MAX_ROWS);
    const rows = shown.map((item) => cells(item, today));
    const part = shown.length < items.length && `${formatCount(shown.length)} of `;
    updateChildren(total, part, pluralize(items.length, "point"));
    updateChildren(list, rows.length ? table(HEADINGS, rows) : emptyState("No point matches."));
  }
  const filter = () => ({ area: area.chosen(), all: true });
  async function read() {
    const asked = filter();
    const reply = await get(withQuery("calibrations/due", asked), signal);
    if (asked.area !== area.chosen()) return;
    schedule = reply;
    area.offer(schedule.areas);
    show();
  }
  selection.input.addEventListener("change", show);
  poll(signal, REFRESH_SECONDS, read, setError);
  const save = exportButton("calibrations/due", filter);
  return [error, h("div", "panel", h("div", "filters", area.element, selection.element, total, save), list)];
}
