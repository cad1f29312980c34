// Starts the binary on free ports, and opens its dashboard in headless Chromium or Firefox.

import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join, resolve } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as pause } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import axe from "axe-core";
import { chromium, firefox } from "playwright-core";

const BINARY = process.env.HARTGATE ?? fileURLToPath(new URL("../../target/debug/hartgate", import.meta.url));
/** Far off, since the machine may be busy. */
const WAIT_TIMEOUT = 120_000;
export const PASSWORD = "correct horse";
export const DESKTOP = { width: 1360, height: 820 };
export const PHONE = { width: 390, height: 800 };
/** What the Rust runtime prints for a panic and for a stack overflow. */
const PANIC = /panicked at|has overflowed its stack/;

export async function eventually(what, check) {
  for (const start = Date.now(); Date.now() - start < WAIT_TIMEOUT; await pause(100)) {
    const found = await check();
    if (found) return found;
  }
  throw new Error(`this never happened: ${what}`);
}

async function end(child) {
  if (child.exitCode == null && child.signalCode == null && child.kill("SIGKILL")) await once(child, "exit");
}

/** Simulated loops, and a `[[channel]]` table for each. */
export async function simulate(loops, instruments, keys = "", flags = []) {
  const child = spawn(BINARY, ["sim", "--loops", loops, "--instruments", instruments, ...flags], {
    stdio: ["ignore", "pipe", "inherit"],
  });
  const tables = [];
  for await (const port of createInterface(child.stdout)) {
    if (tables.push(`[[channel]]\nname = "loop${tables.length + 1}"\nport = "${port}"\n${keys}\n`) === loops) break;
  }
  return { config: tables.join(""), stop: () => end(child) };
}

/** A channel with the valve FV-105 and no other master. The demo's valve shares its loop with one, so on a busy
 * machine the gateway misses turns there, and rightly only listens for a while. */
export async function simulateValve() {
  const { config, stop } = await simulate(1, 5, 'poll_addresses = "5"\nframe_gap = "1s"', ["--revision", "7"]);
  return { config: config.replace("loop1", "valve"), stop };
}

export class Gateway {
  folder = mkdtempSync(join(tmpdir(), "hartgate-dashboard-"));
  file = join(this.folder, "hartgate.toml");

  /** `command` starts with "run" or "demo". */
  static async start(command, config = "") {
    const gateway = Object.assign(new Gateway(), { command });
    writeFileSync(gateway.file, config);
    await gateway.start();
    return gateway;
  }

  /** It runs in its empty folder, where it makes its data directory. */
  static async startWithoutFile(command) {
    const gateway = Object.assign(new Gateway(), { command, file: null });
    await gateway.start();
    return gateway;
  }

  /** Started again, it keeps its HTTP port, as the page expects. */
  async start() {
    const ports = [
      "--http",
      this.url ? new URL(this.url).host : "127.0.0.1:0",
      "--hartip",
      "127.0.0.1:0",
      "--opcua",
      "127.0.0.1:0",
    ];
    const env = { ...process.env, HARTGATE_LOG: "info" };
    const config = this.file ? ["--config", this.file] : [];
    this.child = spawn(resolve(BINARY), [...this.command, ...config, ...ports], {
      cwd: this.file ? undefined : this.folder,
      env,
      stdio: ["ignore", "ignore", "pipe"],
    });
    this.log = "";
    this.child.stderr.on("data", (text) => (this.log += text));
    this.closed = once(this.child, "close");
    await eventually("the gateway starts", () => this.log.includes(" started") || this.child.exitCode != null);
    assert.equal(this.child.exitCode, null, this.log);
    this.url = /REST listens on (\S+)/.exec(this.log)[1];
  }

  /** Ends the gateway, and fails the test if the gateway logged a panic, which it may well have survived. */
  async kill() {
    await end(this.child);
    await this.closed;
    assert(!PANIC.test(this.log), `the gateway logged a panic:\n${this.log}`);
  }

  async stop() {
    try {
      await this.kill();
    } finally {
      rmSync(this.folder, { recursive: true });
    }
  }

  /** Runs a command such as `token add` on its configuration. */
  run = (words, input) =>
    execFileSync(BINARY, [...words, "--config", this.file], { input, stdio: "pipe", encoding: "utf8" }).trim();

  addUser = (name, role) => this.run(["user", "add", name, "--role", role], PASSWORD);

  async rest(path, method = "GET", body = undefined) {
    this.token ??= this.run(["token", "add", "test", "--role", "admin"]);
    const headers = { authorization: `Bearer ${this.token}`, connection: "close" };
    const response = await fetch(`${this.url}/api/v1/${path}`, { method, headers, body: JSON.stringify(body) });
    return response.status === 204 ? null : response.json();
  }

  settled = (tag) => eventually(`${tag} is read`, async () => (await this.rest(`devices/${tag}`)).settled);
}

/** The browser that the environment variable names, or else the first with one of these names on the path. */
function findBrowser(variable, names) {
  const onPath = process.env.PATH.split(delimiter).flatMap((folder) => names.map((name) => join(folder, name)));
  const found = process.env[variable] ?? onPath.find(existsSync);
  assert(found, `install ${names[0]}, or name it in ${variable}`);
  return found;
}

export function launch() {
  if (process.env.DASHBOARD_BROWSER === "firefox") {
    // This channel drives an unmodified Firefox, through WebDriver BiDi.
    const executablePath = findBrowser("FIREFOX", ["firefox-esr", "firefox"]);
    return firefox.launch({ channel: "moz-firefox", executablePath });
  }
  const executablePath = findBrowser("CHROMIUM", ["chromium", "chromium-browser", "google-chrome"]);
  return chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] });
}

/** A page whose `errors` gathers console errors, exceptions, and requests to any other host. */
export async function visit(browser, gateway, place = "", options = {}) {
  const page = await (await browser.newContext({ viewport: DESKTOP, ...options })).newPage();
  page.setDefaultTimeout(WAIT_TIMEOUT);
  page.errors = [];
  page.on("console", (message) => message.type() === "error" && page.errors.push(message.text()));
  page.on("pageerror", (error) => page.errors.push(error.stack));
  page.on(
    "request",
    (request) => request.url().includes(gateway.url) || page.errors.push(`a request to ${request.url()}`),
  );
  await page.goto(`${gateway.url}/#/${place}`);
  return page;
}

export const press = (within, name) => within.getByRole("button", { name, exact: true }).click();
export const follow = (within, name) => within.getByRole("link", { name, exact: true }).first().click();

/** Waits for a text, and tells what the page shows instead if it never comes. */
export async function see(within, text) {
  const found = within.getByText(text).filter({ visible: true }).first();
  await found.waitFor().catch(async (error) => {
    const page = found.page();
    const shown = await page.evaluate("document.body.innerText");
    throw new Error([error.message, page.url(), ...(page.errors ?? []), shown.slice(0, 2000)].join("\n"));
  });
}

export async function signIn(page, name) {
  await press(page.getByRole("banner"), "Sign in");
  const dialog = page.getByRole("dialog");
  await dialog.getByLabel("Name").fill(name);
  await dialog.getByLabel("Password").fill(PASSWORD);
  await page.keyboard.press("Enter");
  await dialog.waitFor({ state: "detached" });
}

/** Ticks the box about the loop being in manual, and goes ahead. */
export async function confirmInManual(page, label) {
  await page.getByRole("dialog").getByLabel("The loop is in manual").check();
  await press(page.getByRole("dialog"), label);
}

/** Fails on what axe calls serious or critical, and on a page wider than its screen. */
export async function assertAccessible(page) {
  if (!(await page.evaluate("!!window.axe"))) await page.evaluate(axe.source);
  const { violations } = await page.evaluate("axe.run({resultTypes: ['violations']})");
  const serious = violations.filter(({ impact }) => ["serious", "critical"].includes(impact));
  assert.deepEqual(
    serious.map(({ id, nodes }) => `${page.url()} ${id}: ${nodes[0].html} ${nodes[0].failureSummary}`),
    [],
  );
  assert(await page.evaluate("document.documentElement.scrollWidth <= innerWidth"), `${page.url()} is too wide`);
}
