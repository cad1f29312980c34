// Trying a modem's settings before they are saved.

import { Problem, streamSteps } from "../../base/api.js";
import { h, setChildren } from "../../base/dom.js";
import { NO_VALUE, capitalize, pluralize } from "../../base/format.js";
import { button } from "../../components/controls.js";
import { panel, progress, table } from "../../components/layout.js";

const NOTHING_FOUND =
  "No instrument answered. Check that the loop has power and 230 to 600 Ω of resistance, and that the modem is " +
  "across that resistor or across the instrument.";

/** @param {ScanProgress} step */
function status({ done, searching, instruments, problem }) {
  if (!done) return progress(searching == null ? "Reading the instruments" : `Asking poll address ${searching}`);
  if (problem) return h("span", { class: "error", role: "alert" }, capitalize(problem));
  const found = instruments.length ? `Found ${pluralize(instruments.length, "instrument")}.` : NOTHING_FOUND;
  return h("span", { role: "status" }, found);
}

/** @param {ScanProgress["instruments"]} instruments */
const foundTable = (instruments) =>
  table(
    ["Tag", "Poll address", "Manufacturer", "Id"],
    instruments.map(({ tag, poll_address, manufacturer, id }) => [
      h("b", "", tag ?? NO_VALUE),
      poll_address ?? NO_VALUE,
      manufacturer ?? NO_VALUE,
      id,
    ]),
  );

/** A panel that is empty until a scan runs. @param {AbortSignal} signal */
export function testScan(signal) {
  const element = h("div");
  let running = new AbortController();
  const stop = () => running.abort();

  /** @param {ChannelSettings} settings */
  async function run(settings) {
    running = new AbortController();
    const ended = AbortSignal.any([signal, running.signal]);
    const stopButton = button("Stop", {}, stop);
    const state = h("p", "prose");
    const list = h("div");
    setChildren(element);
    let isDone = false;
    try {
      const steps = /** @type {AsyncGenerator<any>} */ (streamSteps("POST", "test-scan", settings, ended));
      for await (const step of /** @type {AsyncGenerator<ScanProgress>} */ (steps)) {
        setChildren(state, status(step));
        setChildren(list, step.instruments.length > 0 && foundTable(step.instruments));
        isDone = step.done;
        if (element.firstChild) continue;
        setChildren(element, panel([`Test scan of ${settings.port}`, stopButton], state, list));
        element.scrollIntoView({ block: "nearest" });
      }
      if (!isDone) throw new Problem("The gateway ended the scan early.");
    } catch (error) {
      setChildren(state, "The scan was stopped.");
      if (!ended.aborted) throw error;
    } finally {
      stopButton.remove();
    }
  }
  return { element, run, stop };
}
