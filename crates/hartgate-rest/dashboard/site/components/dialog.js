// Modal dialogs.

import { h, newId } from "../base/dom.js";
import { formatSetting, humanize } from "../base/format.js";
import { field, form, fieldGrid } from "./form.js";
import { table, warning } from "./layout.js";

/** @import { Child } from "../base/dom.js" */
/** @import { Field, Values } from "./form.js" */

/** @param {string} title @param {Child[]} content */
export function openDialog(title, ...content) {
  const id = newId();
  const dialog = h("dialog", { "aria-labelledby": id }, h("h2", { id }, title), ...content);
  document.body.append(dialog);
  dialog.showModal();
  const closed = new Promise((done) => dialog.addEventListener("close", done)).then(() => dialog.remove());
  return { dialog, closed };
}

/** Shows a form in a dialog, and runs `act` on its values.
 * The dialog stays, with progress or the error, until that has succeeded.
 * @param {{title: string, label: string, body?: Child, fields?: Field[], working?: string}} question
 * @param {(values: Values) => Promise<unknown>} [act] @returns {Promise<boolean>} Whether it was done. */
export async function confirmDialog({ title, label, body, fields = [], working }, act) {
  let done = false;
  let pending = /** @type {Promise<unknown> | undefined} */ (undefined);
  // With nothing to fill in, a second Enter must not confirm.
  const cancel = h("button", { type: "button", autofocus: !fields.length, onclick: () => dialog.close() }, "Cancel");
  const content = form(
    { fields, label, working, layout: [h("div", "prose", body), fieldGrid(fields)], beside: cancel },
    async (values) => {
      cancel.disabled = true;
      pending = act?.(values) ?? Promise.resolve();
      await pending.finally(() => (cancel.disabled = false));
      done = true;
      dialog.close();
    },
  );
  const { dialog, closed } = openDialog(title, content);
  // The browser would choose a scrolling part of the text.
  fields[0]?.input.focus();
  dialog.addEventListener("cancel", (event) => {
    if (cancel.disabled) event.preventDefault();
  });
  await closed;
  // A second Escape closes the dialog in spite of preventDefault, so wait for a request that is still under way.
  await pending?.catch(() => {});
  return done;
}

/** @param {string} title @param {Child[]} content */
export function messageDialog(title, ...content) {
  const close = h("button", { class: "primary", onclick: () => dialog.close() }, "Close");
  const { dialog, closed } = openDialog(title, h("div", "prose", ...content), h("div", "actions", close));
  return closed;
}

/** @param {Change[]} changes @param {[string, string]} [sides] */
export const changeTable = (changes, sides = ["Before", "After"]) =>
  table(
    ["Field", ...sides],
    changes.map((change) => [
      humanize(change.field),
      formatSetting(change.field, change.old),
      h("b", "", formatSetting(change.field, change.new)),
    ]),
    "",
  );

/** The warning for whatever can move the loop current, and the box that must be ticked under it. */
export const manualLoopPrompt = () => ({
  warning: warning(
    h("b", "", "Put the control loop in manual first."),
    " This can move the loop current, and a controller or a trip would act on that.",
  ),
  field: field("manual", "The loop is in manual, or controls nothing", { type: "checkbox", required: true }),
});
