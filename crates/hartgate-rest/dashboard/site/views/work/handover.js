// The handover report for an area, to read, sign and print.

import { get, send, withQuery } from "../../base/api.js";
import { h, setChildren, updateChildren } from "../../base/dom.js";
import { pluralize } from "../../base/format.js";
import { poll } from "../../base/plant.js";
import { href, saveQuery } from "../../base/route.js";
import { session } from "../../base/session.js";
import { button, notify } from "../../components/controls.js";
import { exportButton } from "../../components/export.js";
import { confirmDialog } from "../../components/dialog.js";
import { field } from "../../components/form.js";
import { emptyState, errorLine, progress, warning } from "../../components/layout.js";
import { areaFilter, formatPlantTime } from "../../components/records.js";
import { reportSheet } from "./handover-report.js";

const REFRESH_SECONDS = 10;

/** Signs the report as it is on the screen. @param {HandoverReport} report */
function signDialog({ area, digest, items }) {
  const open = items.filter((point) => point.open_items.length).length;
  const fields = [
    field("name", "Your name", { required: true, value: session.name, attributes: { maxlength: 100 } }),
    field("capacity", "Signing for", { hint: "Such as commissioning or operations", attributes: { maxlength: 100 } }),
    field("comment", "Comment", { attributes: { maxlength: 500 } }),
  ];
  if (open) fields.push(field("with_open_items", "I sign with these open items", { type: "checkbox", required: true }));
  const body = [
    h("p", "", `You sign for ${pluralize(items.length, "point")}. The audit trail records your name and the time.`),
    open > 0 && warning(h("b", "", `There are open items at ${pluralize(open, "point")}.`)),
  ];
  const title = `Sign the handover of ${area ?? "the whole plant"}?`;
  return confirmDialog({ title, label: "Sign", body, fields }, (values) =>
    send("POST", "handover/signatures", { ...values, area, digest }),
  );
}

/** @param {import("../../base/route.js").Route} route */
export function handoverView({ query, signal }) {
  const signature = query.get("signature");
  const [error, setError] = errorLine();
  const content = h("div", "", emptyState(progress("Loading…")));
  const asOf = h("span");
  /** @type {HandoverReport | undefined} */
  let report;
  let shownState = "";
  let latestRead = 0;
  const area = areaFilter(query, () => {
    saveQuery(filter());
    report = undefined;
    shownState = "";
    setChildren(content, emptyState(progress("Loading…")));
    read().catch(setError);
  });
  const filter = () => ({ area: area.chosen(), signature });

  async function read() {
    const thisRead = ++latestRead;
    /** @type {HandoverReport} */
    const reply = await get(withQuery("handover", filter()), signal);
    if (thisRead !== latestRead) return;
    report = reply;
    area.offer(reply.areas);
    updateChildren(asOf, `As of ${formatPlantTime(reply.time, reply.time_zone)} (${reply.time_zone})`);
    const state = JSON.stringify([reply.digest, reply.signatures, reply.time_zone]);
    if (state !== shownState) setChildren(content, reportSheet(reply, signature != null, asOf));
    shownState = state;
  }
  async function sign() {
    if (!report) return notify("Wait until the report is shown.");
    await signDialog(report);
    await read();
  }
  async function printFresh() {
    await read();
    print();
  }

  poll(signal, REFRESH_SECONDS, read, setError);
  const present = h(
    "a",
    { href: withQuery(href("work", "handover"), { area: area.chosen() }) },
    "Show the plant as it is now",
  );
  const buttons = h(
    "div",
    "buttons",
    signature ? present : [area.element, button("Sign…", { role: "operator", kind: "primary" }, sign)],
    button("Print", {}, printFresh),
    exportButton("handover", filter),
  );
  return h("div", "printable", buttons, error, content);
}
