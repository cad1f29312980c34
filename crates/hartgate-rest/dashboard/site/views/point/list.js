// All points, those that need an engineer first, and the retired instruments.

import { get } from "../../base/api.js";
import { h, updateChildren } from "../../base/dom.js";
import { formatCount, formatDateTime, humanize, pluralize, sortedByName } from "../../base/format.js";
import { poll } from "../../base/plant.js";
import { href, saveQuery } from "../../base/route.js";
import { exportButton, exportRow } from "../../components/export.js";
import { field } from "../../components/form.js";
import {
  asyncContent,
  emptyState,
  errorLine,
  heading,
  pointLink,
  progress,
  smallText,
  table,
  tabs,
} from "../../components/layout.js";
import { pointState } from "../../components/point.js";

const MAX_ROWS = 200;
const REFRESH_SECONDS = 10;

/** @param {string} shown */
const sections = (shown) =>
  tabs(
    "Points",
    [],
    [
      ["points", "Points"],
      ["retired", "Retired instruments"],
    ],
    shown,
  );

/** @param {MeasuringPoint} point */
const needsEngineer = (point) => point.state === "awaiting_acceptance" || point.tag_differs;

/** @param {MeasuringPoint} point */
const cells = (point) => [
  pointLink(point.tag),
  [pointState(point), point.tag_differs && smallText("Its instrument has another tag")],
  point.device && h("a", { href: href("instruments", point.device) }, h("code", "", point.device)),
  point.area,
  point.criticality && humanize(point.criticality),
];

/** @param {import("../../base/route.js").Route} route */
export function pointList({ query, signal }) {
  const search = field("search", "Search", {
    type: "search",
    value: query.get("search"),
    attributes: { placeholder: "Tag, area or id" },
  });
  const total = h("span", "total");
  const list = h("div", "", emptyState(progress("Loading…")));
  const [error, setError] = errorLine();
  let points = /** @type {MeasuringPoint[]} */ ([]);

  function show() {
    const terms = search.input.value.toLowerCase().split(/\s+/).filter(Boolean);
    const found = points.filter(({ tag, area, device }) =>
      terms.every((term) => `${tag} ${area ?? ""} ${device ?? ""}`.toLowerCase().includes(term)),
    );
    const shown = found.slice(0, MAX_ROWS);
    updateChildren(
      total,
      shown.length < points.length && `${formatCount(shown.length)} of `,
      pluralize(points.length, "point"),
    );
    updateChildren(
      list,
      shown.length
        ? table(["Point", "State", "Instrument", "Area", "Criticality"], shown.map(cells))
        : emptyState(points.length ? "No point matches." : "Points come from instruments’ tags and from the list."),
    );
  }
  search.input.addEventListener("input", () => {
    saveQuery({ search: search.input.value });
    show();
  });

  async function read() {
    /** @type {Page<MeasuringPoint>} */
    const { items } = await get("points", signal);
    const named = sortedByName(items, (point) => point.tag);
    points = [...named.filter(needsEngineer), ...named.filter((point) => !needsEngineer(point))];
    show();
  }
  poll(signal, REFRESH_SECONDS, read, setError);
  const save = exportButton("points", () => ({ search: search.input.value }));
  const filters = h("div", { class: "filters", role: "search" }, search.element, total, save);
  return [heading("Points"), sections("points"), error, h("div", "panel", filters, list)];
}

/** @param {import("../../base/route.js").Route} route */
export function retiredList({ signal }) {
  const list = asyncContent(async () => {
    /** @type {Page<Device>} */
    const { items } = await get("retired-devices", signal);
    const rows = items.map((device) => [
      h("a", { class: "tag", href: href("instruments", device.id) }, device.long_tag ?? device.tag ?? device.id),
      h("code", "", device.id),
      device.channel,
      h("time", "", formatDateTime(device.retired ?? device.last_heard)),
    ]);
    return rows.length
      ? [table(["Tag", "Id", "Channel", "Retired"], rows), exportRow("retired-devices")]
      : emptyState("No instrument was retired.");
  });
  return [heading("Points"), sections("retired"), h("div", "panel", list)];
}
