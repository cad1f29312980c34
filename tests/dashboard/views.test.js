// Trends, the plant view, channels and administration show nothing that is out of date or under the wrong name.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { after, before, test } from "node:test";
import {
  Gateway,
  PHONE,
  assertAccessible,
  confirmInManual,
  eventually,
  follow,
  launch,
  press,
  see,
  signIn,
  visit,
} from "./harness.js";

let gateway, browser;
before(async () => {
  gateway = await Gateway.start(["demo"]);
  browser = await launch();
  gateway.addUser("ada", "admin");
  await gateway.settled("LT-101");
});
after(() => Promise.all([browser.close(), gateway.stop()]));

async function open(t, route, options) {
  const page = await visit(browser, gateway, route, options);
  t.after(() => page.context().close());
  await signIn(page, "ada");
  return page;
}

const chartOf = (page) => page.getByRole("img", { name: /^Trend from/ });

test("a period between two samples exports the value that held, with the local time", async (t) => {
  const [sample] = (await gateway.rest("devices/LT-101/history?limit=1")).items;
  const page = await visit(browser, gateway, "", { timezoneId: "Asia/Kolkata" });
  t.after(() => page.context().close());
  // The gateway is asked for no more than this sample, as if the value had been steady since.
  await page.route(/history(\.csv)?\?/, (route) => {
    const url = new URL(route.request().url());
    url.searchParams.set("to", sample.time);
    return route.continue({ url: url.href });
  });
  await eventually("the sample is old", () => Date.now() > Date.parse(sample.time) + 12_000);
  await page.goto(`${gateway.url}/#/instruments/LT-101?seconds=10`);
  await see(chartOf(page), /Asia\/(Kolkata|Calcutta)/);
  const [saved] = await Promise.all([page.waitForEvent("download"), press(page, "Export this period as CSV")]);
  const [headings, ...rows] = (await text(await saved.createReadStream()))
    .trim()
    .split("\r\n")
    .map((line) => line.split(","));
  assert.match(headings.at(-1), /^time_local \(Asia/);
  assert.equal(rows.length, 1);
  assert(Math.abs(rows[0][3] - sample.value) < 1e-4);
  assert.equal(Date.parse(`${rows[0].at(-1)}Z`) - Date.parse(`${rows[0][0]}Z`), 5.5 * 3_600_000);
});

test("a trend keeps its choices in the address, compares instruments, and reads out on touch", async (t) => {
  await eventually("PT-501 has its point", async () => (await gateway.rest("points/PT-501")).device);
  const page = await open(t, "instruments/LT-101", { viewport: PHONE, hasTouch: true });
  await page.getByLabel("Variable").selectOption("loop_current");
  await press(page, "1 h");
  await press(page, "Compare with…");
  await page.getByLabel("Tag").fill("pt-501");
  await press(page.getByRole("dialog"), "Add");
  await page.getByRole("dialog").waitFor({ state: "detached" });
  await page.reload();
  await page.locator('.chart path.overlay[d^="M"]').first().waitFor({ state: "attached" });
  assert.equal(await page.getByLabel("Variable").inputValue(), "loop_current");
  await page.getByRole("button", { name: "1 h", pressed: true }).waitFor();
  const { width } = await chartOf(page).boundingBox();
  await chartOf(page).tap({ position: { x: width - 10, y: 100 } });
  await see(page.locator(".readout"), /LT-101: [\d.]+ mA · PT-501: [\d.]+ mA/);
  assert.match(page.url(), /with=point/);
  const [saved] = await Promise.all([page.waitForEvent("download"), press(page, "Export this period as CSV")]);
  const lines = (await text(await saved.createReadStream())).trim().split("\r\n");
  const shapes = new Set(lines.map((line) => line.split(",")).map((cells) => `${cells[1]} ${cells.length}`));
  assert.deepEqual([...shapes], ["tag 8", "LT-101 8", "PT-501 8"]);
  await assertAccessible(page);
  assert.deepEqual(page.errors, []);
});

test("a long tag is whole and found by its short tag, and going back keeps the filter and the place", async (t) => {
  const longTag = "SITE-NORTH-TANKFARM-LEVEL-000601";
  await gateway.settled("LT-601");
  await gateway.rest("devices/LT-601", "PATCH", { long_tag: longTag });
  const page = await open(t, "", { viewport: { width: 1360, height: 400 } });
  await page.getByLabel("Search").fill("lt601");
  const cell = page.locator("td.name", { hasText: longTag });
  assert(await cell.evaluate((cell) => cell.scrollWidth <= cell.clientWidth && cell.title.includes("LT-601")));

  await page.getByLabel("Search").fill("t");
  await page.evaluate("scrollTo(0, 300)");
  await page.getByRole("link", { name: longTag }).dispatchEvent("click");
  await page.locator(".back").click();
  await eventually("the place is back", async () => (await page.evaluate("scrollY")) === 300);
  assert.equal(await page.getByLabel("Search").inputValue(), "t");

  await page.goto(`${gateway.url}/#/instruments/${longTag}`);
  await see(page, "Nameplate");
  await gateway.rest("devices/LT-601", "PATCH", { long_tag: "RENAMED" });
  await follow(page, "Events");
  await see(page.getByRole("table"), "RENAMED");
  assert.deepEqual(page.errors, []);
});

test("the poll address dialog names the address behind a multiplexer, and unparks a current", async (t) => {
  for (const [tag, address, mode] of [
    ["PT-701", "0"],
    ["LT-601", "1", "true"],
  ]) {
    await gateway.settled(tag);
    const page = await open(t, `instruments/${tag}/procedures`);
    await press(page, "Start: Change the poll address");
    await page.getByLabel("New poll address").fill(address);
    if (mode) await page.getByRole("dialog").getByLabel("Loop current").selectOption(mode);
    await confirmInManual(page, "Change the poll address");
    await see(page, `It is now at poll address ${address}.`);
  }
  assert.equal((await gateway.rest("devices/LT-601/commands", "POST", { command: 7 })).decoded.loop_current_mode, 1);
});

test("the trace names status bits, and keeps the frames that its filter hides", async (t) => {
  const page = await open(t, "channels/loop1");
  await page.getByPlaceholder("Filter").fill("nothing has this");
  await gateway.rest("devices/LT-101/loop-test", "POST", { current: 12 });
  await page.locator(".trace tr[hidden]", { hasText: "loop current fixed" }).first().waitFor({ state: "attached" });
  await press(page, "Pause");
  await page.getByPlaceholder("Filter").clear();
  await see(page.locator(".trace"), /Status: .*loop current fixed/);
  await gateway.rest("devices/LT-101/loop-test", "DELETE");
});

test("the only admin cannot remove themselves, and tokens can be copied and show their expiry", async (t) => {
  const page = await open(t, "admin/users", { permissions: ["clipboard-read", "clipboard-write"] });
  await press(page, "Remove ada");
  await press(page.getByRole("dialog"), "Remove");
  await see(page.getByRole("dialog"), "is the last admin");
  await press(page, "Cancel");

  await page.route("**/api/v1/tokens", (route) =>
    route.request().method() === "GET"
      ? route.fulfill({ json: { items: [{ name: "old", role: "viewer", expires: "2020-01-02T12:00:00Z" }] } })
      : route.continue(),
  );
  await follow(page, "Tokens");
  await see(page, "Expired 2020-01");
  await press(page, "Add a token");
  await page.getByLabel("Name").fill("historian");
  await press(page.getByRole("dialog"), "Add");
  await press(page, "Copy");
  await see(page, "Copied.");
  assert.equal(await page.evaluate("navigator.clipboard.readText()"), await page.locator(".secret").textContent());
});

test("the list's report follows the plant, and errors are in a person's words", async (t) => {
  const page = await open(t, "admin/list");
  const file = join(gateway.folder, "list.csv");
  writeFileSync(file, "tag\nXX-1\n");
  await page.getByLabel("CSV file").setInputFiles(file);
  await press(page, "Preview");
  await press(page, "Import");
  await see(page, "Listed, and never found");
  await gateway.settled("TT-401");
  await gateway.rest("devices/TT-401", "PATCH", { tag: "XX-1", long_tag: "XX-1" });
  await page.getByText("Listed, and never found").waitFor({ state: "detached" });
  writeFileSync(file, "tag\nXX-1\nXX-2\n");
  await press(page, "Preview");
  await see(page, "was changed or moved after you chose it");

  const failure = (...request) =>
    page.evaluate(async (request) => {
      const { send } = await import("./base/api.js");
      return send(...request).catch(({ message }) => message);
    }, request);
  assert.match(
    await failure("PATCH", "devices/LT-101", { unit: "furlong" }),
    /not a known unit\. Use its usual symbol/,
  );
  await page.route("**/api/v1/search", (route) => route.fulfill({ body: '{"items": [' }));
  assert.match(await failure("POST", "search", {}), /connection to the gateway was lost/);
  await press(page, "Sign out");
  await see(page.getByRole("banner"), "Sign in");
  assert.equal(
    await failure("PATCH", "devices/LT-101", { message: "X" }),
    "this needs the engineer role. Sign in first.",
  );
});

test("across a restart no curve stands under another's label, lists reload, and nothing counts as offline", async (t) => {
  const trend = await open(t, "instruments/LT-101?seconds=2592000");
  const audit = await open(t, "audit?kind=started");
  const plant = await open(t, "");
  await chartOf(trend).waitFor();
  await see(audit.getByRole("table"), "started");
  await gateway.kill();
  await see(audit, "No connection to the gateway");
  await trend.getByLabel("Variable").selectOption("loop_current");
  assert.equal(await trend.locator(".chart path.good").count(), 0);
  await gateway.start();
  await see(plant, /\d+ not yet read/);
  assert.equal(await plant.locator("tr.awaited", { hasText: "Offline" }).count(), 0);
  await trend.getByRole("img", { name: /^Trend from.* mA$/ }).waitFor();
  await eventually("the second start is listed", async () => (await audit.locator("tbody tr").count()) === 2);
});

test("a shelf shows on its instrument's page, and can be ended there", async (t) => {
  await gateway.settled("LT-101");
  await gateway.rest("devices/LT-101/loop-test", "POST", { current: 12 });
  const { id: device } = await gateway.rest("devices/LT-101");
  const find = async () =>
    (await gateway.rest("alarms")).items.find((alarm) => alarm.device === device && alarm.active);
  const { id } = await eventually("the loop test raises an alarm", find);
  await gateway.rest(`alarms/${id}/shelve`, "POST", { seconds: 3600 });
  await gateway.rest("devices/LT-101/loop-test", "DELETE");
  await eventually("it has cleared", async () => !(await gateway.rest(`alarms/${id}`)).active);
  const page = await open(t, "instruments/LT-101");
  await see(page, /Shelved by test until/);
  await press(page, "Unshelve");
  await see(page, "Unshelved.");
  assert.equal((await gateway.rest(`alarms/${id}`)).shelved, false);
});
