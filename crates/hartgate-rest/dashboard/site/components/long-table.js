// A table that shows its first rows, and more on request.

import { h } from "../base/dom.js";
import { formatCount } from "../base/format.js";
import { row, table } from "./layout.js";

const STEP = 500;

/** @template T @param {string[]} headings @param {T[]} items @param {(item: T) => import("../base/dom.js").Child[]} cells
 * @param {number} first How many to show at first. */
export function longTable(headings, items, cells, first) {
  const body = h("tbody");
  const more = h("button", { type: "button", onclick: () => show(STEP) });
  const foot = h("div", "actions", more);
  /** @param {number} count */
  function show(count) {
    const next = items.slice(body.rows.length, body.rows.length + count);
    body.append(...next.map((item) => row(headings, cells(item))));
    more.textContent = `Show more of the other ${formatCount(items.length - body.rows.length)}`;
    if (body.rows.length === items.length) foot.remove();
  }
  const element = h("div", "long-table", table(headings, body), foot);
  show(first);
  return element;
}
