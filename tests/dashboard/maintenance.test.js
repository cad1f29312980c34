// The rarer jobs: procedures, bursts, replacing an instrument, and looking after one's own access.

import assert from "node:assert/strict";
import { mkdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { after, before, test } from "node:test";
import {
  Gateway,
  PASSWORD,
  confirmInManual,
  eventually,
  follow,
  launch,
  press,
  see,
  signIn,
  simulate,
  visit,
} from "./harness.js";

/** For the demo's pressure transmitter, with its service interval of 365 read as bits. */
const DESCRIPTION = `MANUFACTURER 0xF0, DEVICE_TYPE 0x01, DEVICE_REVISION 1, DD_REVISION 1
VARIABLE cut_off { TYPE FLOAT; }
VARIABLE level { TYPE UNSIGNED_INTEGER; }
VARIABLE options { LABEL "Options"; TYPE BIT_ENUMERATED(2) { { 0x01, "Heater" }, { 0x02, "Backlight" } } }
COMMAND get { NUMBER 140; OPERATION READ; TRANSACTION { REPLY { response_code, device_status, cut_off, level, options } } }
COMMAND put { NUMBER 141; OPERATION WRITE; TRANSACTION { REQUEST { cut_off, level, options } } }`;

let gateway, browser;
before(async () => {
  gateway = await Gateway.start(["demo"]);
  browser = await launch();
  gateway.addUser("erik", "engineer");
  mkdirSync(join(gateway.folder, "descriptions"), { recursive: true });
  writeFileSync(join(gateway.folder, "descriptions", "pressure.ddl"), DESCRIPTION);
});
after(() => Promise.all([browser.close(), gateway.stop()]));

async function open(t, route, user = "erik") {
  const [, tag] = /^instruments\/([^/]+)/.exec(route) ?? [];
  if (tag) await gateway.settled(tag);
  const page = await visit(browser, gateway, route);
  t.after(() => page.context().close());
  if (user) await signIn(page, user);
  return page;
}

async function runProcedure(page, procedure) {
  await press(page, `Start: ${procedure}`);
  await confirmInManual(page, procedure);
}

const fieldError = (page, label) => page.locator(".field", { has: page.getByLabel(label) }).locator(".error");

test("a user signs in with a token, and changes a password", async (t) => {
  gateway.addUser("pia", "viewer");
  const page = await open(t, "admin", null);
  await page.getByText("Use a token instead").click();
  await page.getByLabel("Token").fill("wrong");
  await press(page, "Use token");
  await see(fieldError(page, "Token"), /token/);
  await page.getByLabel("Token").fill(gateway.run(["token", "add", "panel", "--role", "operator"]));
  await press(page, "Use token");
  await see(page, "You are signed in as panel, and have the operator role.");
  assert.equal(await page.getByLabel("Present password").count(), 0);
  await press(page, "Sign out");

  await signIn(page, "pia");
  for (const [present, next, outcome] of [
    ["not the one", "battery staple", fieldError(page, "Present password")],
    [PASSWORD, "short", fieldError(page, "New password")],
    [PASSWORD, "battery staple", page.locator(".notices")],
  ]) {
    await page.getByLabel("Present password").fill(present);
    await page.getByLabel("New password").fill(next);
    await press(page, "Change password");
    await see(outcome, /wrong|8 to 256|is changed/);
  }
  await page.reload();
  await see(page, "You are signed in as pia");
  assert((await gateway.rest("session", "POST", { name: "pia", password: "battery staple" })).token);
});

test("a burst is set and switched off, and an unsupported period is refused beside its field", async (t) => {
  const page = await open(t, "channels/radio1");
  await see(page.locator("dd"), "Operational");
  // Command 105 begins with the control code, and has the period in 1/32 ms at byte 15.
  const burst = async () => (await gateway.rest("devices/RADIO-1/commands", "POST", { command: 105, data: "01" })).data;
  await page.getByLabel("Burst message").selectOption("1");
  await page.getByLabel("Carries").selectOption("9");
  await page.getByLabel("Every").fill("5");
  await press(page, "Set the burst");
  await see(fieldError(page, "Every"), "32");
  await page.getByLabel("Every").fill("8,0");
  await press(page, "Set the burst");
  await see(page.locator(".log"), /^Done$/);
  assert.match(await burst(), /^(?!00).*0003e800/);
  await page.getByLabel("Carries").selectOption("off");
  await press(page, "Set the burst");
  await eventually("the burst is off", async () => (await burst()).startsWith("00"));
  assert.deepEqual(page.errors, []);
});

test("a bit of a parameter is changed, and its unnamed bits are kept", async (t) => {
  await eventually("the description is read", async () => (await gateway.rest("devices/PT-501")).description);
  const page = await open(t, "instruments/PT-501/parameters");
  await page.getByLabel("Heater").uncheck();
  await page.getByLabel("Backlight").check();
  await press(page, "Review changes");
  await see(page.getByRole("dialog").getByRole("row"), /OptionsHeater.*Backlight/);
  await confirmInManual(page, "Write");
  await see(page, "Written.");
  assert.equal((await gateway.rest("devices/PT-501/parameters/options")).value, 366);
  assert.deepEqual(page.errors, []);
});

test("the transfer function is shown by name in the form and the confirmation", async (t) => {
  const page = await open(t, "instruments/FT-602/configuration");
  await page.getByLabel("Transfer function").selectOption("Square root");
  await press(page, "Review changes");
  await see(page.getByRole("dialog").getByRole("row"), "Transfer functionLinearSquare root");
  await confirmInManual(page, "Write");
  await see(page, "Written.");
  assert.equal((await gateway.rest("devices/FT-602")).transfer_function, 1);
  assert.deepEqual(page.errors, []);
});

test("an instrument tests itself, is ranged to the process, and moves to another poll address", async (t) => {
  const page = await open(t, "instruments/LT-101/procedures");
  const range = async () => (await gateway.rest("devices/LT-101")).range;
  await runProcedure(page, "Run the self-test");
  const result = page.getByRole("dialog", { name: "Result of the self-test" });
  await see(result, "Normal");
  await press(result, "Close");

  await runProcedure(page, "Set 20 mA here");
  await see(page, /The range is now 0 to [1-7]/);
  const { upper: span } = await range();
  await runProcedure(page, "Set 4 mA here");
  await see(page, /The range is now [1-7]/);
  const { lower, upper } = await range();
  assert(Math.abs(upper - lower - span) < 0.001, "the span stays");

  await press(page, "Start: Change the poll address");
  await page.getByLabel("New poll address").fill("64");
  await confirmInManual(page, "Change the poll address");
  await see(fieldError(page, "New poll address"), "Use 0 to 63.");
  await page.getByLabel("New poll address").fill("5");
  await confirmInManual(page, "Change the poll address");
  await see(page, "It is now at poll address 5.");
  assert.deepEqual(page.errors, []);
});

test("a zero trim is carried out, or the dialog says why the instrument refuses", async (t) => {
  const page = await open(t, "instruments/LT-802/procedures");
  const refusal = page.getByRole("dialog").getByRole("alert").getByText(/./);
  await runProcedure(page, "Trim the zero");
  await see(page.getByRole("dialog"), "applied process too high");

  // These correct at most 105 °C. On a busy machine one may have warmed up before the trim, and then another is tried.
  const isCool = ({ tag, settled, variables }) => /TT-(401|403|702)/.test(tag) && settled && variables.pv?.value < 90;
  await eventually("a zero is trimmed", async () => {
    const cool = (await gateway.rest("devices")).items.filter(isCool);
    const [coolest] = cool.sort((a, b) => a.variables.pv.value - b.variables.pv.value);
    if (!coolest) return false;
    await page.keyboard.press("Escape");
    await page.goto(`${gateway.url}/#/instruments/${coolest.tag}/procedures`);
    await page.getByRole("heading", { name: coolest.tag, exact: true }).waitFor();
    await runProcedure(page, "Trim the zero");
    const trimmed = page.getByText("The zero is trimmed.");
    await trimmed.or(refusal).waitFor();
    return trimmed.isVisible();
  });
});

test("a trend zooms by dragging and by its buttons, and exports the period that it shows", async (t) => {
  const page = await open(t, "instruments/PT-501", null);
  const chart = page.getByRole("img", { name: /^Trend from/ });
  const period = async () => (await chart.getAttribute("aria-label")).match(/[\d-]{10} [\d:]{8}/g).map(Date.parse);
  const shows = (seconds) =>
    eventually(`the trend shows ${seconds} s`, async () => {
      const [from, to] = await period();
      return Math.abs((to - from) / 1000 - seconds) <= 2;
    });
  await shows(300);
  await press(page, "Zoom in");
  await shows(150);
  const { width } = await chart.boundingBox();
  // The plot leaves 56 pixels at its left and 14 at its right.
  const at = (share) => ({ x: 56 + share * (width - 70), y: 100 });
  await chart.dragTo(chart, { sourcePosition: at(0.78), targetPosition: at(0.98) });
  await shows(30);

  const [saved] = await Promise.all([page.waitForEvent("download"), press(page, "Export this period as CSV")]);
  assert.equal(saved.suggestedFilename(), "PT-501-pv.csv");
  const times = (await text(await saved.createReadStream()))
    .match(/[\d-]{10}[T ][\d:.]+/g)
    .map((utc) => Date.parse(`${utc}Z`));
  const [from, to] = await period();
  assert(times.every((time) => from <= time && time < to + 1000));
  await press(page, "5 min");
  await shows(300);
  assert.deepEqual(page.errors, []);
});

test("an instrument is given the configuration of another", async (t) => {
  await gateway.settled("PT-701");
  await gateway.rest("devices/PT-701", "PATCH", { damping: 2.5 });
  const page = await open(t, "instruments/PT-501/snapshots");
  const { id } = await gateway.rest("devices/PT-501");
  await page.getByLabel("Tag or id").fill("PT-000");
  await press(page, "Transfer from it");
  await see(fieldError(page, "Tag or id"), "PT-000");
  await page.getByLabel("Tag or id").fill("PT-701");
  await press(page, "Transfer from it");
  await see(page.getByRole("dialog").getByRole("row"), "Damping0.52.5");
  await see(page.getByRole("dialog"), "Both will then have the same tag");
  await confirmInManual(page, "Transfer");
  await see(page.getByRole("dialog", { name: "Transferred", exact: true }), "It belongs to the other instrument");
  assert.equal((await gateway.rest(`devices/${id}`)).damping, 2.5);
});

test("an offline instrument is retired, and its channel disappears when it is removed from the configuration", async (t) => {
  const loop = await simulate(1, 1, 'poll_addresses = "0"');
  // Another test's simulator may get the same pseudo-terminal next, so the gateway knows it only through a link.
  const [, terminal] = /port = "(.*)"/.exec(loop.config);
  const port = join(tmpdir(), `hartgate-modem-${process.pid}`);
  symlinkSync(terminal, port);
  const own = await Gateway.start(["run"], loop.config.replace(terminal, port));
  own.addUser("erik", "engineer");
  const page = await visit(browser, own);
  t.after(() => page.context().close());
  t.after(() => Promise.all([own.stop(), loop.stop()]));
  await signIn(page, "erik");
  await page.getByRole("link", { name: /T-101/ }).click();
  await follow(page, "Configuration");
  rmSync(port);
  await loop.stop();
  await press(page, "Retire");
  await press(page.getByRole("dialog"), "Retire");
  await see(page, "No instrument has been found yet");
  assert.deepEqual((await own.rest("devices")).items, []);

  writeFileSync(own.file, "");
  own.child.kill("SIGHUP");
  await see(page, "No channel is configured");
});
