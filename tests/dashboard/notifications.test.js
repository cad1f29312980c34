// Administration: the destinations of notifications, and their test messages.

import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { test } from "node:test";
import { Gateway, PHONE, assertAccessible, launch, press, see, signIn, visit } from "./harness.js";

test("an admin sends a test message, and learns why another fails", async (t) => {
  const posts = [];
  const receiver = createServer(async (request, response) => {
    posts.push(await json(request));
    response.writeHead(request.url.includes("gone") ? 404 : 202).end();
  }).listen(0, "127.0.0.1");
  await once(receiver, "listening");
  const url = `http://127.0.0.1:${receiver.address().port}`;
  const config = `[[notify]]\nname = "shift / north"\nurl = "${url}/s3cret"\nformat = "teams"\nareas = "<b>Tanks</b>"
    [[notify]]\nname = "old"\nurl = "${url}/gone"\nkinds = ["failure"]\nmin_criticality = "medium"\n`;
  const gateway = await Gateway.start(["run"], config);
  const browser = await launch();
  t.after(() => Promise.all([browser.close(), gateway.stop(), receiver.close()]));
  gateway.addUser("chief", "admin");

  const page = await visit(browser, gateway, "admin/notifications", { viewport: PHONE });
  await see(page, "This needs the admin role.");
  await signIn(page, "chief");
  await see(page, "In <b>Tanks</b>");
  await press(page, "Send a test to shift / north");
  await see(page, "took the test message");
  assert.match(JSON.stringify(posts[0].attachments[0].content.body), /chief sent this message as a test/);
  await assertAccessible(page);
  await press(page, "Send a test to old");
  await see(page.getByRole("dialog"), "It answers with status 404.");
  assert(!(await page.content()).includes("s3cret"));
  assert.deepEqual(page.errors, []);
});
