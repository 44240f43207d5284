// The status page in Chromium, served by a real gateway on the bundled chain. The tests share both, and run in order.
import { readFileSync } from "node:fs";
import type { Browser, BrowserContextOptions, Page } from "playwright-core";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { verifyProof } from "#client";
import { launchGateway, NO_DELAYS } from "#local/gateway";
import { BUNDLED_CHAIN, Replay, readChain, serveReplay } from "#local/replay";
import { Cleanup } from "#system";
import real from "#test/fixtures/real.json" with { type: "json" };
import { launchBrowser, NO_BROWSER } from "#test/support/browser.ts";
import { NOTE_FILES, PAYMENT_RECEIPT } from "#test/support/note-files.ts";
import type { Status } from "../src/monitoring/status-body.ts";
import { ask, isInView, LAPTOP, MARKUP, openPage, PHONE, rows, save, shows, verdict } from "./page-driver.ts";

const TOKEN = "open-sesame";
const AUTHORIZED = { extraHTTPHeaders: { authorization: `Bearer ${TOKEN}` } };

const cleanup = new Cleanup();
const replay = new Replay(await readChain(BUNDLED_CHAIN), { tip: 254 });
let isUpstreamUp = false;
const it = test.skipIf(NO_BROWSER);
let url: string;
let browser: Browser;

beforeAll(async () => {
  const refusal = { "content-type": "application/grpc-web+proto", "grpc-status": "14", "grpc-message": MARKUP };
  const upstream = cleanup.add(
    await serveReplay({
      fetch: async (request) => (isUpstreamUp ? replay.fetch(request) : new Response(null, { headers: refusal })),
    }),
  );
  const vars = { UPSTREAMS: upstream.url, ACCESS_TOKENS: TOKEN, ...NO_DELAYS };
  ({ url } = cleanup.add(await launchGateway({ vars, source: "recording" })));
  browser = cleanup.add(await launchBrowser());
});
afterAll(() => cleanup.close());

const open = (options: BrowserContextOptions = {}) => openPage(browser, url, { ...AUTHORIZED, ...options });
const openLocked = (link = "") => openPage(browser, url + link);

async function proofFile(path: string): Promise<Buffer> {
  const response = await fetch(`${url}/v1/${real.genesis}/proof/${path}`, { headers: AUTHORIZED.extraHTTPHeaders });
  return Buffer.from(await response.arrayBuffer());
}

const drawn = (page: Page, name: string) => page.locator(`#range .${name}`).count();

it("asks for the token, shows a fault before any block as text, and then the chain as it grows", async () => {
  const page = await openLocked();
  const unlock = async (token: string) => {
    await page.getByLabel("Access token").fill(token);
    await page.keyboard.press("Enter");
  };
  await unlock("wrong");
  await page.getByText("The gateway refused that token.").waitFor();
  await unlock(` ${TOKEN} `);
  await shows(page, "#cause", MARKUP);
  expect(await page.locator("#state, #tip, #upstream").allTextContents()).toEqual(["Fault: upstream", "–", "Failing"]);
  expect([await page.locator("img").count(), await page.isVisible("#range")]).toEqual([0, false]);

  isUpstreamUp = true;
  await page.reload();
  await shows(page, "#range-caption", "255 blocks under 8 peaks.");
  await shows(page, "#state", "Serving a recording");
  expect(await drawn(page, "mountain")).toBe(8);

  // The gateway's list starts anew at block 256. The page's does not, and a row keeps the focus.
  await page.getByRole("link", { name: "Block 253" }).focus();
  replay.release(1);
  await shows(page, "#range-caption", "256 blocks under 1 peak.");
  replay.release(2);
  await shows(page, "#tip", "257");
  expect((await page.locator("#recent th").allTextContents()).join()).toBe("257,256,255,254,253,252,251,250");
  expect(await page.textContent(":focus")).toBe("253");
  const later = await open();
  await later.locator("#recent code").nth(7).waitFor();
  expect(await later.locator("#recent :is(th, code)").allTextContents()).toEqual(
    await page.locator("#recent :is(th, code)").allTextContents(),
  );

  replay.release(real.tip - 258);
  await shows(page, "#tip", "314");
  await shows(page, "#upstream", "Healthy");
  expect(await page.locator("#lag, #genesis").allTextContents()).toEqual([real.genesis, "0 blocks"]);
  expect(await page.textContent("#database-note")).toBe("in 1 database");
});

it("shows a pushed block without waiting for a timer, and gives the feed its token", async () => {
  const page = await openLocked();
  const feed = page.waitForEvent("websocket");
  await page.getByLabel("Access token").fill(TOKEN);
  await page.keyboard.press("Enter");
  await (await feed).waitForEvent("framereceived");
  await page.clock.pauseAt(await page.evaluate(() => Date.now() + 1000));
  replay.release();
  await page.locator("#tip", { hasText: "315" }).waitFor();
});

it("proves a block that is typed, clicked or reached by keyboard, lights its path and offers the file", async () => {
  const page = await open();
  const text = await ask(page, "100");
  expect(text).toContain("Verified: block 100 is in the chain.");
  expect(text).toContain("came from this page");
  // 315 is 256 + 32 + 16 + 8 + 2 + 1.
  expect([await drawn(page, "sibling"), await drawn(page, "peak"), await drawn(page, "climbed")]).toEqual([8, 5, 8]);
  const proven = verifyProof((await save(page, "Save the proof file")).bytes, real.genesis);
  expect(proven).toMatchObject({ anchor: { blockNum: 315 }, blocks: [{ blockNum: 100 }] });

  await page.getByRole("button", { name: "Back to live" }).click();
  expect(await drawn(page, "trail")).toBe(0);
  for (const key of ["Home", "PageUp", "ArrowUp", "ArrowRight", "Enter"]) await page.keyboard.press(key);
  expect(await verdict(page)).toContain("block 259 is in the chain");
  expect([await page.getByRole("slider").getAttribute("aria-valuenow"), await drawn(page, "sibling")]).toEqual([
    "259",
    5,
  ]);

  await page.locator("#range .mountain").last().click({ force: true });
  expect(await verdict(page)).toContain("block 314 is in the chain");
});

it("shows the tip as signed, with no path or file of another block, and proves a range", async () => {
  const page = await open();
  expect(await verdict(page, () => page.getByRole("link", { name: "Block 315" }).click())).toContain(
    "the validators signed block 315",
  );
  expect([await page.locator("#range .picked").allTextContents(), await drawn(page, "trail")]).toEqual([["315"], 0]);
  expect(await page.locator("#verdict a[download]").count()).toBe(0);

  expect(await ask(page, "250-260")).toContain("blocks 250 to 260 are in the chain");
  await page.getByRole("button", { name: "and 1 more" }).click();
  expect(await page.locator("#verdict dd a").count()).toBe(11);
});

it("never leaves a verdict beside a genesis that it was not checked against", async () => {
  const page = await open();
  const field = page.getByLabel("Trusted genesis commitment");
  await page.getByText("Use a genesis that you trust").click();
  await field.fill(real.genesis);
  await page.keyboard.press("Enter");
  expect(await page.textContent("#trusted-note")).toContain("Every check now starts from this genesis.");
  expect(await page.getAttribute(":focus", "id")).toBe("trusted");
  expect(await ask(page, "100")).toContain("the genesis that you gave");

  // The field keeps the focus throughout.
  await field.focus();
  await page.keyboard.press("End");
  expect(await verdict(page, () => page.keyboard.press("Backspace"))).not.toContain("Verified");
  expect(await page.textContent("#trusted-note")).toBe("A genesis commitment is 64 hex digits.");
  expect(await verdict(page, () => field.fill(real.notes[0].id))).toContain("This gateway serves another chain.");
  expect([await drawn(page, "trail"), await page.locator("#verdict a").count()]).toEqual([0, 0]);

  // The click that leaves the field counts. A locator would hide a lost one, by clicking again.
  await field.fill("0x");
  await verdict(page, () => page.keyboard.insertText(real.genesis.slice(2).toUpperCase()));
  const link = page.locator("#verdict a[download]");
  const { x, y } = await link.evaluate((element) => {
    element.scrollIntoView({ block: "center" });
    return element.getBoundingClientRect().toJSON();
  });
  const [download] = await Promise.all([page.waitForEvent("download"), page.mouse.click(x + 20, y + 10)]);
  expect(download.suggestedFilename()).toBe("block-100.proof");
});

it.each([PHONE, LAPTOP])("says what it is, and keeps each verdict in view, at $viewport.width px", async (screen) => {
  const page = await open(screen);
  await shows(page, "#genesis", real.genesis);
  expect(await page.innerText("h1")).toContain("Miden");
  for (const selector of ["#intro", "#genesis", "#subject"]) expect(await isInView(page, selector)).toBe(true);
  expect(await page.innerText("#wallets")).toContain(`RPC URL, give ${url}.`);

  const block = page.getByRole("link", { name: "Block 308" });
  for (const action of [() => ask(page, "100"), () => ask(page, "?"), () => verdict(page, () => block.click())]) {
    await action();
    expect([await isInView(page, "#verdict h3"), await isInView(page, "#verdict h3 + p")]).toEqual([true, true]);
  }
});

it("refuses bad input, a changed file, and a sound proof of something else", async () => {
  const page = await open();
  expect(await ask(page, "1,000")).toContain("Block 1,000 is past the tip, which is 315.");
  expect(await ask(page, "20-10")).toMatch(/could not be looked up.*A range runs upwards/s);
  expect(await ask(page, MARKUP)).toContain("Type a block number");

  const changed = await proofFile("blocks/315/7");
  changed[changed.length - 20] ^= 1;
  const lies: [string, Buffer, string][] = [
    ["7", changed, "not the ones that header 315 commits to"],
    ["8", await proofFile("blocks/315/7"), "proof of something else"],
    ["7", await proofFile("blocks/300/7"), "proof of something else"],
    [real.notes[0].id, await proofFile(`note/315/${real.notes[1].id}`), "proof of something else"],
  ];
  for (const [subject, body, reason] of lies) {
    const kind = subject.startsWith("0x") ? "note" : "blocks";
    await page.route(`**/proof/${kind}/**`, (route) => route.fulfill({ body }), { times: 1 });
    expect(await ask(page, subject)).toMatch(new RegExp(`does not verify.*${reason}`, "s"));
  }
});

it("checks a receipt that is dropped on it or picked, and sends it nowhere", async () => {
  const page = await open();
  await shows(page, "#tip", "315");
  const sent: string[] = [];
  page.on("request", (request) => /\/proof\/|NodeService/.test(request.url()) && sent.push(request.url()));
  const drop = (...files: [name: string, bytes: Uint8Array][]) =>
    verdict(page, () =>
      page.evaluate(
        (files) => {
          const dataTransfer = new DataTransfer();
          for (const { name, bytes } of files) dataTransfer.items.add(new File([Uint8Array.from(bytes)], name));
          document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
        },
        files.map(([name, bytes]) => ({ name, bytes: [...bytes] })),
      ),
    );
  await page.setInputFiles("#file", {
    name: "three.proof",
    mimeType: "",
    buffer: await proofFile("blocks/315/3,9,300"),
  });
  expect(await verdict(page)).toContain("these 3 blocks are in the chain");
  expect(await page.locator("#verdict dd a").allTextContents()).toEqual(["3", "9", "300"]);

  // The receipt is of another chain than the gateway's, until the reader gives its genesis.
  const receipt = readFileSync(PAYMENT_RECEIPT);
  expect(await drop(["paid.proof", receipt])).toContain("This file is of another chain");
  await page.getByText("Use a genesis that you trust").click();
  const shown = await verdict(page, () => page.getByLabel("Trusted genesis commitment").fill(NOTE_FILES.genesis));
  expect(shown).toContain("Verified: this payment was made in block 56. Not verified: that its recipient can take it.");
  expect(shown).toContain("only with its serial number");
  expect(await rows(page)).toMatchObject({
    amount: `500 TOK (faucet ${NOTE_FILES.private.sender})`,
    to: NOTE_FILES.recipient,
  });

  await drop(
    ["paid.proof", receipt],
    ["cut.proof", receipt.subarray(0, 2266)],
    [MARKUP, receipt.with(2000, receipt[2000] ^ 1)],
    ["note.mno", NOTE_FILES.private.partialFile.bytes],
    ["empty.proof", new Uint8Array()],
  );
  expect(await page.locator("#verdict :is(.about, h3)").allTextContents()).toEqual([
    ...["cut.proof", "This file is damaged or altered."],
    ...[MARKUP, "This file is damaged or altered."],
    ...["note.mno", "A note file proves nothing by itself."],
    ...["empty.proof", "This file is not a receipt."],
    ...["paid.proof", expect.stringContaining("Verified")],
  ]);
  expect(sent).toEqual([]);
});

it("says that it shows a recording, and does not show a tip that is days old as followed", async () => {
  const page = await open();
  await shows(page, "#source", "This is a recording.");
  const status: Status = await (await page.request.get(`${url}/status.json`)).json();
  const now = 1000 * ((status.chain?.recent[0].timestamp ?? 0) + 3 * 86_400);
  await page.route("**/status.json", (route) => route.fulfill({ json: { ...status, source: undefined, now } }));
  await shows(page, "#state", "No new block for 3 days");
  expect(await page.getAttribute("#state", "data-tone")).toBe("waiting");
});

it("announces a refused token, goes on asking, and then looks up the link that it was opened with", async () => {
  const page = await openLocked("/#100");
  await page.route("**/status.json", (route) => route.fulfill({ status: 401, json: {} }));
  await page.getByLabel("Access token").fill(TOKEN);
  await page.keyboard.press("Enter");
  await page.getByRole("alert").filter({ hasText: "The gateway refused that token." }).waitFor();
  expect([await page.textContent("#state"), await page.getAttribute("#token", "aria-invalid")]).toEqual([
    "Token refused",
    "true",
  ]);
  await page.unroute("**/status.json");
  await shows(page, "#tip", "315");
  expect(await ask(page, real.notes[1].id)).toContain("1000 TOK went to");
  expect(await verdict(page, () => page.goBack())).toContain("block 100 is in the chain");
  expect(page.url()).toBe(`${url}/#100`);
});

it("rests while it is hidden, and says when the gateway does not answer", async () => {
  const page = await open();
  await shows(page, "#tip", "315");
  // A headless page is always in view. Counting in the page leaves no request in flight uncounted.
  const setHidden = (hidden: boolean) =>
    page.evaluate((value) => {
      Object.defineProperty(document, "hidden", { value, configurable: true });
      document.dispatchEvent(new Event("visibilitychange"));
    }, hidden);
  await page.evaluate(() => {
    window.fetch = () => {
      document.body.dataset.polls = String(Number(document.body.dataset.polls ?? 0) + 1);
      return Promise.reject(new TypeError("offline"));
    };
  });
  await setHidden(true);
  const before = Number(await page.getAttribute("body", "data-polls"));
  await page.clock.runFor(60_000);
  expect(Number(await page.getAttribute("body", "data-polls"))).toBe(before);

  await setHidden(false);
  await page.getByText("The gateway did not answer. This page keeps trying.").waitFor();
  await page.clock.runFor(6000);
  expect(Number(await page.getAttribute("body", "data-polls"))).toBeGreaterThan(before + 1);
  await page.clock.fastForward(3_600_000);
  await page.getByText("no status for 61 min").waitFor();
  expect(await page.locator("#upstream, #lag").allTextContents()).toEqual(["–", "Unknown"]);
});

it("fits a small phone, in the dark", async () => {
  const page = await open({
    viewport: { width: 320, height: 640 },
    hasTouch: true,
    colorScheme: "dark",
  });
  await page.locator("#range .mountain").first().tap({ force: true });
  expect(await verdict(page)).toContain("is in the chain");
  const look = await page.evaluate(() => [
    document.documentElement.scrollWidth,
    getComputedStyle(document.body).backgroundColor,
  ]);
  expect(look).toEqual([320, "rgb(18, 23, 28)"]);
});

it("has a policy under which markup and foreign styles are refused", async () => {
  const page = await browser.newPage(AUTHORIZED);
  onTestFinished(() => page.close());
  const policy = (await page.goto(url))?.headers()["content-security-policy"];
  expect(policy?.match(/unsafe|\*|https?:|default-src 'none'|'wasm-unsafe-eval'/g)).toEqual([
    "default-src 'none'",
    "'wasm-unsafe-eval'",
  ]);
  await expect(
    page.evaluate((markup) => document.body.insertAdjacentHTML("beforeend", markup), MARKUP),
  ).rejects.toThrow("TrustedHTML");
  await expect(page.addStyleTag({ content: "body { display: none }" })).rejects.toThrow("Content Security Policy");
});
