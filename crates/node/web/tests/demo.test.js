import assert from "node:assert/strict";
import { after, before, test } from "node:test";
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
  startProcess,
} from "./support.js";

/** @import { Browser, Page } from "playwright-core" */

const demo = startProcess(["demo", "--http", "127.0.0.1:0"]);
/** @type {Browser} */
let browser;
let url = "";

before(async () => {
  [browser, url] = await Promise.all([launchBrowser(), demo.prints(/http:\S+\//)]);
});
after(() => Promise.all([browser.close(), demo.stop()]));

/** @type {(page: Page, verb: string, node: number, name: string, value?: string) => Promise<void>} */
async function order(page, verb, node, name, value = "") {
  await fill(card(page, "Names"), { "At node": node, Name: name, "Address or text": value });
  await press(page, verb);
}

/** @type {(page: Page, ...sizes: number[]) => Promise<void>} */
const settlesInto = (page, ...sizes) =>
  eventually(async () => {
    const rows = await card(page, "Partitions").getByRole("listitem").allInnerTexts();
    assert.deepEqual(
      rows.map((row) => Number(/(\d+) nodes?\s+✓ converged/.exec(row.replace(",", ""))?.[1])),
      sizes,
    );
  });

/** How many of the picture's pixels have just this colour of the style sheet. @type {(page: Page, name: string) => Promise<number>} */
const pixelsOf = (page, name) =>
  page.evaluate((name) => {
    const canvas = /** @type {HTMLCanvasElement} */ (
      document.querySelector(".picture canvas + canvas")
    );
    const data =
      canvas.getContext("2d")?.getImageData(0, 0, canvas.width, canvas.height).data ?? [];
    const hex = getComputedStyle(document.body).getPropertyValue(`--${name}`);
    const wanted = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
    let count = 0;
    for (let at = 0; at < data.length; at += 4) {
      count += Number(wanted.every((value, channel) => Math.abs(data[at + channel] - value) < 8));
    }
    return count;
  }, name);

/** @param {Page} page */
const answer = (page) => page.getByRole("status", { name: "Answer" });

test("a network splits, takes writes on both sides, answers lookups and merges", async (t) => {
  const page = await openPage(t, browser, url);
  await shows(card(page, "Events"), /learned a write/);
  await press(page, "16×");
  await settlesInto(page, 16);
  await eventually(async () => assert((await pixelsOf(page, "inside")) > 500));
  assert.equal(await pixelsOf(page, "across"), 0);

  await page.getByLabel("Cut").selectOption("arcs");
  await fill(page, { Partitions: 3 });
  await press(page, "Split");
  await settlesInto(page, 6, 5, 5);
  await page
    .getByRole("application", { name: /with 3 labels and [1-9]\d* links across/ })
    .waitFor();
  for (const colour of ["across", "label-0", "label-1", "label-2"]) {
    await eventually(async () => assert((await pixelsOf(page, colour)) > 500, colour));
  }

  await order(page, "Set", 0, "printer", "10.0.0.1");
  await shows(card(page, "Events"), /Node 0 sets printer/);
  await settlesInto(page, 6, 5, 5);
  await order(page, "Look up", 5, "printer");
  await shows(answer(page), /printer at node 5: 10\.0\.0\.1/);
  await order(page, "Look up", 6, "printer");
  await shows(answer(page), /printer at node 6: no such name/);
  await order(page, "Set", 7, "printer", HOSTILE_TEXT);
  await order(page, "Set", 15, "printer", "10.0.0.3");

  for (const side of ["A", "C"])
    await page.getByLabel(`Partition ${side}`).getByRole("checkbox").check();
  await press(page, "Merge ticked");
  await settlesInto(page, 11, 5);
  await fill(page, { "Selected nodes": 3 });
  const printer = card(page, "Node 3").getByRole("article", { name: "printer" });
  await shows(
    printer,
    /Conflict: 10\.0\.0\.1 lost.* concurrent by node 0 \[0:1\].* not seen here by node 7.* concurrent by node 15/,
  );

  await press(page, "Merge all");
  await settlesInto(page, 16);
  await page.getByRole("application", { name: /with 1 label and 0 links across/ }).waitFor();
  await shows(printer, /<img src=x.* concurrent by node 7/);
  assert.equal(await page.locator("main img").count(), 0);
  await order(page, "Remove", 3, "printer");
  await shows(printer, /printer removed.* replaced .* held by node 3 \[0:1 3:1 7:1 15:1\]/);
  await shows(card(page, "Nodes with every write"), /ringdns 100% as printed \d+% random 100%/);
  await shows(card(page, "Messages"), /ringdns \d+ as printed \d+ random 48/);
  await press(page, "In all");
  await shows(card(page, "Messages"), /random ([\d,]{3,}|\d+K)/);
});

test("a sharded lookup hops to a holder, and fails honestly across a split", async (t) => {
  const page = await openPage(t, browser, url);
  await press(page, "16×");
  await page.getByLabel("Each name is on").selectOption("3");
  await fill(card(page, "Network"), { Nodes: 64 });
  await press(page, "Create");
  await shows(card(page, "Events"), /learned a write.* 64 nodes start/);
  await settlesInto(page, 64);
  await order(page, "Look up", 20, "www");
  await shows(answer(page), /www at node 20: 10\.0\.0\.80 \d hops? in \d+ ms: 20 → \d+/);
  const holders = /belongs on (.*)\./.exec(await answer(page).innerText())?.[1];
  await fill(page, { "Selected nodes": `${holders}, 0` });
  await press(page, "Cut off");
  await settlesInto(page, 60, 4);
  await order(page, "Look up", 20, "www");
  await shows(answer(page), /no node in reach can tell \(SERVFAIL\)/);
  await press(page, "Merge all");
  await settlesInto(page, 64);
  await order(page, "Look up", 20, "www");
  await shows(answer(page), /10\.0\.0\.80/);
});

test("a link replays its run, and a damaged one says so", async (t) => {
  const page = await openPage(t, browser, `${url}#seed=5&nodes=20`);
  await shows(card(page, "Events"), /learned a write/);
  await page.getByRole("slider", { name: "Packet loss" }).fill("5");
  await press(page, "Split");
  await press(page, "16×");
  await settlesInto(page, 10, 10);
  await press(page, "Pause");
  const events = async (/** @type {Page} */ page) =>
    (await card(page, "Events").getByRole("listitem").allInnerTexts()).reverse();
  const first = await events(page);
  assert.match(first.join(), /Packet loss is now 5%/);

  const replay = await openPage(t, browser, page.url());
  await press(replay, "16×");
  await eventually(async () =>
    assert.deepEqual((await events(replay)).slice(0, first.length), first),
  );
  await replay.goto(`${url}#nodes=1001`);
  await shows(replay.getByRole("alert"), /cannot be replayed.* 2 to 1000 nodes/);
});

test("the keyboard alone steps time, selects, kills and revives", async (t) => {
  const page = await openPage(t, browser, url);
  await page.getByRole("application").focus();
  for (const key of [" ", "ArrowRight", "ArrowRight", "Shift+ArrowRight"])
    await page.keyboard.press(key);
  await shows(card(page, "Node 2"), /Label .*node 0, version 0 Neighbours 1 3 Fingers \d/);
  const seconds = async () => parseFloat(await page.locator(".clock b").innerText());
  const paused = await seconds();
  await page.keyboard.press(".");
  await eventually(async () => assert(Math.abs((await seconds()) - paused - 0.25) < 0.011));
  for (const name of ["16×", "Play", "Kill"])
    await page.getByRole("button", { name, exact: true }).press("Enter");
  await settlesInto(page, 14);
  await page.getByRole("button", { name: "Revive" }).press("Enter");
  await settlesInto(page, 16);
});

test("a click selects a node, and a drag several", async (t) => {
  const page = await openPage(t, browser, url, { reducedMotion: "reduce" });
  await eventually(async () => assert((await pixelsOf(page, "label-0")) > 0));
  const { x, y, width, height } =
    (await page.getByRole("application").boundingBox()) ?? assert.fail();
  await page.mouse.click(x + width / 2, y + 34);
  await card(page, "Node 0").waitFor();
  await page.mouse.move(x + width / 2 + 20, y + 2);
  await page.mouse.down();
  await page.mouse.move(x + width - 2, y + height - 2);
  await page.mouse.up();
  await eventually(async () =>
    assert.equal(await page.getByLabel("Selected nodes").inputValue(), "1-7"),
  );
});

test("the tour fits a phone, and ends with radios that split and merge unaided", async (t) => {
  const page = await openPage(t, browser, url, {
    viewport: { width: 360, height: 740 },
    colorScheme: "dark",
  });
  await press(page, "Take the tour");
  for (let stop = 1; stop < 8; stop++) {
    await shows(page.getByRole("complementary", { name: "Tour" }), new RegExp(`^${stop}/8`));
    if (stop === 6) await shows(answer(page), /printer at node 20: 10\.0\.0\.7 [2-9] hops/);
    await assertFitsItsWidth(page);
    await press(page, "Next");
  }
  await press(page, "Finish");
  await press(page, "16×");
  await eventually(async () => {
    const lines = (await card(page, "Events").innerText()).matchAll(/radios now form (\d+)/g);
    const changes = [...lines]
      .map((line) => +line[1])
      .map((count, at, all) => Math.sign(count - all[at + 1]));
    assert(changes.includes(1) && changes.includes(-1));
  });
});

test("a thousand nodes spread a write", async (t) => {
  const page = await openPage(t, browser, `${url}#nodes=1000`);
  await shows(card(page, "Events"), /nodes learned a write/);
  await settlesInto(page, 1000);
  await shows(card(page, "Messages"), /as printed 2,000 random 3,000/);
});
