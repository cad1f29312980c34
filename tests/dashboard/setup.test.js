// The first ten minutes: from an empty data directory to an admin, a channel and a value, with no file.

import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { test } from "node:test";
import {
  DESKTOP,
  Gateway,
  PASSWORD,
  PHONE,
  assertAccessible,
  eventually,
  follow,
  launch,
  press,
  see,
  simulate,
  visit,
} from "./harness.js";

async function assertFitsBothWidths(page) {
  for (const size of [PHONE, DESKTOP]) {
    await page.setViewportSize(size);
    await assertAccessible(page);
  }
}

test("an empty data directory gets an admin, a channel and a value, with no file", async (t) => {
  const loop = await simulate(1, 1, "", ["--baud", "9600"]);
  const [, port] = /port = "(.*)"/.exec(loop.config);
  const gateway = await Gateway.startWithoutFile(["run", "--anonymous", "none"]);
  const browser = await launch();
  t.after(() => Promise.all([browser.close(), gateway.stop(), loop.stop()]));

  const page = await visit(browser, gateway);
  await page.getByText("No account yet?").click();
  await see(page, "its log gives a link");
  const [link] = /http\S+#\/setup\S+/.exec(gateway.log);
  await page.goto(link);
  await see(page, "At least 8 characters");
  await page.getByLabel("Name").fill("chief");
  await page.getByLabel("Password").fill(PASSWORD);
  await page.getByLabel("The same again").fill("another");
  await press(page, "Create the admin");
  await see(page, "The two passwords differ");
  await assertFitsBothWidths(page);
  await page.getByLabel("The same again").fill(PASSWORD);
  await press(page, "Create the admin");

  // A pseudo-terminal is not among the machine's ports, so the test puts it on the list.
  await page.route("**/api/v1/ports", async (route) => {
    const { items } = await (await route.fetch()).json();
    await route.fulfill({ json: { items: [...items, { port, channel: null }] } });
  });
  await follow(page, "Add a channel");
  await page.getByLabel("Serial ports of the gateway").selectOption(port);
  await page.getByLabel("Speed in baud").fill("9600");
  await page.getByLabel("Poll addresses").fill("64");
  await page.getByLabel("Further settings").fill('frame_gap = "1s"');
  await press(page, "Test scan");
  await page.locator('[name="poll_addresses"][aria-invalid]').waitFor();
  await page.getByLabel("Poll addresses").fill("0");
  // A busy machine can make the one reply to a probe too late.
  await eventually("the scan finds the instrument", async () => {
    await press(page, "Test scan");
    await page.locator("button:not([aria-busy])", { hasText: "Test scan" }).waitFor();
    return page.getByText("Found 1 instrument.").isVisible();
  });
  await see(page, /T-101/);
  await assertFitsBothWidths(page);
  await press(page, "Add the channel");
  await see(page, "1 of 1 online");
  await follow(page, "Plant");
  await page.locator(".instruments tbody tr", { hasText: /T-101/ }).locator(".value.good", { hasText: /\d/ }).waitFor();

  await follow(page, "Channels");
  await follow(page, "loop1");
  await press(page, "Settings");
  await page.getByLabel("Writes to instruments").selectOption("refused");
  await press(page, "Save");
  await follow(page, "loop1");
  await see(page, "Refused: it is read-only");
  await press(page, "Settings");
  await press(page, "Remove");
  await press(page.getByRole("dialog"), "Remove");
  await see(page, "No channel is configured");
  await follow(page, "Audit trail");
  await see(page, /was changed: read_only from false to true/);

  await page.goto(link);
  await see(page, "the link no longer works");
  assert.deepEqual(readdirSync(gateway.folder), ["data"]);
  assert.deepEqual(
    page.errors.filter((error) => !error.includes("status of 422")),
    [],
  );
});
