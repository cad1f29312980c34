// An engineer and an admin on the demo.

import assert from "node:assert/strict";
import { text } from "node:stream/consumers";
import { after, before, test } from "node:test";
import {
  Gateway,
  PASSWORD,
  PHONE,
  assertAccessible,
  confirmInManual,
  eventually,
  follow,
  launch,
  press,
  see,
  signIn,
  simulateValve,
  visit,
} from "./harness.js";

let valve, gateway, browser;
before(async () => {
  valve = await simulateValve();
  gateway = await Gateway.start(["demo"], valve.config);
  browser = await launch();
  gateway.addUser("erik", "engineer");
  gateway.addUser("ada", "admin");
  await eventually("a first snapshot", async () => (await gateway.rest("snapshots?device=LT-101")).items?.length);
});
after(() => Promise.all([browser.close(), gateway.stop(), valve.stop()]));

async function open(t, route, user, options) {
  const page = await visit(browser, gateway, route, options);
  t.after(() => page.context().close());
  if (user) await signIn(page, user);
  return page;
}

const description = (field) =>
  field.evaluate((input) =>
    input
      .getAttribute("aria-describedby")
      .split(" ")
      .map((id) => document.getElementById(id).textContent)
      .join(" "),
  );

test("an engineer signs in, re-ranges, compares and restores", async (t) => {
  const page = await open(t, "");
  await page.getByLabel("Search").fill("lt-101");
  await follow(page, "LT-101");
  await follow(page, "Configuration");
  await page.getByLabel("Upper range value").fill("6,5");
  await see(page, "This needs the engineer role. Sign in first.");
  await signIn(page, "erik");
  await press(page, "Review changes");
  const dialog = page.getByRole("dialog");
  await see(dialog.getByRole("row"), /Range0 to 8 m0 to 6.5 m/);
  await press(dialog, "Write");
  await see(dialog, "Confirm this first.");
  await assertAccessible(page);
  assert.equal((await gateway.rest("devices/LT-101")).range.upper, 8);
  await confirmInManual(page, "Write");
  await see(page, "Written.");
  assert.equal((await gateway.rest("devices/LT-101")).range.upper, 6.5);

  await follow(page, "Snapshots");
  await page.getByRole("cell", { name: "Range", exact: true }).waitFor();
  const first = page.getByRole("row").last();
  await press(first, "Compare with now");
  await see(dialog.getByRole("row"), /Range0 to 8 m0 to 6.5 m/);
  await press(dialog, "Close");
  await press(first, "Restore");
  await confirmInManual(page, "Restore");
  await page.getByRole("dialog", { name: "Restored", exact: true }).waitFor();
  await press(dialog, "Close");
  assert.equal((await gateway.rest("devices/LT-101")).range.upper, 8);
  await follow(page, "Events");
  await see(page.getByRole("row").filter({ hasText: "erik" }), "Range: 0 to 8 m → 0 to 6.5 m");
  assert.deepEqual(page.errors, []);
});

test("a form shows an error beside its field and keeps the input", async (t) => {
  const page = await open(t, "instruments/LT-101/configuration", "erik");
  const damping = page.getByLabel("Damping");
  const message = page.getByLabel("Message");
  await damping.fill("1,2,3");
  await message.fill("CAFÉ");
  await press(page, "Review changes");
  assert.match(await description(damping), /Enter a number/);
  await damping.fill("0,5");
  await press(page, "Review changes");
  await press(page.getByRole("dialog"), "Write");
  await message.and(page.locator("[aria-invalid]")).waitFor();
  assert.match(await description(message), /É/);
  assert.deepEqual([await message.inputValue(), await damping.inputValue()], ["CAFÉ", "0,5"]);
});

test("a loop that a host has fixed can be released", async (t) => {
  const page = await open(t, "instruments/LT-101/procedures", "erik");
  await gateway.rest("devices/LT-101/commands", "POST", { command: 40, data: "41400000" });
  await see(page, "Fixed by a host or a handheld");
  await press(page, "Release the loop");
  await page.locator(".running").waitFor({ state: "hidden" });
});

test("a release that is not confirmed can be dropped with a reason", async (t) => {
  const page = await open(t, "instruments", "erik");
  const owed = { device: "264e000001", label: "LT-9", current: 20, actor: "erik", releasing: true };
  let decision;
  await page.route("**/api/v1/loop-tests", (route) => route.fulfill({ json: { items: decision ? [] : [owed] } }));
  await page.route("**/api/v1/loop-tests/264e000001/drop", (route) => {
    decision = route.request().postDataJSON();
    return route.fulfill({ status: 204 });
  });
  await page.evaluate(() => (location.hash = "#/alarms"));
  await see(page, "LT-9 was fixed at 20 mA by erik");
  await press(page, "Drop the release");
  await page.getByRole("dialog").getByLabel("Reason").fill("scrapped");
  await press(page.getByRole("dialog"), "Drop the release");
  await page.getByText("Loops that are not released").waitFor({ state: "hidden" });
  assert.deepEqual(decision, { reason: "scrapped" });
});

test("a loop test and a current trim are guided, and end with the loop released", async (t) => {
  const page = await open(t, "instruments/LT-101/procedures", "erik");
  await press(page, "12 mA");
  await confirmInManual(page, "Start the test");
  await see(page, "Fixed at 12 mA by erik");
  await press(page, "Release the loop");
  await page.locator(".running").waitFor({ state: "hidden" });
  await press(page, "Start: Trim the current");
  await confirmInManual(page, "Fix at 4 mA");
  for (const [current, measured] of [
    [4, "4,01"],
    [20, "19.98"],
  ]) {
    const step = page.getByRole("dialog").filter({ hasText: `The current is fixed at ${current} mA` });
    await step.getByLabel("The meter shows").fill(measured);
    await press(step, `Trim ${current} mA`);
  }
  await see(page, "Both ends are trimmed.");
  assert.deepEqual((await gateway.rest("loop-tests")).items, []);

  await follow(page, "Calibration");
  await page.getByLabel("As found, point 2").fill("2,1");
  await page.getByLabel("As left, point 2").fill("2,002");
  await press(page, "Review");
  await press(page.getByRole("dialog"), "File the record");
  await see(page.getByRole("row"), /Passed1.250 %0.025 %/);
  await follow(page, "Console");
  await page.getByLabel("Command", { exact: true }).fill("13");
  await press(page, "Send");
  await see(page.locator(".replies"), "TANK LEVEL");
  assert.deepEqual(page.errors, []);
});

test("markup in a tag or a message is shown as text", async (t) => {
  const markup = "<img src=x onerror=alert(1)>";
  await gateway.settled("LT-601");
  const { id } = await gateway.rest("devices/LT-601", "PATCH", { long_tag: markup, message: "<B>BOLD</B>" });
  const page = await open(t, "");
  await follow(page, markup);
  await see(page, "<B>BOLD</B>");
  // The change is recorded once all of the configuration has been read again, and the list of events loads only once.
  const changes = () => gateway.rest(`events?device=${id}&kind=configuration_changed`);
  await eventually("the change is recorded", async () => JSON.stringify(await changes()).includes(markup));
  for (const route of [`instruments/${id}/events`, "channels/loop6"]) {
    await page.goto(`${gateway.url}/#/${route}`);
    await see(page.getByRole("table"), markup);
    assert.equal(await page.locator("main img").count(), 0);
  }
  assert.deepEqual(page.errors, []);
  await assert.rejects(page.evaluate("document.body.innerHTML = '<b>x</b>'"), /TrustedHTML/);
});

test("an admin adds a user and a token, and imports the instrument list", async (t) => {
  const page = await open(t, "admin/users", "ada");
  const dialog = page.getByRole("dialog");
  await press(page, "Add a user");
  await dialog.getByLabel("Name").fill("night shift");
  await dialog.getByLabel("Role").selectOption("operator");
  await dialog.getByLabel("Password").fill(PASSWORD);
  await press(dialog, "Add");
  await see(page.getByRole("row"), "night shiftOperator");
  await follow(page, "Tokens");
  await press(page, "Add a token");
  await dialog.getByLabel("Name").fill("historian");
  await press(dialog, "Add");
  const headers = { authorization: `Bearer ${await page.locator(".secret").textContent()}` };
  assert.equal((await (await fetch(`${gateway.url}/api/v1/session`, { headers })).json()).name, "historian");
  await press(dialog, "Close");

  await follow(page, "Instrument list");
  const choose = (csv) =>
    page.getByLabel("CSV file").setInputFiles({ name: "list.csv", mimeType: "text/csv", buffer: Buffer.from(csv) });
  await choose("Tag;Area;LRV;URV;EU\nLT-101;Tank farm;0;7,5;m\nPT-999;Utilities;;;\n");
  await press(page, "Preview");
  await press(page, "Import");
  await see(page, "Listed as 0 to 7.5 m");
  await see(page.getByRole("row"), "PT-999Listed, and never found");
  const [saved] = await Promise.all([page.waitForEvent("download"), press(page, "Export CSV")]);
  assert.match(await text(await saved.createReadStream()), /LT-101,Tank farm/);
  assert.deepEqual(page.errors, []);
  await choose("tag,lower,upper\nLT-101,low,8\n");
  await press(page, "Preview");
  await see(page.getByRole("row"), /^2.*low/);

  await follow(page, "Plant");
  await page.getByLabel("Area").selectOption("Tank farm");
  await page.reload();
  await see(page, /^1 of \d+ instruments/);
});

test("an engineer commissions a WirelessHART module, and the trace does not show its key", async (t) => {
  const page = await open(t, "channels/radio1", "erik");
  await see(page.locator("dd"), /^-\d+ dBm$/);
  const key = page.getByLabel("Join key");
  await page.getByLabel("Network id").fill("1234");
  await key.fill("12345678000000000000000000000000");
  await press(page, "Commission");
  await press(page.getByRole("dialog"), "Write and join");
  await see(page.locator(".log"), /^Done$/);
  await see(page.locator("dd"), "Operational");
  assert.equal(await key.inputValue(), "");
  assert.doesNotMatch(await page.locator("main").textContent(), /12 ?34 ?56 ?78/);
  assert.deepEqual(page.errors, []);
});

test("an engineer changes one of a maker's own parameters, within its limits", async (t) => {
  await gateway.settled("FV-105");
  const page = await open(t, "instruments/FV-105", "erik");
  await follow(page, "Parameters");
  const cutOff = page.locator("[name=cut_off]");
  await cutOff.fill("99");
  await press(page, "Review changes");
  assert.match(await description(cutOff), /Use 0 to 20/);
  await cutOff.fill("3,5");
  await press(page, "Review changes");
  await confirmInManual(page, "Write");
  await see(page, "Written.");
  assert.equal((await gateway.rest("devices/FV-105/parameters/cut_off")).value, 3.5);
  await assertAccessible(page);
  assert.deepEqual(page.errors, []);
});

test("every view passes axe, in the light theme on a desktop and the dark theme on a phone", async (t) => {
  const tabs = ["", "configuration", "snapshots", "procedures", "calibration", "events", "console"];
  const views = [
    "",
    "alarms/history",
    "audit",
    "channels",
    "channels/radio1",
    "admin",
    "admin/users",
    "admin/tokens",
    "admin/list",
    "admin/descriptions",
  ];
  for (const options of [{}, { viewport: PHONE, colorScheme: "dark" }]) {
    const page = await open(t, "", "ada", options);
    for (const route of [...views, ...tabs.map((tab) => `instruments/LT-101/${tab}`)]) {
      await page.evaluate(
        (route) =>
          new Promise((shown) => requestAnimationFrame(() => setTimeout(shown), (location.hash = `#/${route}`))),
        route,
      );
      await page.waitForFunction(() => document.querySelector("h1") && !document.querySelector(".working"));
      await assertAccessible(page);
    }
    assert.deepEqual(page.errors, []);
    await page.close();
  }
});
