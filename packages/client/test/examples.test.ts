// The examples and the manual, run as their readers would. The page goes first, while the chain still grows.
import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { startGateway, type TestGateway } from "#local/testing";
import real from "#test/fixtures/real.json" with { type: "json" };
import { launchBrowser, NO_BROWSER } from "#test/support/browser.ts";
import { bundle } from "#test/support/bundle.ts";
import { docSnippets, runSnippet } from "#test/support/doc-snippets.ts";
import * as client from "../src/index.ts";

const inRepository = (path: string) => new URL(`../../../${path}`, import.meta.url);
let gateway: TestGateway;

beforeAll(async () => {
  gateway = await startGateway({ tip: 12 });
});
afterAll(() => gateway?.close());

test.skipIf(NO_BROWSER)(
  "the page watches an account's notes from another origin, and keeps them over a reload",
  async () => {
    const [script] = await bundle(inRepository("examples/watch-notes/main.js"));
    const html = readFileSync(inRepository("examples/watch-notes/index.html"));
    const site = createServer(({ url }, response) => {
      const isScript = url === "/main.js";
      response
        .setHeader("content-type", isScript ? "text/javascript" : "text/html")
        .end(isScript ? script.contents : html);
    });
    await new Promise<void>((resolve) => site.listen(0, "127.0.0.1", resolve));
    onTestFinished(() => void site.close());
    const browser = await launchBrowser();
    onTestFinished(() => browser.close());
    const page = await browser.newPage();
    const watch = async () => {
      await page.goto(`http://localhost:${(site.address() as AddressInfo).port}/`);
      await page.getByLabel("Gateway").fill(`${gateway.url}/`);
      await page.getByRole("button", { name: "Watch" }).click();
    };
    const notes = () => page.getByRole("listitem").allTextContents();
    const [first, second] = real.notes.filter(({ target }) => target === "carol");

    await watch();
    await page.getByText("Verified block 12.").waitFor();
    expect(await notes()).toEqual([`Block 12: 1000 of ${real.faucets.TOK}${first.id}`]);

    await gateway.release(64 - 12);
    await page.getByText("Verified block 64.").waitFor();
    const spent = [
      `Block 12: 1000 of ${real.faucets.TOK}, spent in block 64${first.id}`,
      `Block 50: 10000 of ${real.faucets.FEE}, spent in block 64${second.id}`,
    ];
    expect(await notes()).toEqual(spent);

    await page.route(`${gateway.url}/**`, (route) => route.abort());
    await watch();
    await page.getByText("Error: cannot reach").waitFor();
    expect(await notes()).toEqual(spent);
  },
);

describe("on the whole chain", () => {
  beforeAll(async () => void (await gateway.release(gateway.lastBlock - gateway.tip)));

  test("the counter example", async () => {
    const args = [
      "--conditions=ridgeline-source",
      fileURLToPath(inRepository("examples/counter/read-counter.ts")),
      gateway.url,
    ];
    const { stdout } = await promisify(execFile)(process.execPath, args);
    expect(stdout).toBe("At block 315, count 1 is proven to be 2.\nAt block 315, count 2 is proven absent.\n");
  });

  test.each(
    ["docs/client.md", "docs/payments.md"].flatMap((page) => docSnippets(page).map((each) => ({ page, ...each }))),
  )("$page prints what it shows at line $line", async ({ code, output }) => {
    expect(await runSnippet(code.replaceAll("http://127.0.0.1:8787", gateway.url))).toBe(output);
  });
});

test("docs/client.md names every export and every method", () => {
  const page = readFileSync(inRepository("docs/client.md"), "utf8");
  const names = [...Object.keys(client), ...Object.getOwnPropertyNames(client.Client.prototype)];
  expect(names.filter((name) => !new RegExp(`\`${name}\\b`).test(page))).toEqual(["constructor"]);
});
