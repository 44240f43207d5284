// The page in Chromium, on another origin than its gateway's.
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer, type Server } from "node:http";
import type { AddressInfo } from "node:net";
import type { Browser } from "playwright-core";
import { startChain, startGateway } from "ridgeline/testing";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import real from "../../test/fixtures/real.json" with { type: "json" };
import { launchBrowser, NO_BROWSER } from "../../test/support/browser.ts";
import { bundle } from "../../test/support/bundle.ts";

describe.skipIf(NO_BROWSER)("the page that watches an account", () => {
  let site: Server;
  let browser: Browser;

  beforeAll(async () => {
    const [script] = await bundle(new URL("main.js", import.meta.url));
    const html = readFileSync(new URL("index.html", import.meta.url));
    site = createServer(({ url }, response) => {
      const [type, body] = url === "/main.js" ? ["text/javascript", script.contents] : ["text/html", html];
      response.setHeader("content-type", type).end(body);
    });
    await once(site.listen(0, "127.0.0.1"), "listening");
    browser = await launchBrowser();
  });
  afterAll(async () => {
    await browser?.close();
    site?.close();
  });

  async function openPage(fields: Record<string, string>) {
    const page = await browser.newPage();
    onTestFinished(() => page.close());
    const watch = async () => {
      await page.goto(`http://localhost:${(site.address() as AddressInfo).port}/`);
      for (const [label, value] of Object.entries(fields)) await page.getByRole("textbox", { name: label }).fill(value);
      await page.getByRole("button", { name: "Watch" }).click();
    };
    await watch();
    const list = (name: string) => page.getByRole("list", { name }).getByRole("listitem").allTextContents();
    return { page, watch, list, synced: (block: number) => page.getByText(`Synced to block ${block}.`).waitFor() };
  }

  test("shows the payments of the bundled chain, and keeps them over a reload", async () => {
    const gateway = await startGateway({ tip: 12 });
    onTestFinished(() => gateway.close());
    const { page, watch, list, synced } = await openPage({ Gateway: `${gateway.url}/` });
    const [first, second] = real.notes.filter(({ target }) => target === "carol");
    await synced(12);
    expect(await list("Payments")).toEqual([`Block 12: 1000 of ${real.faucets.TOK}. Settled.${first.id}`]);

    await gateway.release(64 - 12);
    await synced(64);
    const spent = [
      `Block 12: 1000 of ${real.faucets.TOK}. Settled, and consumed in block 64.${first.id}`,
      `Block 50: 10000 of ${real.faucets.FEE}. Settled, and consumed in block 64.${second.id}`,
    ];
    expect(await list("Payments")).toEqual(spent);

    await page.route(`${gateway.url}/**`, (route) => route.abort());
    await watch();
    await page.getByText("Error: cannot reach").waitFor();
    expect(await list("Payments")).toEqual(spent);
  });

  test("never shows a stranger's note with the same tag as a payment", async () => {
    const chain = await startChain();
    onTestFinished(() => chain.close());
    // A tag is the first 14 bits of an ID.
    const [to, stranger] = ["0x5588be333624a5915ac49437c0803c", "0x5588be000024a5915ac49437c0803c"];
    const from = await chain.createAccount({ private: true });
    const hidden = { from, private: true, deliver: false };
    const reclaimAt = chain.tip + 1;
    const [, theirs, ours] = await chain.pay([
      { to: stranger, amount: 1 },
      { to: stranger, amount: 2, ...hidden },
      { to, amount: 3, reclaimAt, ...hidden },
    ]);
    const { page, list, synced } = await openPage({ Gateway: chain.url, Genesis: chain.genesis, Account: to });
    await synced(chain.tip);
    expect(await list("Payments")).toEqual([]);
    const undelivered = [theirs.id, ours.id]
      .sort()
      .map((id) => `Block ${ours.blockNum}: a private note from ${from}.${id}`);
    expect(await list("Undelivered")).toEqual(undelivered);

    for (const { id } of [theirs, ours]) await chain.deliver(id);
    await page.getByText(theirs.id).waitFor({ state: "detached" });
    await page.getByText("Pending").waitFor();
    const line = (status: string) => `Block ${ours.blockNum}: 3 of ${chain.faucet}. ${status}.${ours.id}`;
    expect(await list("Payments")).toEqual([line(`Pending: it can be taken back from block ${reclaimAt}`)]);
    expect(await list("Undelivered")).toEqual([]);

    const { blockNum } = await chain.consume(ours.id, from);
    await synced(blockNum);
    expect(await list("Payments")).toEqual([line(`Reclaimed in block ${blockNum}`)]);
  });
});
