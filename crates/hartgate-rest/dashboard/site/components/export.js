// The button that saves a list as a CSV file.

import { download } from "../base/api.js";
import { h } from "../base/dom.js";
import { button } from "./controls.js";

/** @typedef {Parameters<typeof download>[1]} Query */

/** The gateway writes the file, so it holds the whole list and not only the rows on the screen.
 * @param {string | (() => string)} list The list's path in the API.
 * @param {() => Query} [filter] The filters in force when it is pressed. @param {string} [label] */
export function exportButton(list, filter = () => ({}), label = "Export CSV") {
  return button(label, {}, () => {
    const path = typeof list === "string" ? list : list();
    const name = decodeURIComponent(path).replace(/[^\p{L}\p{N}_-]+/gu, "-");
    return download(`${path}.csv`, filter(), `${name}.csv`);
  });
}

/** The same in a row of its own, for the foot of a list. @param {string} path @param {() => Query} [filter] */
export const exportRow = (path, filter) => h("div", "actions", exportButton(path, filter));
