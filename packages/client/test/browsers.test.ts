// The oldest browsers that docs/client.md names. None of them is at hand, so the bundle is held against MDN's tables of
// what they have, and then run in a Chromium from which all that they lack has been removed.
import { createServer } from "node:http";
import { createRequire } from "node:module";
import type { AddressInfo } from "node:net";
import type { BrowserName, CompatData, Identifier } from "@mdn/browser-compat-data";
import type { Browser } from "playwright-core";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { startGateway, type TestGateway } from "#local/testing";
import real from "#test/fixtures/real.json" with { type: "json" };
import { launchBrowser, NO_BROWSER } from "#test/support/browser.ts";
import { bundle } from "#test/support/bundle.ts";

declare const ridgeline: typeof import("../src/index.ts");

const OLDEST = { safari: 15.4, chrome: 100, firefox: 104 };
const INDEX = new URL("../src/index.ts", import.meta.url);
/** The web interfaces that a library without a user interface may touch. */
const INTERFACES =
  /^(Abort|Blob$|Crypto$|Headers$|IDB|ReadableStream(DefaultReader)?$|Request$|Response$|SubtleCrypto$|Text..coder|URL|WebSocket$)/;

const data: CompatData = createRequire(import.meta.url)("@mdn/browser-compat-data");

function isInOldest({ __compat }: Identifier): boolean {
  return Object.entries(OLDEST).every(([browser, oldest]) =>
    [__compat?.support[browser as BrowserName] ?? []]
      .flat()
      .some(({ version_added, version_removed, flags, prefix }) => {
        const since = Number.parseFloat(String(version_added).replace("≤", ""));
        return since <= oldest && !flags && !prefix && !(Number.parseFloat(String(version_removed)) <= oldest);
      }),
  );
}

const members = [
  ...Object.entries(data.javascript.builtins),
  ...Object.entries(data.api).filter(([owner]) => INTERFACES.test(owner)),
].flatMap(([owner, features]) =>
  Object.entries(features as Identifier)
    .filter(([name]) => /^[a-z][A-Za-z0-9]*(_static)?$/.test(name))
    .map(([name, feature]) => ({
      owner,
      name: name.replace("_static", ""),
      isStatic: name.endsWith("_static") || ["Atomics", "JSON", "Math", "Object"].includes(owner),
      isOld: isInOldest(feature),
    })),
);
const tooNew = members.filter(({ isOld }) => !isOld);

/**
 * The features that `code` seems to call. A static method counts only after the name of its class. So does one that
 * an old class has too, such as `map`, since the text does not show what it is called on.
 */
function tooNewIn(code: string): string[] {
  const oldNames = new Set(members.filter(({ isOld }) => isOld).map(({ name }) => name));
  return tooNew
    .filter(({ owner, name, isStatic }) => {
      const receiver = isStatic || oldNames.has(name) ? `\\b${owner}` : "[^.]";
      return new RegExp(`${receiver}\\.${name}\\(`).test(code);
    })
    .map(({ owner, name }) => `${owner}.${name}`);
}

test("the check knows the features that broke the first release", () => {
  const code = "URL.canParse(a); Map.groupBy(b.toSorted().map(c).at(-1)); AbortSignal.timeout(1)";
  expect(tooNewIn(code)).toEqual(
    expect.arrayContaining(["URL.canParse", "Map.groupBy", "Array.toSorted", "AbortSignal.timeout"]),
  );
  expect(tooNewIn("a.map(b).at(-1).findLast(c); signal.throwIfAborted()")).toEqual([]);
});

test("the client has no syntax, and calls no method, that the oldest browsers lack", async () => {
  const target = Object.entries(OLDEST).map((entry) => entry.join(""));
  const [[newest], [lowered]] = await Promise.all([bundle(INDEX, { target: "esnext" }), bundle(INDEX, { target })]);
  expect(lowered.text === newest.text, "esbuild had to rewrite some syntax").toBe(true);
  // The client has methods of its own named `bytes`. The run below would show a call of these.
  expect(tooNewIn(newest.text).filter((feature) => !feature.endsWith(".bytes"))).toEqual([]);
});

describe.skipIf(NO_BROWSER)("in a page", () => {
  let gateway: TestGateway;
  let browser: Browser;
  let script: string;
  const site = createServer(({ url }, response) => {
    if (url === "/strict") response.setHeader("content-security-policy", "script-src 'self'");
    const isScript = url === "/client.js";
    response.setHeader("content-type", isScript ? "text/javascript" : "text/html");
    response.end(isScript ? script : '<script src="/client.js"></script>');
  });
  const at = (path: string) => `http://localhost:${(site.address() as AddressInfo).port}${path}`;

  beforeAll(async () => {
    [{ text: script }] = await bundle(INDEX, { format: "iife", globalName: "ridgeline" });
    await new Promise<void>((resolve) => site.listen(0, "127.0.0.1", resolve));
    [gateway, browser] = await Promise.all([startGateway({ tip: 64 }), launchBrowser()]);
  });
  afterAll(() => Promise.all([gateway?.close(), browser?.close(), site.close()]));

  test("without those features, the client syncs both ways and reads", async () => {
    const page = await browser.newPage();
    await page.addInitScript((features) => {
      const globals = globalThis as unknown as Record<string, { prototype?: object } | undefined>;
      for (const { owner, name } of features) {
        const home = owner === "TypedArray" ? Object.getPrototypeOf(Uint8Array) : globals[owner];
        for (const holder of [home, home?.prototype]) if (holder) Reflect.deleteProperty(holder, name);
      }
      // Chrome before 115 compiles a module of this size only in the background.
      Reflect.deleteProperty(WebAssembly, "Module");
    }, tooNew);
    await page.goto(at("/"));
    const given = {
      url: gateway.url,
      genesis: real.genesis,
      account: real.accounts.carol.id,
      faucet: real.faucets.TOK,
    };
    const results = await page.evaluate(async ({ url, genesis, account, faucet }) => {
      const results: unknown[] = ["canParse" in URL];
      for (const scan of [false, true]) {
        const store = ridgeline.indexedDbStore(`scan ${scan}`);
        const client = new ridgeline.Client({ url, genesis, maxAge: Infinity, store, scan, reveal: ["notes"] });
        await client.track({ accounts: [account] });
        const { notes } = await client.sync();
        await client.getTransactionInputs();
        results.push(notes.consumed.length, (await client.getBalance(account, faucet)) > 0n);
      }
      return results;
    }, given);
    expect(results).toEqual([false, 2, true, 2, true]);
  });

  test("whose policy forbids WebAssembly, the error says what to allow", async () => {
    const page = await browser.newPage();
    await page.goto(at("/strict"));
    const failure = await page.evaluate((options) => new ridgeline.Client(options).sync().catch(String), {
      url: gateway.url,
      genesis: real.genesis,
    });
    expect(failure).toMatch(/^ClientError: .*must allow 'wasm-unsafe-eval'/);
  });
});
