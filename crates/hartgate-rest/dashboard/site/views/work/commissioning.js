// Commissioning: the instrument list is imported, written to the instruments, and compared with them.

import { h } from "../../base/dom.js";
import { panel } from "../../components/layout.js";
import { listImport } from "../../components/list-import.js";
import { listReport } from "../../components/list-report.js";
import { jobPanel } from "./commissioning-job.js";
import { changesPanel } from "./commissioning-preview.js";

/** @param {import("../../base/route.js").Route} route */
export function commissioningView({ signal }) {
  let wasRunning = false;
  const report = listReport("4. The plant against its list", signal);
  const job = jobPanel("3. Follow the job", signal, (isRunning) => {
    if (isRunning === wasRunning) return;
    wasRunning = isRunning;
    changes.setRunning(isRunning);
    // The report's own polling shows a failure.
    report.refresh().catch(() => {});
  });
  const changes = changesPanel("2. Check the changes, and write them", signal, job.follow);
  const imported = () => Promise.all([changes.reload(), report.refresh()]);
  const list = panel("1. Import the instrument list", listImport(imported));
  return h("div", "commissioning", list, changes.element, job.element, report);
}
