// The daily round: everything that needs a look today, by topic.

import { get, withQuery } from "../../base/api.js";
import { h, updateChildren } from "../../base/dom.js";
import { capitalize, formatCount, formatDateTime } from "../../base/format.js";
import { poll } from "../../base/plant.js";
import { href, saveQuery } from "../../base/route.js";
import { button } from "../../components/controls.js";
import { exportButton } from "../../components/export.js";
import { field } from "../../components/form.js";
import { emptyState, errorLine, panel, progress, smallText, table } from "../../components/layout.js";

const REFRESH_SECONDS = 15;
const FIRST_ROWS = 10;
const MAX_ROWS = 500;

/** @type {[string, string][]} */
const PERIODS = [
  ["0", "Today"],
  ["1", "Yesterday"],
  ["3", "3 days ago"],
  ["7", "A week ago"],
];

/** Each topic's title, the heading of its times if it has any, and the instrument's tab on which to deal with it.
 * @type {Record<string, {title: string, time?: string, tab?: string}>} */
const TOPICS = {
  new: { title: "New", time: "Last time", tab: "events" },
  worst_actor: { title: "Worst actors of the week", time: "Last alarm", tab: "events" },
  poor_communication: { title: "Poor communication", time: "Since" },
  fixed: { title: "Left with a fixed current", time: "Since", tab: "procedures" },
  simulated: { title: "Left simulated" },
  not_write_protected: { title: "Not write-protected", tab: "configuration" },
  differs_from_index: { title: "Different from the index", tab: "configuration" },
  low_battery: { title: "Low batteries", time: "Read", tab: "wireless" },
  calibration_due: { title: "Calibrations due", tab: "calibration" },
};

/** @param {RoundFinding} finding */
function address({ topic, device, point, channel }) {
  const { tab } = TOPICS[topic];
  if (device) return tab ? href("instruments", device, tab) : href("instruments", device);
  if (point) return href("points", point);
  return channel ? href("channels", channel) : href("alarms");
}

/** @param {RoundFinding} finding */
function cells(finding) {
  const { topic, name, detail, count, time, area, criticality } = finding;
  return [
    h("a", { class: "tag", href: address(finding) }, name),
    [capitalize(detail), topic === "new" && count != null && count > 1 && smallText(`${formatCount(count)} times`)],
    [area, criticality && smallText(`${capitalize(criticality)} criticality`)],
    ...(TOPICS[topic].time ? [time && h("time", "", formatDateTime(time))] : []),
  ];
}

/** A topic's count at the top of the page, and its panel.
 * @param {string} topic @param {() => Record<string, string>} filter */
function topicSection(topic, filter) {
  const { title, time } = TOPICS[topic];
  const headings = ["Concerns", "Finding", "Area", ...(time ? [time] : [])];
  const list = h("div");
  const count = h("b");
  const total = h("span", "total");
  const toggle = button("Show all", {}, () => {
    isExpanded = !isExpanded;
    show(findings);
  });
  const save = exportButton("round", () => ({ ...filter(), topic }));
  const element = panel([title, h("div", "buttons", total, toggle, save)], list);
  const tile = h("button", { onclick: () => element.scrollIntoView() }, count, h("span", "", title));
  let findings = /** @type {RoundFinding[]} */ ([]);
  let isExpanded = false;

  /** @param {RoundFinding[]} own */
  function show(own) {
    findings = own;
    const shown = findings.slice(0, isExpanded ? MAX_ROWS : FIRST_ROWS);
    element.hidden = !findings.length;
    toggle.hidden = findings.length <= FIRST_ROWS;
    toggle.textContent = isExpanded ? "Show fewer" : "Show more";
    tile.className = findings.length ? "tile normal" : "tile none";
    updateChildren(count, formatCount(findings.length));
    updateChildren(total, shown.length < findings.length && `${shown.length} of ${formatCount(findings.length)}`);
    updateChildren(list, table(headings, shown.map(cells), "stacks"));
  }
  return { topic, tile, element, show };
}

/** @param {import("../../base/route.js").Route} route */
export function dailyRound({ query, signal }) {
  const chosenArea = query.get("area") ?? "";
  const area = field("area", "Area", { options: [[chosenArea, chosenArea || "All areas"]] });
  const chosenDays = PERIODS.find(([days]) => days === query.get("days"))?.[0] ?? "1";
  const days = field("days", "New since", { options: PERIODS, value: chosenDays });
  const filter = () => ({ area: area.input.value, days: days.input.value });
  const sections = Object.keys(TOPICS).map((topic) => topicSection(topic, filter));
  const [error, setError] = errorLine();
  const since = h("span", "total");
  const note = h("div", "panel", emptyState(progress("Loading…")));
  const content = h(
    "div",
    { class: "round", hidden: true },
    h(
      "div",
      { class: "tiles", role: "group", "aria-label": "Findings by topic" },
      sections.map((section) => section.tile),
    ),
    sections.map((section) => section.element),
  );

  /** @param {string[]} names */
  function showAreas(names) {
    const { value } = area.input;
    const options = [...new Set([...names, value])].filter(Boolean).map((name) => h("option", { value: name }, name));
    updateChildren(area.input, h("option", { value: "" }, "All areas"), options);
    area.input.value = value;
  }

  let latest = 0;
  async function read() {
    const readId = ++latest;
    /** @type {Round} */
    const round = await get(withQuery("round", filter()), signal);
    if (readId !== latest) return;
    showAreas(round.areas);
    updateChildren(since, `From ${formatDateTime(round.since)}`);
    for (const { topic, show } of sections) show(round.items.filter((finding) => finding.topic === topic));
    content.hidden = false;
    note.hidden = round.items.length > 0;
    updateChildren(note, emptyState("Nothing needs a look today."));
  }
  for (const { input } of [area, days])
    input.addEventListener("input", () => {
      saveQuery(filter());
      read().then(() => setError(null), setError);
    });
  poll(signal, REFRESH_SECONDS, read, setError);
  const filters = h("div", "filters", area.element, days.element, since, exportButton("round", filter));
  return [h("div", "panel", filters), error, content, note];
}
