// Why instruments may be missing from the list: channels that are down, and searches that are not over.

import { h } from "../../base/dom.js";
import { pluralize, capitalize } from "../../base/format.js";
import { plant } from "../../base/plant.js";
import { href } from "../../base/route.js";
import { channelLink, panel, progress, table } from "../../components/layout.js";
import { statusLabel } from "../../components/symbol.js";

const CHECKS = [
  "The loop has power, with enough voltage left at the instrument’s terminals.",
  "The loop has 230 to 600 Ω of resistance. A bench supply needs a 250 Ω resistor in series.",
  "The modem is clipped across that resistor or across the instrument, not across the supply.",
  "The channel’s poll_addresses include the instrument’s. A single instrument is usually at 0.",
  "No more than one other master, such as a control system or a handheld, is on the loop.",
];

/** The channels whose first search is worth waiting for. A lone instrument usually has its loop to itself, and the
 * search beside it is slow on purpose. @param {Channel[]} channels */
function stillScanning(channels) {
  const searching = channels.filter((channel) => channel.state === "up" && channel.searching != null);
  const found = new Map(searching.map(({ name }) => [name, 0]));
  if (found.size) for (const { channel } of plant.devices.values()) found.set(channel, (found.get(channel) ?? 0) + 1);
  return searching.filter(({ name }) => found.get(name) !== 1);
}

export function channelNotices() {
  const channels = [...plant.channels.values()];
  const troubled = channels.filter((channel) => channel.reason || Object.keys(channel.troubles).length);
  const searching = stillScanning(channels);
  const trouble = (/** @type {Channel} */ { name, reason, troubles }) =>
    h(
      "p",
      "hindrance",
      statusLabel("unknown", ""),
      h(
        "span",
        "",
        "Channel ",
        channelLink(name),
        `: ${
          reason ??
          Object.entries(troubles)
            .map((pair) => pair.join(": "))
            .join("; ")
        }`,
      ),
    );
  return [
    troubled.slice(0, 3).map(trouble),
    troubled.length > 3 &&
      h(
        "p",
        "hindrance",
        h("a", { href: href("channels") }, `${pluralize(troubled.length - 3, "more channel")} in trouble`),
      ),
    searching.length > 0 &&
      h("p", "searching", `Still searching ${pluralize(searching.length, "channel")} for more instruments.`),
  ];
}

/** @param {Channel} channel */
function activity({ state: up, reason, searching }) {
  if (reason) return statusLabel("unknown", `${up === "up" ? "" : "Down: "}${capitalize(reason)}`);
  return searching == null
    ? "Nothing has answered yet. The search goes on."
    : progress(`Asking poll address ${searching}`);
}

export function firstStart() {
  const channels = [...plant.channels.values()];
  if (!channels.length) {
    const ways = [
      h("a", { href: `${href("channels")}?edit=1` }, "Add a channel"),
      " for each modem or other port through which the gateway reaches instruments. This needs the admin role. ",
      h("code", "", "hartgate demo"),
      " shows a simulated plant.",
    ];
    return panel("No channel is configured", h("p", "prose", ways));
  }
  return [
    panel(
      "No instrument has been found yet",
      table(
        ["Channel", "Port", "Activity"],
        channels.map((channel) => [channelLink(channel.name), channel.port, activity(channel)]),
      ),
    ),
    panel(
      "What to check on a wired loop",
      h(
        "ol",
        "prose",
        CHECKS.map((check) => h("li", "", check)),
      ),
    ),
  ];
}
