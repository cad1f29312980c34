// The destinations to which alarms are sent, and a test message for each.

import { get, send } from "../../base/api.js";
import { h, updateChildren } from "../../base/dom.js";
import { capitalize, formatDateTime, humanize, pluralize } from "../../base/format.js";
import { poll } from "../../base/plant.js";
import { button, notify } from "../../components/controls.js";
import { messageDialog } from "../../components/dialog.js";
import { exportRow } from "../../components/export.js";
import { emptyState, errorLine, panel, progress, smallText, table } from "../../components/layout.js";

const REFRESH_SECONDS = 3;
const FORMATS = { email: "E-mail", teams: "Microsoft Teams", json: "Webhook" };

/** @param {string} name */
async function sendTest(name) {
  notify(`Sending a test message to ${name}…`);
  const { delivered, error } = await send("POST", `notifications/${encodeURIComponent(name)}/test`, {});
  if (delivered) return notify(`The server of ${name} took the test message.`);
  notify(`The test message to ${name} failed.`);
  messageDialog(`The test message to ${name} failed`, `${capitalize(error)}.`);
}

/** @param {Destination} destination */
const filters = ({ kinds, areas, min_criticality: criticality }) => [
  kinds.length ? kinds.map(humanize).join(", ") : "All kinds",
  areas.length > 0 && smallText(`In ${areas.join(", ")}`),
  criticality && smallText(`Criticality ${criticality}${criticality === "high" ? "" : " or higher"}`),
];

/** @param {Destination} destination */
const state = ({ error, waiting, last_sent: lastSent }) => [
  error && h("div", "error", capitalize(error)),
  lastSent ? `Last sent ${formatDateTime(lastSent)}` : "No alarm sent yet",
  waiting > 0 && smallText(`${pluralize(waiting, "change")} waiting`),
];

/** @param {Destination} destination */
function cells(destination) {
  const { name, format, server, recipients } = destination;
  const test = button("Send a test", { role: "admin", name: `Send a test to ${name}` }, () => sendTest(name));
  return [
    [h("b", "", name), smallText(`${FORMATS[format]} through ${server}`)],
    recipients.join(", "),
    filters(destination),
    state(destination),
    h("div", "buttons", test),
  ];
}

/** @param {AbortSignal} signal */
export function notifications(signal) {
  const list = h("div", "", emptyState(progress("Loading…")));
  const [error, setError] = errorLine();
  async function read() {
    /** @type {Page<Destination>} */
    const { items } = await get("notifications", signal);
    updateChildren(
      list,
      items.length
        ? [table(["Destination", "Recipients", "Alarms", "State", ""], items.map(cells)), exportRow("notifications")]
        : emptyState(
            "Nobody is told of alarms yet. To send them by e-mail, to Teams or to a webhook, add a ",
            h("code", "", "[[notify]]"),
            " table to the gateway’s configuration file.",
          ),
    );
  }
  poll(signal, REFRESH_SECONDS, read, setError);
  return panel("Notifications", error, list);
}
