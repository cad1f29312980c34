// Loop checks, from one point to the next. Enter starts a check, and takes each of its three readings.

import { get, send, withQuery } from "../../base/api.js";
import { h, setChildren, updateChildren } from "../../base/dom.js";
import { formatDateTime, formatValue, sortedByName } from "../../base/format.js";
import { poll } from "../../base/plant.js";
import { href, saveQuery } from "../../base/route.js";
import { session } from "../../base/session.js";
import { button, notify } from "../../components/controls.js";
import { exportButton } from "../../components/export.js";
import { manualLoopPrompt } from "../../components/dialog.js";
import { field, fieldGrid, form } from "../../components/form.js";
import { emptyState, errorLine, panel, progress, row, smallText, table, warning } from "../../components/layout.js";
import { pointPath } from "../../components/point.js";
import { areaFilter, checkLabel } from "../../components/records.js";
import { statusLabel } from "../../components/symbol.js";
import { heldCurrent, readingForm, stepTable } from "./check-steps.js";

const HEADINGS = ["Point", "Range", "Loop check"];
const MAX_ROWS = 500;
const REFRESH_SECONDS = 3;
const SETTINGS_KEY = "hartgate.loop-checks";

const checkPath = (/** @type {string} */ tag) => `${pointPath(tag)}/loop-check`;
const isMine = (/** @type {LoopCheck | null} */ check) => check?.actor === (session.name ?? "anonymous");
const isOpen = (/** @type {LoopCheckPoint} */ { state }) => state !== "passed" && state !== "no_signal";

/** Why a point cannot be checked now, or "". @param {LoopCheckPoint} point */
function obstacle({ device, state, online }) {
  if (!device) return "This point has no instrument.";
  if (state === "no_signal") return "This instrument does not signal by its current, so it has no loop check.";
  return online ? "" : "This point’s instrument does not answer.";
}

/** What stays the same from point to point. All but the box about manual is kept while the tab is open. */
function settingFields() {
  const kept = [
    field("technician", "Done by", { attributes: { maxlength: 100, placeholder: session.name } }),
    field("witness", "Witness", { attributes: { maxlength: 100 } }),
    field("shown_in", "Scale of the display", {
      options: [
        ["process_value", "The instrument’s range"],
        ["percent", "Percent"],
        ["percent_square_root", "Percent, after a square root"],
        ["current", "mA"],
      ],
    }),
    field("tolerance", "Tolerance in % of span", { type: "number", value: 0.5, required: true, min: 0, max: 100 }),
  ];
  const texts = JSON.parse(sessionStorage.getItem(SETTINGS_KEY) ?? "{}");
  for (const { name, input } of kept) {
    input.value = texts[name] ?? input.value;
    input.addEventListener("input", () => {
      texts[name] = input.value;
      sessionStorage.setItem(SETTINGS_KEY, JSON.stringify(texts));
    });
  }
  return kept;
}

/** @param {LoopCheck} check */
const credits = ({ time, technician, actor, witness }) =>
  `${formatDateTime(time)}, by ${technician ?? actor}, ${witness ? `witnessed by ${witness}` : "without a witness"}`;

/** @param {LoopCheck} check */
function outcome({ point, passed, released }) {
  const result = `${point} has ${passed ? "passed" : "failed"}. `;
  if (released) return h("p", "", h("b", "", result), "Its loop is released, and can go back to automatic.");
  const advice = "Its loop is not released yet. The gateway goes on trying; keep the loop in manual.";
  return warning(h("b", "", result), advice);
}

/** @param {import("../../base/route.js").Route} route */
export function checksView({ query, signal }) {
  const [error, setError] = errorLine();
  const settings = settingFields();
  const manual = manualLoopPrompt();
  manual.field.element.append(smallText("This must hold for each loop that you start here."));
  const area = areaFilter(query, () => {
    /** @type {HTMLInputElement} */ (manual.field.input).checked = false;
    read().catch(setError);
  });
  const total = h("span", "total");
  const list = h("div", { class: "point-list" }, emptyState(progress("Loading…")));
  const news = h("div", { class: "prose", role: "status" });
  const current = h("div");
  let points = /** @type {LoopCheckPoint[]} */ ([]);
  let chosenTag = query.get("point");
  /** The point whose current this view has fixed. @type {string | null} */
  let heldTag = null;
  /** Grows when a request begins or ends, so that a list that was read meanwhile is not shown. */
  let revision = 0;
  let isBusy = false;
  let shownState = "";

  /** The first point after this one that still needs its check, and can have it now. @param {string | null} tag */
  function nextAfter(tag) {
    const start = points.findIndex((point) => point.tag === tag) + 1;
    const others = [...points.slice(start), ...points.slice(0, start)].filter((point) => point.tag !== tag);
    return others.find((point) => isOpen(point) && !obstacle(point) && !point.running);
  }

  /** @param {string | undefined} tag */
  function choose(tag) {
    if (heldTag || isBusy) return notify("Finish or cancel the check that is under way first.");
    chosenTag = tag ?? null;
    show(true);
  }

  /** Sends a step of a check, and shows where it leads.
   * @param {string} tag @param {string} method @param {string} path @param {object} [body] */
  async function act(tag, method, path, body) {
    isBusy = true;
    revision++;
    /** @type {LoopCheck | null} */
    const check = await send(method, path, body).finally(() => {
      isBusy = false;
      revision++;
    });
    const point = points.find((point) => point.tag === tag);
    heldTag = check?.current ? tag : null;
    if (signal.aborted) return releaseOnLeaving();
    if (point) point.running = heldTag ? check : null;
    setChildren(news, check?.id != null && outcome(check));
    if (point && check?.id != null) {
      point.latest = check;
      point.state = check.passed ? "passed" : "failed";
      if (check.passed) chosenTag = nextAfter(tag)?.tag ?? null;
    }
    show(true);
  }

  function releaseOnLeaving() {
    const tag = heldTag;
    if (!tag || isBusy) return;
    send("DELETE", checkPath(tag)).then(
      () => notify(`The check of ${tag} was cancelled, and its loop is released.`),
      () => notify(`${tag} may still be fixed. The gateway releases its loop within five minutes.`),
    );
  }

  /** @param {LoopCheckPoint} point @param {LoopCheck} check */
  function runningCheck({ tag }, check) {
    const cancel = button("Cancel and release", { role: "engineer" }, () => act(tag, "DELETE", checkPath(tag)));
    const record = (/** @type {number} */ shown) =>
      act(tag, "POST", `${checkPath(tag)}/readings`, { current: check.current, shown });
    const controls = isMine(check) ? readingForm(check, cancel, record) : h("div", "", h("div", "actions", cancel));
    return [heldCurrent(check), stepTable(check), controls];
  }

  /** @param {LoopCheckPoint} point */
  function idleCheck(point) {
    const { tag, latest, range, state } = point;
    const past = latest && [h("p", "prose", checkLabel(state), smallText(credits(latest))), stepTable(latest)];
    const skip = button("Next point", {}, () => choose(nextAfter(tag)?.tag));
    if (obstacle(point)) return [past, h("p", "prose", obstacle(point)), h("div", "", h("div", "actions", skip))];
    const layout = [
      h("p", "", `The current of ${tag} will be 4, 12 and 20 mA, whatever the process does.`),
      range?.transfer_function === 1 &&
        smallText("This instrument takes the square root. If the control system shows a flow, check in percent."),
    ];
    const options = { fields: [...settings, manual.field], layout, label: "Start the check", beside: skip };
    const start = form({ ...options, role: "engineer", working: "Fixing the current…" }, (values) => {
      const { technician, witness, shown_in, tolerance } = values;
      return act(tag, "POST", checkPath(tag), { technician, witness, shown_in, tolerance });
    });
    return [past, start];
  }

  function allDone() {
    if (!points.length) return emptyState("There are no points here.");
    if (points.some(isOpen)) return emptyState("No further point can be checked now. Choose one from the list.");
    const report = h(
      "a",
      { href: withQuery(href("work", "handover"), { area: area.chosen() }) },
      "Open the handover report",
    );
    return emptyState("Every loop here is checked. ", report);
  }

  /** @param {LoopCheckPoint} point */
  function pointRow(point) {
    const { tag, range, running, state, device, online } = point;
    const cells = [
      button(tag, { name: `Choose ${tag}` }, () => choose(tag)),
      formatValue(range),
      running
        ? statusLabel("function_check", `At ${running.current} mA`)
        : [checkLabel(state), !online && smallText(device ? "Offline" : "Vacant")],
    ];
    return row(HEADINGS, cells, tag === chosenTag ? "present" : "");
  }

  /** @param {boolean} moveFocus */
  function show(moveFocus) {
    saveQuery({ area: area.chosen(), point: chosenTag });
    const at = points.findIndex((point) => point.tag === chosenTag);
    const first = Math.max(0, Math.min(at - MAX_ROWS / 2, points.length - MAX_ROWS));
    const rows = points.slice(first, first + MAX_ROWS).map(pointRow);
    updateChildren(list, rows.length ? table(HEADINGS, h("tbody", "", rows), "") : null);
    const loops = points.filter(({ state }) => state !== "no_signal");
    updateChildren(total, `${loops.filter((point) => !isOpen(point)).length} of ${loops.length} loops have passed`);

    const point = points[at];
    // The form is built again only if it must be, since it may hold what is being typed.
    const state = JSON.stringify(
      point ? { ...point, running: point.running?.time } : [points.length, points.some(isOpen)],
    );
    if (state !== shownState) {
      shownState = state;
      const title = point && /** @type {const} */ ([point.tag, h("span", "about", formatValue(point.range))]);
      const content = point && (point.running ? runningCheck(point, point.running) : idleCheck(point));
      setChildren(current, title ? panel([...title], ...content) : h("div", "panel", allDone()));
    }
    if (!moveFocus) return;
    /** @type {HTMLElement | null} */ (current.querySelector("input, button, a"))?.focus();
    const chosenRow = list.querySelector(".present");
    if (chosenRow instanceof HTMLElement) list.scrollTop = chosenRow.offsetTop - list.clientHeight / 2;
  }

  async function read() {
    const asked = { area: area.chosen(), revision };
    /** @type {{items: LoopCheckPoint[], areas: string[]}} */
    const reply = await get(withQuery("loop-checks/status", { area: asked.area }), signal);
    if (isBusy || asked.revision !== revision || asked.area !== area.chosen()) return;
    area.offer(reply.areas);
    points = sortedByName(reply.items, (point) => point.tag);
    const held = points.find((point) => point.tag === heldTag);
    if (heldTag && !held) {
      releaseOnLeaving();
      heldTag = null;
    } else if (held && !held.running) {
      setChildren(news, warning(`The check of ${heldTag} has ended before its last reading, and was not recorded.`));
      heldTag = null;
    }
    if (!points.some((point) => point.tag === chosenTag))
      chosenTag = (points.find((point) => isMine(point.running)) ?? nextAfter(null))?.tag ?? null;
    show(false);
  }

  poll(signal, REFRESH_SECONDS, read, setError);
  signal.addEventListener("abort", releaseOnLeaving);
  // A key that is held down must not start the next point's check.
  current.addEventListener("keydown", (event) => {
    if (event.repeat && event.key === "Enter") event.preventDefault();
  });
  const save = [
    exportButton("loop-checks/status", () => ({ area: area.chosen() })),
    exportButton("loop-checks", undefined, "Export all records"),
  ];
  const setup = h("div", "prose setup", manual.warning, fieldGrid([...settings, manual.field]));
  return [
    error,
    h("div", "panel", h("div", "filters", area.element, total, save), setup),
    h("div", "columns checks", h("div", "", news, current), h("div", "panel", list)),
  ];
}
