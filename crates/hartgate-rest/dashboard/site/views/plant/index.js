// The plant: how many instruments are in each state, and all of them, worst first.

import { setChildren, h, updateChildren } from "../../base/dom.js";
import { pluralize, formatCount, sortedByName } from "../../base/format.js";
import { isNotYetRead, onPlantUpdate, plant } from "../../base/plant.js";
import { saveQuery } from "../../base/route.js";
import { exportButton } from "../../components/export.js";
import { field } from "../../components/form.js";
import { emptyState, heading } from "../../components/layout.js";
import { HEALTH, WORST_FIRST, healthSymbol } from "../../components/symbol.js";
import { firstStart, channelNotices } from "./notices.js";
import { instrumentTable } from "./table.js";

/** A text without letter case and separators, so that "tt402" finds TT-402. @param {string} text */
const searchForm = (text) => text.toLowerCase().replace(/[-_./\s]/g, "");

/** The state under which an instrument is counted. One that is not yet read has none. @param {DeviceSummary} device */
const countedHealth = (device) => (isNotYetRead(device) ? null : device.health);

/** @param {import("../../base/route.js").Route} route */
export function plantView({ query, signal }) {
  const filter = Object.fromEntries(
    ["search", "area", "channel", "health"].map((name) => [name, query.get(name) ?? ""]),
  );
  const search = field("search", "Search", {
    type: "search",
    value: filter.search,
    attributes: { placeholder: "Tag, service or id" },
  });
  const area = field("area", "Area", { options: [] });
  const channel = field("channel", "Channel", { options: [] });
  const total = h("span", "total");
  const notes = h("div");
  const noMatch = h("div");
  const list = instrumentTable(signal);
  const tiles = WORST_FIRST.map((health) => {
    const count = h("b", "live");
    const onclick = () => setFilter("health", filter.health === health ? "" : health);
    return {
      health,
      count,
      element: h("button", { onclick }, healthSymbol(health), count, h("span", "", HEALTH[health].label)),
    };
  });
  const filters = h(
    "div",
    { class: "filters", role: "search" },
    search.element,
    area.element,
    channel.element,
    total,
    exportButton("devices", () => filter),
  );
  const content = h(
    "div",
    "",
    h(
      "div",
      { class: "tiles", role: "group", "aria-label": "Filter by health" },
      tiles.map((tile) => tile.element),
    ),
    h("div", "panel", filters, list.element, noMatch),
  );
  let revision = -1;
  let sorted = /** @type {DeviceSummary[]} */ ([]);

  /** @param {string} name @param {string} value */
  function setFilter(name, value) {
    filter[name] = value;
    saveQuery(filter);
    applyFilters();
  }
  for (const { name, input } of [search, area, channel])
    input.addEventListener("input", () => setFilter(name, input.value));

  function applyFilters() {
    const terms = filter.search.split(/\s+/).map(searchForm).filter(Boolean);
    const found = (/** @type {DeviceSummary} */ { tag, short_tag, descriptor, id, area }) =>
      terms.every((term) =>
        [tag, short_tag, descriptor, id, area].some((text) => searchForm(text ?? "").includes(term)),
      );
    const within = sorted.filter(
      (device) =>
        (!filter.area || device.area === filter.area) &&
        (!filter.channel || device.channel === filter.channel) &&
        found(device),
    );
    for (const { health, count, element } of tiles) {
      const number = within.filter((device) => countedHealth(device) === health).length;
      updateChildren(count, formatCount(number));
      element.className = `tile ${number ? health : "none"}`;
      element.ariaPressed = String(filter.health === health);
    }
    const chosen = within.filter((device) => !filter.health || countedHealth(device) === filter.health);
    const notYetRead = within.filter(isNotYetRead).length;
    updateChildren(
      total,
      chosen.length < sorted.length && `${formatCount(chosen.length)} of `,
      pluralize(sorted.length, "instrument"),
      notYetRead > 0 && `, ${formatCount(notYetRead)} not yet read`,
    );
    setChildren(noMatch, !chosen.length && emptyState("No instrument matches these filters."));
    list.show(chosen);
  }

  /** @param {import("../../components/form.js").Field} choice @param {string} all @param {(string | null)[]} names */
  function setOptions({ name, input }, all, names) {
    const known = sortedByName(
      [...new Set([...names, filter[name]])].flatMap((name) => name || []),
      String,
    );
    updateChildren(
      input,
      h("option", { value: "" }, all),
      known.map((value) => h("option", { value }, value)),
    );
    input.value = filter[name];
  }

  onPlantUpdate(signal, () => {
    content.hidden = !plant.devices.size;
    updateChildren(notes, plant.devices.size ? channelNotices() : firstStart());
    if (revision === plant.revision) return list.update();
    revision = plant.revision;
    const named = sortedByName([...plant.devices.values()], (device) => device.tag);
    sorted = [...WORST_FIRST, null].flatMap((health) => named.filter((device) => countedHealth(device) === health));
    setOptions(
      area,
      "All areas",
      sorted.map((device) => device.area),
    );
    setOptions(channel, "All channels", [...plant.channels.keys()]);
    applyFilters();
  });
  return [heading("Plant"), notes, content];
}
