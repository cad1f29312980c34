// One point: its value and trend, the instruments that have served there, and a tab for each kind of record.

import { get } from "../../base/api.js";
import { h, setChildren, updateChildren } from "../../base/dom.js";
import { formatDateTime, formatValue, humanize } from "../../base/format.js";
import { poll } from "../../base/plant.js";
import { href } from "../../base/route.js";
import { exportRow } from "../../components/export.js";
import {
  definitionList,
  emptyState,
  errorLine,
  heading,
  panel,
  progress,
  smallText,
  table,
  tabs,
  valueWithUnit,
} from "../../components/layout.js";
import { pointPath, pointState, tagDifference } from "../../components/point.js";
import { trend } from "../instrument/trend.js";
import { details } from "./details.js";
import { pointList } from "./list.js";
import { alarms, events, records } from "./records.js";
import { replacementJob } from "./replacement.js";

/** What a tab is given. Its `device` is the point as last read.
 * @typedef {import("../instrument/trend.js").Trended<MeasuringPoint>} PointPage */

/** @param {Installation} installation */
const installationCells = ({ device, tag, from, to, accepted, accepted_by }) => [
  [h("a", { href: href("instruments", device) }, h("code", "", device)), tag && smallText(tag)],
  h("time", "", formatDateTime(from)),
  to ? h("time", "", formatDateTime(to)) : "Installed now",
  accepted ? (accepted_by ? [accepted_by, smallText(formatDateTime(accepted))] : "Automatically") : "Not yet",
];

/** @param {MeasuringPoint} point */
const facts = (point) =>
  definitionList([
    point.service != null && ["Service", point.service],
    ["Area", point.area],
    ["Process unit", point.plant_unit],
    ["Criticality", point.criticality && humanize(point.criticality)],
    ["Calibration interval", point.calibration_interval_days && `${point.calibration_interval_days} days`],
    ["Listed range", formatValue(point.listed_range)],
    point.listed_damping != null && ["Listed damping", `${point.listed_damping} s`],
    ["Notes", point.notes],
    ...Object.entries(point.other_columns),
    point.former_tags.length > 0 && ["Former tags", point.former_tags.join(", ")],
  ]);

/** @param {PointPage} page */
function overview(page) {
  const served = h("div");
  const about = h("div");
  page.watch((point) => {
    const rows = point.installations.map(installationCells).reverse();
    updateChildren(
      served,
      rows.length
        ? [
            table(["Instrument", "From", "To", "Accepted"], rows),
            exportRow(`points/${encodeURIComponent(point.tag)}/installations`),
          ]
        : emptyState("No instrument has served here."),
    );
    updateChildren(about, facts(point));
  });
  return [
    ...replacementJob(page),
    trend(page, () => null),
    h("div", "columns", panel("Instruments", served), panel("Details", about)),
  ];
}

/** @type {[string, string, (page: PointPage) => import("../../base/dom.js").Child][]} */
const TABS = [
  ["", "Overview", overview],
  ["events", "Events", events],
  ["alarms", "Alarms", alarms],
  ["records", "Calibrations and snapshots", records],
  ["details", "Edit", details],
];

/** @param {import("../../base/route.js").Route} route */
export function pointView(route) {
  const [tag, tab = ""] = route.path;
  if (!tag) return pointList(route);
  const { signal } = route;
  const path = pointPath(tag);
  const title = h("span", "", tag);
  const about = h("span", "about");
  const status = h("span", "status");
  const question = h("div", "question");
  const [error, setError] = errorLine();
  const content = h("div", "", emptyState(progress("Loading…")));
  const [shown, , build] = TABS.find(([name]) => name === tab) ?? TABS[0];
  /** @type {((point: MeasuringPoint) => void)[]} */
  const watchers = [];
  /** @type {PointPage | undefined} */
  let page;

  async function read() {
    /** @type {MeasuringPoint} */
    const point = await get(path, AbortSignal.any([signal, AbortSignal.timeout(4000)]));
    const { pv } = point.variables;
    updateChildren(title, point.tag);
    updateChildren(about, ["Point", point.area].filter(Boolean).join(" · "));
    updateChildren(status, pv && valueWithUnit(pv), pointState(point));
    updateChildren(question, point.tag_differs && tagDifference(point));
    if (page) {
      page.device = point;
      return watchers.forEach((update) => update(point));
    }
    const watch = (/** @type {(point: MeasuringPoint) => void} */ update) => {
      watchers.push(update);
      update(page?.device ?? point);
    };
    page = { device: point, name: point.tag, path, watch, signal };
    const pages = TABS.map(([name, text]) => /** @type {[string, string]} */ ([name, text]));
    setChildren(content, tabs("Point", ["points", tag], pages, shown), build(page));
  }

  const back = h("a", { class: "back", href: href("points") }, "Points");
  const element = h("div", "", back, heading(title, about, status), error, question, content);
  poll(signal, 1, read, (problem) => {
    setError(problem);
    element.classList.toggle("outdated", problem != null);
    if (!page) setChildren(content);
  });
  return element;
}
