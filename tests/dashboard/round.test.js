// The daily round, and the export of the dashboard's lists.

import assert from "node:assert/strict";
import { text } from "node:stream/consumers";
import { after, before, test } from "node:test";
import {
  Gateway,
  PHONE,
  assertAccessible,
  eventually,
  follow,
  launch,
  see,
  signIn,
  simulate,
  visit,
} from "./harness.js";

let simulator, gateway, browser, tags;

before(async () => {
  simulator = await simulate(12, 1, 'baud = 9600\npoll_addresses = "0"\nframe_gap = "1s"', ["--baud", "9600"]);
  gateway = await Gateway.start(["run"], `time_zone = "Asia/Tokyo"\n${simulator.config}`);
  gateway.addUser("chief", "admin");
  browser = await launch();
  tags = await eventually("every instrument is read", async () => {
    const { items } = await gateway.rest("devices");
    return items.filter((device) => device.settled && device.point).length === 12 && items.map(({ point }) => point);
  });
  await gateway.rest(`points/${tags[0]}/details`, "PUT", { area: "=Tanks <b>", criticality: "high" });
  await gateway.rest(`devices/${tags[0]}/commands`, "POST", { command: 40, data: "41400000" });
});

after(() => Promise.all([browser?.close(), gateway?.stop(), simulator?.stop()]));

const section = (page, name) => page.locator("section", { has: page.getByRole("heading", { name, exact: true }) });

/** Presses the first export button, and gives the lines of the file. */
async function exported(page, within = page) {
  const saving = page.waitForEvent("download");
  await within.getByRole("button", { name: "Export CSV" }).first().click();
  return (await text(await (await saving).createReadStream())).trim().split("\r\n");
}

test("the round leads to an instrument that was left fixed, narrows to an area, and exports what it shows", async () => {
  const page = await visit(browser, gateway, "work");
  const fixed = section(page, "Left with a fixed current");
  await see(fixed, "the gateway will not release it by itself");
  await see(fixed, "=Tanks <b>");
  const due = section(page, "Calibrations due");
  await see(due, "10 of 12");
  assert.equal((await exported(page, due)).length, 13);
  await due.getByRole("button", { name: "Show more" }).click();
  assert.equal(await due.getByRole("link").count(), 12);
  await assertAccessible(page);

  await page.getByLabel("Area").selectOption("=Tanks <b>");
  await page.getByRole("button", { name: "1 Calibrations due" }).waitFor();
  const [headings, ...rows] = await exported(page);
  assert.match(headings, /^topic,name,detail,.*,time_local \(Asia\/Tokyo\)$/);
  assert(rows.length >= 4 && rows.every((row) => row.includes(",'=Tanks <b>,high,")), rows.join("\n"));

  await page.setViewportSize(PHONE);
  await page.reload();
  await page.getByRole("button", { name: "1 Calibrations due" }).waitFor();
  await assertAccessible(page);
  await follow(fixed, tags[0]);
  await page.waitForURL(/instruments\/\w+\/procedures/);
  assert.deepEqual(page.errors, []);
});

test("each list exports whole, with the filters that are in force", async () => {
  const page = await visit(browser, gateway);
  await signIn(page, "chief");
  for (const [place, rows, column] of [
    ["", 12, "variables.pv.value"],
    ["?search=tanks&channel=loop1", 1, "tag"],
    ["points?search=tanks", 1, "state"],
    [`points/${tags[0]}`, 1, "from_utc"],
    ["channels", 12, "port"],
    ["admin/users", 1, "role"],
    ["alarms", null, "raised_utc"],
    ["alarms/history", null, "message"],
    [`instruments/${tags[1]}/events`, null, "summary"],
    [`instruments/${tags[1]}/snapshots`, null, "fields"],
  ]) {
    await page.goto(`${gateway.url}/#/${place}`);
    await page.reload();
    const [headings, ...lines] = await exported(page);
    assert(headings.split(",").includes(column), `${place}: ${headings}`);
    assert(rows == null ? lines.length > 0 : lines.length === rows, `${place}: ${lines.length}`);
  }
  assert.deepEqual(page.errors, []);
});
