// Loop checks, calibrations and the handover report, each done as its user would.

import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import {
  Gateway,
  PHONE,
  assertAccessible,
  eventually,
  follow,
  launch,
  press,
  see,
  signIn,
  simulate,
  visit,
} from "./harness.js";

const MARKUP = "<img src=x onerror=alert(1)>";
let browser, gateway, simulator, tags, page;

before(async () => {
  const keys = 'baud = 9600\npoll_addresses = "0"\nframe_gap = "500ms"';
  simulator = await simulate(2, 1, keys, ["--baud", "9600"]);
  [gateway, browser] = await Promise.all([
    Gateway.start(["run"], `time_zone = "Asia/Tokyo"\n${simulator.config}`),
    launch(),
  ]);
  gateway.addUser("ada", "engineer");
  tags = await eventually("two points", async () => {
    const { items } = await gateway.rest("points");
    return items.length === 2 && items.map(({ tag }) => tag);
  });
  for (const tag of tags) {
    await gateway.settled(tag);
    await gateway.rest(`devices/${tag}`, "PATCH", { range: { lower: 0, upper: 8 } });
    await gateway.rest(`points/${tag}/details`, "PUT", { area: "Tank farm" });
  }
  page = await visit(browser, gateway, "work/checks");
  await signIn(page, "ada");
});
after(() => Promise.all([browser.close(), gateway.stop(), simulator.stop()]));

async function typeAndEnter(text) {
  await page.keyboard.type(text);
  await page.keyboard.press("Enter");
}

async function enterReading(current, text) {
  await see(page, `Fixed at ${current} mA by ada`);
  await typeAndEnter(text);
}

async function assertFitsAPhone() {
  const desktop = page.viewportSize();
  await page.setViewportSize(PHONE);
  await assertAccessible(page);
  await page.setViewportSize(desktop);
}

test("loop checks lead from point to point by the keyboard, and leaving the view releases the loop", async () => {
  await page.getByLabel("Witness").fill(MARKUP);
  await press(page, "Start the check");
  await see(page, "Confirm this first.");
  await page.getByLabel("The loop is in manual").check();
  await press(page, "Start the check");
  await enterReading(4, "0");
  await enterReading(12, "40");
  await see(page, "This is off by 450.000 %");
  await assertFitsAPhone();
  await page.getByLabel("The control system shows").fill("");
  await enterReading(12, "4,01");
  await enterReading(20, "8");
  await see(page, `${tags[0]} has passed.`);

  await page.keyboard.press("Enter");
  await see(page, "Fixed at 4 mA by ada");
  await follow(page, "Handover");
  await see(page, `The check of ${tags[1]} was cancelled, and its loop is released.`);
  assert.deepEqual((await gateway.rest("loop-tests")).items, []);

  await follow(page, "Loop checks");
  await page.getByLabel("The loop is in manual").check();
  await press(page, "Start the check");
  for (const current of [4, 12, 20]) await enterReading(current, String((current - 4) / 2));
  await see(page, "Every loop here is checked.");
  const filed = (await gateway.rest("loop-checks")).items.map(({ point, actor, witness }) => [point, actor, witness]);
  assert.deepEqual(filed, tags.map((tag) => [tag, "ada", MARKUP]).reverse());
  assert.deepEqual(page.errors, []);
});

test("a sheet keeps its readings and its range, is reviewed, and becomes a certificate", async () => {
  await follow(page, "Calibrations");
  await see(page, "Never calibrated");
  await assertFitsAPhone();
  await follow(page, `Calibrate ${tags[0]}`);
  await page.getByLabel("Readings").selectOption("mA");
  await page.getByLabel("Notes").fill(MARKUP);
  await page.getByLabel("As found, point 1").focus();
  for (const reading of ["4.02", "8,01", "12", "15.97", "19.85"]) await typeAndEnter(reading);

  await follow(page, "trim the instrument");
  await see(page, "Trims and other procedures");
  await gateway.rest(`devices/${tags[0]}`, "PATCH", { range: { lower: 0, upper: 6 } });
  await follow(page, "Calibration");
  await see(page, "This sheet was begun with 0 to 8");
  await page.getByLabel("As left, point 1").fill("4");
  await press(page, "Review");
  await see(page, "missing: 8");
  assert.match(page.errors.pop(), /422/);
  await page.getByLabel("As left, point 5").fill("20.01");
  await page.keyboard.press("Enter");
  await page.keyboard.press("Enter");
  await see(page.getByRole("dialog"), "As found: largest error 0.938 %");
  assert.deepEqual((await gateway.rest("calibrations")).items, []);
  await press(page.getByRole("dialog"), "File the record");
  await follow(page, "Certificate");
  await see(page, "found out of tolerance, and was left within tolerance");
  await see(page, MARKUP);

  const [{ id, upper }] = (await gateway.rest("calibrations")).items;
  assert.equal(upper, 8);
  await press(page, "Approve…");
  await press(page.getByRole("dialog"), "Approve");
  await see(page.getByRole("dialog"), "another must approve it");
  assert.match(page.errors.pop(), /409/);
  await press(page.getByRole("dialog"), "Cancel");
  await gateway.rest(`calibrations/${id}/approve`, "POST", { comment: "agreed" });
  await page.reload();
  await see(page, "“agreed”");
  await assertFitsAPhone();
  assert.deepEqual(page.errors, []);
});

test("a signed report says so on paper when a calibration is voided afterwards", async () => {
  await follow(page, "Handover");
  await page.getByLabel("Area").selectOption("Tank farm");
  await see(page, "Handover report: Tank farm");
  await see(page, "(Asia/Tokyo)");
  await see(page, "Changed since its check");
  await see(page, `witness ${MARKUP}`);
  await press(page, "Sign…");
  await page.getByLabel("I sign with these open items").check();
  await press(page.getByRole("dialog"), "Sign");
  await see(page, "Signed, and unchanged since");
  await assertFitsAPhone();

  await page.getByRole("link", { name: /^Record / }).click();
  await press(page, "Void…");
  await page.getByLabel("Reason").fill("wrong gauge");
  await press(page.getByRole("dialog"), "Void");
  await see(page, "ada voided this record");
  await page.goBack();
  await see(page, "its calibration no longer counts");
  await page.getByRole("link", { name: /^Report / }).click();
  await see(page, "This is the report as it was signed.");
  await see(page, "approved by test");

  await page.emulateMedia({ media: "print" });
  await see(page.locator("thead"), "The plant has changed since it was signed");
  assert.equal(await page.locator("button, nav").filter({ visible: true }).count(), 0);
  assert.equal(await page.locator("main img").count(), 0);
  assert.deepEqual(page.errors, []);
});
