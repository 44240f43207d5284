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

const TOKEN = "open-sesame";
const MARKUP = "<img src=x onerror=alert(1)>";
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

/** Opens the page on a clock that the test can wind on. Any error, broken policy or request elsewhere fails the test. */
async function open(options: BrowserContextOptions = AUTHORIZED): Promise<Page> {
  const page = await browser.newPage(options);
  const problems: string[] = [];
  page.on("pageerror", (error) => problems.push(error.message));
  page.on("request", (request) => request.url().includes(url) || problems.push(request.url()));
  page.on("console", (line) => /Failed to load resource/.test(line.text()) || problems.push(line.text()));
  onTestFinished(async () => {
    await page.close();
    expect(problems).toEqual([]);
  });
  await page.clock.install();
  await page.goto(url);
  return page;
}

const shows = (page: Page, selector: string, text: string) =>
  expect
    .poll(() => page.clock.fastForward(3000).then(() => page.textContent(selector)), { timeout: 60_000, interval: 200 })
    .toContain(text);

async function verdict(page: Page): Promise<string> {
  await page.locator("#verdict:is([data-tone=good], [data-tone=bad])").waitFor();
  return page.innerText("#verdict");
}

async function ask(page: Page, subject: string): Promise<string> {
  await page.getByLabel("Block number or note ID").fill(subject);
  await page.keyboard.press("Enter");
  return verdict(page);
}

const drawn = (page: Page, name: string) => page.locator(`#range .${name}`).count();

it("asks for the token, shows a fault before any block as text, and then the chain as it grows", async () => {
  const page = await open({});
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
  await shows(page, "#state", "Following the chain");
  expect(await drawn(page, "mountain")).toBe(8);

  // The gateway's list starts anew at block 256. The page's does not, and a row keeps the focus.
  await page.getByRole("button", { name: "Prove block 253" }).focus();
  replay.release(1);
  await shows(page, "#range-caption", "256 blocks under 1 peak.");
  replay.release(2);
  await shows(page, "#tip", "257");
  expect((await page.locator("#recent th").allTextContents()).join()).toBe("257,256,255,254,253,252,251,250");
  expect(await page.textContent(":focus")).toBe("253");

  replay.release(real.tip - 258);
  await shows(page, "#tip", "314");
  await shows(page, "#upstream", "Healthy");
  expect(await page.locator("#lag, #genesis").allTextContents()).toEqual(["0 blocks", real.genesis]);
  expect(await page.textContent("#database-note")).toBe("in 1 database");
});

it("shows a pushed block without waiting for a timer, and gives the feed its token", async () => {
  const page = await open({});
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
  const [download] = await Promise.all([page.waitForEvent("download"), page.getByText("Save the proof file").click()]);
  const proven = verifyProof(readFileSync(await download.path()), real.genesis);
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
  await page.getByRole("button", { name: "Prove block 315" }).click();
  expect(await verdict(page)).toContain("the validators signed block 315");
});

it("proves a note, from a genesis that is pasted", async () => {
  const page = await open();
  const [note] = real.notes;
  expect(await ask(page, ` ${note.id.toUpperCase()} `)).toContain(
    `this public note was created in block ${note.block}`,
  );

  await page.getByText("Use a genesis that you trust").click();
  const trust = async (genesis: string) => {
    await page.getByLabel("Trusted genesis commitment").fill(genesis);
    await page.keyboard.press("Tab");
    return verdict(page);
  };
  expect(await trust(real.genesis)).toContain("the genesis that you gave");
  expect(await trust(note.id)).toContain("The proof does not verify.");
  expect([await drawn(page, "trail"), await page.locator("#verdict a").count()]).toEqual([0, 0]);
  expect(await trust("0x12")).toContain("A genesis commitment is 64 hex digits.");
});

it("refuses bad input, a changed file, and a sound proof of something else", async () => {
  const page = await open();
  expect(await ask(page, "1,000")).toContain("Block 1,000 is past the tip, which is 315.");
  expect(await ask(page, MARKUP)).toContain("Type a block number");
  expect(await ask(page, real.genesis)).toContain("No block up to 315 has note");

  const file = async (path: string) => {
    const response = await fetch(`${url}/v1/${real.genesis}/proof/${path}`, { headers: AUTHORIZED.extraHTTPHeaders });
    return Buffer.from(await response.arrayBuffer());
  };
  const changed = await file("blocks/315/7");
  changed[changed.length - 20] ^= 1;
  const lies: [string, Buffer, string][] = [
    ["7", changed, "not the ones that header 315 commits to"],
    ["8", await file("blocks/315/7"), "proof of something else"],
    ["7", await file("blocks/300/7"), "proof of something else"],
    [real.notes[0].id, await file(`note/315/${real.notes[1].id}`), "proof of something else"],
  ];
  for (const [subject, body, reason] of lies) {
    await page.route("**/proof/**", (route) => route.fulfill({ body }), { times: 1 });
    expect(await ask(page, subject)).toMatch(new RegExp(`does not verify.*${reason}`, "s"));
  }
});

it("checks a receipt that is dropped on it or picked, and sends it nowhere", async () => {
  const page = await open();
  await shows(page, "#tip", "315");
  const sent: string[] = [];
  page.on("request", (request) => /\/proof\/|NodeService/.test(request.url()) && sent.push(request.url()));
  const drop = async (name: string, bytes: Uint8Array) => {
    await page.evaluate(
      ([name, bytes]) => {
        const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File([Uint8Array.from(bytes)], name));
        document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
      },
      [name, [...bytes]] as const,
    );
    return verdict(page);
  };
  const range = await page.request.get(`${url}/v1/${real.genesis}/proof/range/315/250-260`);
  await page.setInputFiles("#file", { name: "range.proof", mimeType: "", buffer: await range.body() });
  expect(await verdict(page)).toContain("the file's 11 blocks are in the chain");

  // The receipt is of another chain than the gateway's, until the reader gives its genesis.
  const receipt = readFileSync(PAYMENT_RECEIPT);
  expect(await drop("paid.proof", receipt)).toContain("The proof does not verify.");
  await page.getByText("Use a genesis that you trust").click();
  await page.getByLabel("Trusted genesis commitment").fill(NOTE_FILES.genesis);
  await page.keyboard.press("Tab");
  const shown = await verdict(page);
  expect(shown).toContain("Verified: this payment was made in block 56. Not verified: that its recipient can take it.");
  expect(shown).toContain("only with its serial number");
  expect(shown).toContain(`500 TOK (faucet ${NOTE_FILES.private.sender})`);
  expect(shown).toContain(`P2ID, to ${NOTE_FILES.recipient}`);

  expect(await drop("paid.proof", receipt.with(2000, receipt[2000] ^ 1))).toContain("does not verify");
  expect(await drop("note.mno", NOTE_FILES.private.partialFile.bytes)).toContain(
    "A note file proves nothing by itself",
  );
  expect(sent).toEqual([]);
});

it("says that it shows a recording", async () => {
  await shows(await open(), "#source", "This is a recording.");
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
});

it("fits a small phone, in the dark", async () => {
  const page = await open({
    ...AUTHORIZED,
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
