// A headless browser, and real ringdns processes on loopback.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { chromium } from "playwright-core";

/** @import { Browser, Locator, Page } from "playwright-core" */

/** Only a failing test waits this long. */
const PATIENCE_MS = 120_000;
const POLL_MS = 50;

export const RINGDNS =
  process.env.RINGDNS ??
  fileURLToPath(new URL("../../../../target/debug/ringdns", import.meta.url));
export const CLEAN_ENV = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !name.startsWith("RINGDNS_")),
);
export const HOSTILE_TEXT = "<img src=x onerror=document.title='run'><b>bold</b>";

/** @param {string[]} [flags] */
export function launchBrowser(flags = []) {
  const candidates = (process.env.PATH ?? "")
    .split(delimiter)
    .map((folder) => join(folder, "chromium"));
  const executablePath = process.env.CHROMIUM ?? candidates.find(existsSync);
  assert(executablePath, "install chromium, or set CHROMIUM to a browser's path");
  const quiet = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
  ];
  return chromium.launch({ executablePath, args: [...quiet, ...flags], timeout: PATIENCE_MS });
}

/**
 * Opens a page, and fails the test if it throws, breaks its security policy or loads from elsewhere.
 * @param {import("node:test").TestContext} test
 * @param {Browser} browser
 * @param {string} url
 * @param {import("playwright-core").BrowserContextOptions} [options]
 */
export async function openPage(test, browser, url, options) {
  const page = await browser.newPage({ viewport: { width: 1440, height: 900 }, ...options });
  page.setDefaultTimeout(PATIENCE_MS);
  /** @type {string[]} */
  const faults = [];
  page.on("pageerror", (error) => faults.push(`${error.stack}`));
  page.on(
    "console",
    (message) =>
      /Content Security Policy|Trusted/.test(message.text()) && faults.push(message.text()),
  );
  page.on(
    "request",
    (request) => request.url().startsWith(`${new URL(url).origin}/`) || faults.push(request.url()),
  );
  test.after(async () => {
    await page.close();
    assert.deepEqual(faults, []);
  });
  await page.goto(url);
  return page;
}

/**
 * Repeats a check until it stops throwing.
 * @template T
 * @param {() => Promise<T> | T} check
 */
export async function eventually(check) {
  for (const deadline = Date.now() + PATIENCE_MS; ; await sleep(POLL_MS)) {
    try {
      return await check();
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
  }
}

/** @type {(part: Locator, pattern: RegExp) => Promise<void>} */
export const shows = (part, pattern) =>
  eventually(async () =>
    assert.match((await part.allInnerTexts()).join(" ").replace(/\s+/g, " "), pattern),
  );

/** @type {(page: Page, name: string) => Locator} */
export const card = (page, name) => page.getByRole("region", { name, exact: true });

/** @type {(within: Page | Locator, name: string) => Promise<void>} */
export const press = (within, name) => within.getByRole("button", { name, exact: true }).click();

/** @type {(within: Page | Locator, fields: Record<string, string | number>) => Promise<void>} */
export async function fill(within, fields) {
  for (const [label, value] of Object.entries(fields)) {
    await within.locator(".field", { hasText: label }).locator("input, textarea").fill(`${value}`);
  }
}

/** @param {Page} page */
export async function assertFitsItsWidth(page) {
  const [content, window] = await page.evaluate(() => [
    document.documentElement.scrollWidth,
    innerWidth,
  ]);
  assert(content <= window, `${content} pixels of content in a window of ${window}`);
}

/** Starts a command that runs until it is stopped. @param {string[]} args */
export function startProcess(args) {
  const child = spawn(RINGDNS, args, { env: CLEAN_ENV });
  const exited = once(child, "exit");
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (output += text));
  process.on("exit", () => child.kill());
  return {
    /** @param {RegExp} pattern */
    prints: (pattern) => eventually(() => pattern.exec(output)?.[0] ?? assert.fail(output)),
    stop: () => (child.kill(), exited),
  };
}
