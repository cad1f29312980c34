// An instrument engineer's jobs, each on one screen.

import { heading, tabs } from "../../components/layout.js";
import { calibrationsView } from "./calibrations.js";
import { checksView } from "./checks.js";
import { handoverView } from "./handover.js";
import { commissioningView } from "./commissioning.js";
import { dailyRound } from "./round.js";

/** @typedef {import("../../base/route.js").Route} Route */

/** The name in the address, the title and the view of each job. The first is shown by default.
 * @type {[string, string, (route: Route) => import("../../base/dom.js").Child][]} */
const JOBS = [
  ["round", "Daily round", dailyRound],
  ["commissioning", "Commissioning", commissioningView],
  ["checks", "Loop checks", checksView],
  ["calibrations", "Calibrations", calibrationsView],
  ["handover", "Handover", handoverView],
];

/** @param {Route} route */
export function workView({ path: [tab, ...path], query, signal }) {
  const [shown, , build] = JOBS.find(([name]) => name === tab) ?? JOBS[0];
  return [
    heading("Work"),
    tabs(
      "Work",
      ["work"],
      JOBS.map(([name, title]) => [name, title]),
      shown,
    ),
    ...[build({ path, query, signal })].flat(2),
  ];
}
