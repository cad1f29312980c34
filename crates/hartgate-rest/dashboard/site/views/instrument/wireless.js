// An instrument's radio side.

import { h, updateChildren } from "../../base/dom.js";
import { plant } from "../../base/plant.js";
import { exportRow } from "../../components/export.js";
import { panel } from "../../components/layout.js";
import { wirelessForms } from "../../components/wireless-forms.js";
import { moduleStatus, radioHealth } from "../../components/wireless-status.js";

/** @param {import("./index.js").Instrument} instrument */
export function wireless({ device, name, path, writing, watch, signal }) {
  if (!device.wireless) return panel("WirelessHART", "This instrument has no radio that the gateway knows of.");
  const isModule = plant.channels.get(device.channel)?.kind === "m1100s";
  const status = h("div");
  watch((now) =>
    updateChildren(
      status,
      isModule
        ? moduleStatus(now)
        : now.wireless && [
            ...radioHealth(now.wireless),
            !!now.wireless.neighbours?.length && exportRow(`devices/${encodeURIComponent(now.id)}/neighbours`),
          ],
    ),
  );
  return [
    panel("WirelessHART", status),
    wirelessForms({ name, path: () => path, writing, onBattery: !isModule, signal }),
  ];
}
