import assert from "node:assert/strict";
import { Resolver } from "node:dns/promises";
import { once } from "node:events";
import { createServer } from "node:http";
import { after, before, test } from "node:test";
import { TestNode } from "./cluster.js";
import {
  HOSTILE_TEXT,
  assertFitsItsWidth,
  card,
  eventually,
  fill,
  launchBrowser,
  openPage,
  press,
  shows,
} from "./support.js";

/** @import { Browser, Page } from "playwright-core" */

const [alpha, bravo] = [new TestNode("alpha"), new TestNode("bravo")];
/** @type {Browser} */
let browser;

before(async () => {
  // A name that the node does not know, pointed at it as a rebinding site's would be.
  browser = await launchBrowser([`--host-resolver-rules=MAP rebound.example ${alpha.ip}`]);
  await Promise.all([alpha.start(), bravo.start({ seed: alpha })]);
});
after(() => Promise.all([browser.close(), alpha.discard(), bravo.discard()]));

/** @type {(node: TestNode, name: string) => Promise<string[]>} */
function resolve(node, name) {
  const resolver = new Resolver();
  resolver.setServers([node.dns]);
  return resolver.resolve4(`${name}.mesh.internal.`);
}

/** @type {(page: Page, name: string, type: string, value: string) => Promise<void>} */
async function add(page, name, type, value) {
  await press(page, "Add record");
  await fill(page.getByRole("dialog"), { Name: name, Type: type, Values: value });
  await press(page, "Save");
}

/** @type {(page: Page, value: string) => Promise<void>} */
async function movePrinter(page, value) {
  await press(page, "Edit printer.mesh.internal. A");
  await fill(page.getByRole("dialog"), { Values: value });
  await press(page, "Save");
  await shows(card(page, "Records"), new RegExp(`printer\\S+ A 60 ${value}`));
}

test("two nodes split, take writes, answer, merge, and a side is picked", async (t) => {
  const one = await openPage(t, browser, await alpha.run("dashboard"));
  const other = await openPage(t, browser, await bravo.run("dashboard"));
  await shows(card(one, "Peers"), /✓ successor/);
  assert.equal(one.url(), `http://${alpha.http}/`);
  await add(one, "printer", "A", "10.0.0.1");
  await shows(card(other, "Records"), /printer\.mesh\.internal\. A 60 10\.0\.0\.1/);

  await bravo.stop();
  await shows(other.getByRole("alert"), /does not answer.* out of date/);
  await bravo.start({ keyDigit: "2" });
  await shows(card(one, "Peers"), new RegExp(`✕ lost ${bravo.ip}`));
  await shows(one.locator(".summary"), /Partition 1 node Lost peers 1/);
  await movePrinter(one, "10.0.0.2");
  await movePrinter(other, "10.0.0.3");
  assert.deepEqual(await resolve(alpha, "printer"), ["10.0.0.2"]);
  assert.deepEqual(await resolve(bravo, "printer"), ["10.0.0.3"]);

  await bravo.start();
  await shows(
    card(one, "Conflicts"),
    /Served now A 10\.0\.0\.3 .*Lost: written on this node .* A 10\.0\.0\.2/,
  );
  await shows(card(one, "Partition history"), /is back.* Lost /);
  await shows(one.locator(".summary"), /Partition 2 nodes Lost peers 0 Names \d+ Conflicts 1/);
  await one.setViewportSize({ width: 360, height: 740 });
  await eventually(() => assertFitsItsWidth(one));
  await press(one, "Use this instead");
  await shows(card(other, "Records"), /printer\S+ A 60 10\.0\.0\.2/);
  await shows(other.locator(".summary"), /Conflicts 0/);
  assert.deepEqual(await resolve(bravo, "printer"), ["10.0.0.2"]);
  await eventually(async () => {
    await resolve(bravo, "printer");
    assert.match(await card(other, "Queries a second").innerText(), /queries\s+[1-9]/);
  });

  await alpha.run("set", "pc.old", "A", "10.0.0.4");
  await bravo.run("set", "old", "DNAME", "example.");
  await shows(card(one, "Conflicts"), /Its DNAME hides .* pc\.old\S+ A 10\.0\.0\.4/);
  await eventually(() => assertFitsItsWidth(one));
});

test("records are searched, paged and removed, and their text stays text", async (t) => {
  const page = await openPage(t, browser, await alpha.run("dashboard"));
  const records = card(page, "Records");
  await add(page, "bad", "A", "not-an-address");
  await shows(page.getByRole("dialog").getByRole("alert"), /not-an-address/);
  await page.keyboard.press("Escape");

  await alpha.run("set", "<i>odd", "TXT", `"${HOSTILE_TEXT}"`);
  for (let lamp = 10; lamp < 37; lamp++) await alpha.run("set", `lamp${lamp}`, "A", "10.0.1.1");
  await page.getByRole("searchbox").fill("LAMP");
  await shows(records, /Actions lamp10.* lamp34\S+ A 60 10\.0\.1\.1 Edit ?Remove Previous Page 1/);
  await press(page, "Next");
  await shows(records, /Actions lamp35.* lamp36.* Page 2/);

  await page.getByRole("searchbox").fill("onerror");
  await eventually(async () =>
    assert.deepEqual(await records.locator("code").allInnerTexts(), [`"${HOSTILE_TEXT}"`]),
  );
  assert.equal(await records.locator("img, b, i").count(), 0);
  assert.equal(await page.title(), "alpha – ringdns");
  await records.getByRole("button", { name: /^Remove / }).click();
  await press(page.getByRole("dialog"), "Remove");
  await shows(records, /No record matches/);
});

test("without the token the page shows nothing of the node", async (t) => {
  const page = await openPage(t, browser, `http://${alpha.http}/`);
  await fill(page, { Token: "0".repeat(64) });
  await press(page, "Sign in");
  await shows(page.getByRole("alert"), /refused that token/);
  assert.doesNotMatch(await page.locator("body").innerText(), /alpha|mesh/);
  await fill(page, { Token: (await alpha.run("dashboard")).split("=")[1] });
  await press(page, "Sign in");
  await card(page, "Records").waitFor();
  await press(page, "Sign out");
  await page.reload();
  await card(page, "Sign in").waitFor();
});

test("another site in a signed-in browser can neither read nor write", async (t) => {
  const site = createServer((_, response) =>
    response.setHeader("Content-Type", "text/html").end("<p>elsewhere"),
  );
  await once(site.listen(0, alpha.ip), "listening");
  const context = await browser.newContext();
  t.after(() => context.close().then(() => site.close()));
  const [dashboard, stranger] = [await context.newPage(), await context.newPage()];
  const link = await alpha.run("dashboard");
  await dashboard.goto(link);
  await shows(card(dashboard, "Records"), /mesh\.internal/);

  await stranger.goto(
    `http://${alpha.ip}:${/** @type {import("node:net").AddressInfo} */ (site.address()).port}/`,
  );
  const body = JSON.stringify({
    changes: [{ op: "set", name: "planted", type: "A", values: ["10.6.6.6"] }],
  });
  const given = { base: `http://${alpha.http}`, body, token: link.split("=")[1] };
  /** @param {typeof given} given */
  const attempt = ({ base, body, token }) => {
    const headers = { "Content-Type": "application/json", Authorization: `Bearer ${token}` };
    const attempts = [
      fetch(`${base}/v1/records`, { credentials: "include" }),
      fetch(`${base}/metrics`),
      fetch(`${base}/v1/changes`, {
        method: "POST",
        body,
        mode: "no-cors",
        credentials: "include",
      }),
      fetch(`${base}/v1/changes`, { method: "POST", body, headers }),
    ];
    return Promise.all(
      attempts.map((it) =>
        it.then(
          (response) => response.status,
          () => 0,
        ),
      ),
    );
  };
  assert.deepEqual(await stranger.evaluate(attempt, given), [0, 0, 0, 0]);
  assert.equal((await stranger.goto("http://rebound.example:18053/metrics"))?.status(), 403);
  await assert.rejects(alpha.run("get", "planted"), /has no records/);

  // The same requests do work from the dashboard's own origin.
  assert.deepEqual(await dashboard.evaluate(attempt, given), [401, 200, 401, 200]);
});
