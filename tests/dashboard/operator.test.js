// An operator on the demo, whose TT-402 fails 110 s after the start, and again every five minutes.

import assert from "node:assert/strict";
import { test } from "node:test";
import { Gateway, assertAccessible, follow, launch, press, see, signIn, visit } from "./harness.js";

test("an operator sees a failure, finds its cause and acknowledges it", async (t) => {
  const gateway = await Gateway.start(["demo"]);
  const browser = await launch();
  t.after(() => Promise.all([browser.close(), gateway.stop()]));
  gateway.addUser("olga", "operator");
  const page = await visit(browser, gateway);
  // A machine so busy that it misses one failure gets the next.
  page.setDefaultTimeout(450_000);

  await page
    .locator(".instruments tbody tr:not(.spacer)")
    .first()
    .filter({ hasText: /Failure.*TT-402.*Bad/ })
    .waitFor();
  await follow(page, "TT-402");
  const diagnostics = page.locator("section", { has: page.getByRole("heading", { name: "Diagnostics" }) });
  await see(diagnostics, "Its electronics are defective");
  await page.locator('.chart path.bad[d^="M"]').waitFor({ state: "attached" });
  await assertAccessible(page);

  await page.getByRole("link", { name: /^Alarms/ }).click();
  const alarm = page.getByRole("row").filter({ hasText: /^Failure.*TT-402/ });
  await alarm.getByRole("button", { name: "Acknowledge" }).click({ force: true });
  await see(page.locator(".notices"), "This needs the operator role. Sign in first.");
  await signIn(page, "olga");
  await assertAccessible(page);
  await press(alarm, "Acknowledge");
  await see(page, "Acknowledged.");
  await follow(page, "History");
  await see(alarm, "Check the sensor");

  await follow(page, "Active");
  await press(page.getByRole("row").filter({ hasText: /^Maintenance required.*FV-201/ }), "Shelve");
  await page.getByLabel("Comment").fill("Ordered a new seal");
  await press(page.getByRole("dialog"), "Shelve");
  await page.getByRole("dialog").waitFor({ state: "detached" });
  await follow(page, "Shelved");
  await see(page, /Shelved by olga until .*Ordered a new seal/);

  await follow(page, "Active");
  await see(page.getByRole("table"), "FT-602");
  await page.getByLabel("Select all").check();
  await press(page, "Acknowledge selected");
  await press(page.getByRole("dialog"), "Acknowledge");
  await page.getByRole("dialog").waitFor({ state: "detached" });

  await follow(page, "Audit trail");
  await see(page, "The chain verifies");
  await page.getByLabel("Instrument").fill("XX-000");
  await press(page, "Show");
  await see(page.locator(".field .error"), "No instrument has");
  // Only Chromium logs a request's error status.
  if (browser.browserType().name() === "chromium") assert.match(page.errors.pop(), /404/);
  await page.getByLabel("Instrument").clear();
  await page.getByLabel("Event").selectOption("alarm_acknowledged");
  await page.getByLabel("By", { exact: true }).fill("olga");
  await press(page, "Show");
  await page.getByRole("table").filter({ hasText: "FT-602", hasNotText: "Alarm raised" }).waitFor();
  await see(page.getByRole("table"), "TT-402");
  assert.deepEqual(page.errors, []);
});
