// The support bundle, for a bug report.

import { downloadFile } from "../../base/api.js";
import { h } from "../../base/dom.js";
import { button } from "../../components/controls.js";
import { panel } from "../../components/layout.js";

export function support() {
  const save = () => downloadFile("support-bundle", "hartgate-support.zip");
  return panel(
    ["Support bundle", button("Download support bundle", { role: "admin" }, save)],
    h(
      "p",
      "prose",
      "One ZIP file with what a bug report needs: the version, the configuration, the recent log, the channels, " +
        "instruments and alarms, and each channel's latest frames.",
    ),
    h(
      "p",
      "prose",
      "It holds no passwords, tokens or keys. It does hold tags, values, user names and network addresses, so look " +
        "through it before you send it out of the plant. The gateway itself sends it nowhere.",
    ),
  );
}
