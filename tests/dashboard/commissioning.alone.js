// A unit's whole commissioning, as its engineer does it: from a workbook and 60 transmitters without tags.
// It runs after the other tests, since 60 loops keep their timing only with the machine to themselves.

import assert from "node:assert/strict";
import { test } from "node:test";
import writeExcelFile from "write-excel-file/node";
import {
  DESKTOP,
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

const COUNT = 60;
const AREA = "Tank farm";
const MARKUP = "<img src=x onerror=alert(1)>";
const NUMBERS = Array.from({ length: COUNT }, (_, at) => at + 1);

const tagOf = (number) => `21-LT-${1000 + number}`;
/** In millimetres. */
const upperOf = (number) => 2000 + 100 * number;

/** With a cover, a title, headings on two rows, sections, a spare, a total, and one heading that nobody could guess. */
async function workbook() {
  const row = (number) => [
    tagOf(number),
    `Tank ${number} level`,
    AREA,
    `loop${number}`,
    0,
    upperOf(number),
    "MM",
    "2 s",
    MARKUP,
  ];
  const index = [
    ["Instrument index, revision C"],
    [
      "Tag No.",
      "Service",
      "Area",
      "Wired to",
      { value: "Calibrated range", columnSpan: 3 },
      null,
      null,
      "Damping",
      "P&ID",
    ],
    [null, null, null, null, "Min", "Max", "Unit"],
    ["NORTH BUND"],
    ...NUMBERS.slice(0, 30).map(row),
    ["SPARE", "-", AREA, "-", "N/A", "N/A"],
    ["SOUTH BUND"],
    ...NUMBERS.slice(30).map(row),
    ["Total", COUNT],
  ];
  const sheets = [
    { sheet: "Cover", data: [["Project", "Terminal extension"]] },
    { sheet: "Index", data: index },
  ];
  return { name: "index.xlsx", mimeType: "application/octet-stream", buffer: await writeExcelFile(sheets).toBuffer() };
}

async function assertFitsAPhone(page) {
  await page.setViewportSize(PHONE);
  await assertAccessible(page);
  await page.setViewportSize(DESKTOP);
}

/** Starts the check of the point that is offered, and types what the control system would show at each current. */
async function checkLoop(page, number) {
  await page.keyboard.press("Enter");
  for (const shown of [0, upperOf(number) / 2, upperOf(number)]) {
    // At each frame, since a locator waits ever longer between its looks.
    await page.waitForFunction((shown) => document.querySelector(`[data-expected="${shown}"]`), shown);
    await page.keyboard.insertText(String(shown));
    await page.keyboard.press("Enter");
  }
  await page.waitForFunction((text) => document.body.textContent.includes(text), `${tagOf(number)} has passed.`);
}

test("60 new transmitters and a workbook become a signed handover report", async (t) => {
  const keys = 'baud = 9600\npoll_addresses = "0"\nframe_gap = "1s"';
  const simulator = await simulate(COUNT, 1, keys, ["--baud", "9600", "--untagged"]);
  const [gateway, browser] = await Promise.all([Gateway.start(["run"], simulator.config), launch()]);
  t.after(() => Promise.all([browser.close(), gateway.stop(), simulator.stop()]));
  gateway.addUser("ada", "engineer");
  const page = await visit(browser, gateway);
  await signIn(page, "ada");
  await follow(page, "Work");
  await follow(page, "Commissioning");

  await page.getByLabel("Workbook or CSV file").setInputFiles(await workbook());
  await press(page, "Preview");
  await see(page, "60 instruments, 4 rows left out");
  await see(page, "Not read: it has no column of tags");
  await see(page, "It is a total");
  await page.getByLabel("Take Wired to").selectOption("Channel");
  await page.getByRole("cell", { name: "loop1", exact: true }).waitFor();
  await assertFitsAPhone(page);
  await eventually("every instrument is read", async () => {
    const { items } = await gateway.rest("devices");
    return items.filter(({ settled, tag }) => settled && tag == null).length === COUNT;
  });
  await press(page, "Import");

  await see(page, "60 of 60 instruments chosen");
  await see(page, "0 to 8 m → 0 to 2100 mm");
  await press(page, "Write…");
  await press(page.getByRole("dialog"), "Write");
  await see(page, "Finished: ");
  const [{ id }] = (await gateway.rest("commissioning-jobs")).items;
  const { items } = await gateway.rest(`commissioning-jobs/${id}`);
  assert.deepEqual(
    items.filter(({ state }) => state !== "done").map(({ reason }) => reason),
    [],
  );
  await see(page, "Finished: 60 of 60 instruments done, 0 failed");
  await see(page, "60 already right");
  await see(page, "60 instruments listed, 0 differences");
  await assertFitsAPhone(page);

  const device = await gateway.rest(`devices/${tagOf(7)}`);
  assert.deepEqual(
    [device.channel, device.tag, device.descriptor, device.range.upper, device.range.unit, device.damping],
    ["loop7", "21LT1007", "TANK 7 LEVEL", 2700, "mm", 2],
  );

  await follow(page, "loop checks");
  await page.getByLabel("Witness").fill("Control room");
  await page.getByLabel("The loop is in manual").check();
  await page.getByRole("button", { name: "Start the check" }).focus();
  for (const number of NUMBERS) await checkLoop(page, number);
  await follow(page, "Open the handover report");
  await page.getByLabel("Area").selectOption(AREA);
  await see(page, `Handover report: ${AREA}`);
  await press(page, "Sign…");
  // None has been calibrated yet.
  await page.getByLabel("I sign with these open items").check();
  await press(page.getByRole("dialog"), "Sign");
  await see(page, "Signed, and unchanged since");
  const report = await gateway.rest(`handover?area=${AREA}`);
  assert.deepEqual(
    report.items.map(({ tag, open_items }) => [tag, open_items]),
    NUMBERS.map((number) => [tagOf(number), ["not_calibrated"]]),
  );
  assert.equal(report.signatures[0].actor, "ada");

  await follow(page, "Points");
  await follow(page, tagOf(7));
  await see(page, MARKUP);
  assert.deepEqual(page.errors, []);
});
