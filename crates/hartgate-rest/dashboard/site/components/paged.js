// A list that the gateway gives a page at a time, newest first.

import { get, withQuery } from "../base/api.js";
import { h } from "../base/dom.js";
import { button } from "./controls.js";
import { exportButton } from "./export.js";
import { emptyState, asyncContent, table } from "./layout.js";

/** @typedef {Parameters<typeof withQuery>[1]} Query */

/** @template T @param {string} path @param {() => Query | Promise<Query>} filter
 * @param {{headings: string[], none: string, kind?: string, hasOwnExport?: boolean}} look
 * @param {(item: T) => HTMLElement} toRow */
export function pagedTable(path, filter, { headings, none, kind, hasOwnExport }, toRow) {
  return asyncContent(async () => {
    const parameters = await filter();
    const body = h("tbody");
    const older = button("Show older", {}, loadMore);
    const actions = h("div", "actions", older, !hasOwnExport && exportButton(path, () => parameters));
    /** @type {string | null | undefined} */
    let cursor = parameters.cursor?.toString();
    async function loadMore() {
      /** @type {Page<T>} */
      const page = await get(withQuery(path, { ...parameters, limit: 50, cursor }));
      body.append(...page.items.map(toRow));
      cursor = page.next;
      older.hidden = !cursor;
      actions.hidden = !cursor && Boolean(hasOwnExport);
    }
    await loadMore();
    return body.children.length ? [table(headings, body, kind), actions] : emptyState(none);
  });
}
