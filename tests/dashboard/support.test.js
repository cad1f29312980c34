// The downloads for a bug report.

import assert from "node:assert/strict";
import { test } from "node:test";
import { buffer } from "node:stream/consumers";
import { Gateway, PHONE, assertAccessible, launch, press, see, signIn, simulate, visit } from "./harness.js";

async function save(page, label) {
  const [download] = await Promise.all([page.waitForEvent("download"), press(page, label)]);
  const content = await buffer(await download.createReadStream());
  return [download.suggestedFilename(), content.subarray(0, 4).toString("hex")];
}

test("anyone downloads a channel's trace, and an admin the support bundle", async (t) => {
  const loop = await simulate(1, 1, 'poll_addresses = "0"');
  const gateway = await Gateway.start(["run"], loop.config);
  const browser = await launch();
  t.after(() => Promise.all([browser.close(), gateway.stop(), loop.stop()]));
  gateway.addUser("ada", "admin");

  // In this language, an export of CSV would get a further parameter.
  const page = await visit(browser, gateway, "channels/loop1", { viewport: PHONE, locale: "de-DE" });
  assert.deepEqual(await save(page, "Download for Wireshark"), ["loop1.pcapng", "0a0d0d0a"]);
  await assertAccessible(page);

  await page.goto(`${gateway.url}/#/admin/support`);
  await signIn(page, "ada");
  await see(page, "It holds no passwords");
  assert.deepEqual(await save(page, "Download support bundle"), ["hartgate-support.zip", "504b0304"]);
  await assertAccessible(page);
  assert.deepEqual(page.errors, []);
});
