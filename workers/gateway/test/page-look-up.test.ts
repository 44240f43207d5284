// The status page's box in Chromium: on the bundled chain, behind a proxy that lies, and on a chain made for the test.
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import type { Browser, Page } from "playwright-core";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { startChain, startGateway, type TestChain } from "#local/testing";
import { formatAddress } from "#standards";
import { Cleanup, listen } from "#system";
import real from "#test/fixtures/real.json" with { type: "json" };
import { launchBrowser, NO_BROWSER } from "#test/support/browser.ts";
import { closeAfterTest, ridgeline } from "#test/support/command.ts";
import { ask, heading, isInView, LAPTOP, MARKUP, openPage, PHONE, rows, save, shows, verdict } from "./page-driver.ts";

const { alice, bob, carol, token } = real.accounts;
const [unspent, paid, hidden] = real.notes;
const [mint] = real.transactions;
const taking = real.transactions.find(({ block }) => block === paid.spentIn) ?? mint;
const WENT = `Verified: 1000 TOK went to ${carol.id}.`;

const cleanup = new Cleanup();
const it = test.skipIf(NO_BROWSER);
let url: string;
let browser: Browser;

beforeAll(async () => {
  ({ url } = cleanup.add(await startGateway()));
  browser = cleanup.add(await launchBrowser());
});
afterAll(() => cleanup.close());

const follow = (page: Page, id: string) =>
  verdict(page, () => page.locator(`#verdict a[href="#${id}"]`).first().click());

/** The links of one of an account's lists, once it has loaded. */
async function listed(page: Page, title: string): Promise<string[]> {
  const list = page.getByRole("region", { name: title });
  await list.getByText("Loading…").waitFor({ state: "detached" });
  return list.locator("li > a:first-child").evaluateAll((links) => links.map((link) => link.title));
}

it.each([PHONE, LAPTOP])("says whom a note paid, and saves its receipt, at $viewport.width px", async (screen) => {
  const page = await openPage(browser, url, screen);
  await ask(page, ` "${paid.id.toUpperCase()}",\n`);
  expect([await heading(page), await isInView(page, "#verdict h3")]).toEqual([WENT, true]);
  expect(await rows(page)).toMatchObject({
    amount: `1000 TOK (faucet ${token.id})`,
    to: carol.id,
    from: token.id,
    consumed: expect.stringMatching(`in block 64.*${taking.id.slice(0, 10)}.*${carol.id}$`),
  });
  const receipt = await save(page, "Save the payment receipt");
  const { stdout } = await ridgeline(["verify", receipt.path, "--genesis", real.genesis]);
  expect(stdout).toMatch(new RegExp(`this payment was made in block 12.*1000 TOK.*${carol.id}`, "s"));
});

it("follows links from a transaction to its notes and accounts, and goes back", async () => {
  const page = await openPage(browser, `${url}/#${mint.id}`, PHONE);
  expect(await verdict(page)).toContain("Verified: this transaction went through in block 12.");
  expect(await rows(page)).toMatchObject({
    account: token.id,
    created: expect.stringContaining("1000 TOK of faucet 0xb5c0ecea…d41a, for 0x5588be33…803c"),
  });
  expect(await follow(page, mint.erasedFeeNote)).toContain("created and consumed within block 12");
  await verdict(page, () => page.goBack());
  expect(await follow(page, paid.id)).toContain(WENT);
  expect(await follow(page, taking.id)).toContain("went through in block 64");
  expect([await isInView(page, "#verdict h3"), await page.getAttribute(":focus", "id")]).toEqual([true, "verdict"]);
  expect((await rows(page)).consumed).toContain("1000 TOK");
  expect(await follow(page, "64")).toContain("block 64 is in the chain");
  expect([page.url(), await page.inputValue("#subject")]).toEqual([`${url}/#64`, "64"]);
  expect(await verdict(page, () => page.goBack())).toContain("went through in block 64");
});

it("marks an unspent note as the gateway's word, and says what a private note hides", async () => {
  const page = await openPage(browser, url);
  await ask(page, unspent.id);
  expect(await heading(page)).toMatch(new RegExp(`FEE was sent to ${real.accounts.funding.id}`));
  expect((await rows(page)).consumed).toBe("not yet, as of block 315 the gateway's word");

  expect(await ask(page, hidden.id)).toMatch(/this private note was created in block 19.*keeps only a hash/s);
  expect(await rows(page)).toMatchObject({ from: token.id, consumed: expect.stringContaining("only those who have") });
});

it("shows an account from its address, with its balances, payments and transactions", async () => {
  const page = await openPage(browser, url, PHONE);
  expect(await ask(page, `miden:${formatAddress(carol.id, "testnet", { tagBits: 14 })}`)).toContain("a public account");
  expect(page.url()).toBe(`${url}/#${carol.id}`);
  expect(await rows(page)).toMatchObject({
    commitment: carol.commitment,
    nonce: String(carol.nonce),
    holds: expect.stringContaining(`${carol.balances.TOK} TOK (faucet ${token.id})`),
  });
  const newestFirst = (items: { id: string }[]) => items.map(({ id }) => id).reverse();
  expect(await listed(page, "Payments to it")).toEqual(newestFirst(real.notes.filter((n) => n.target === "carol")));
  expect(await listed(page, "Its transactions")).toEqual(
    newestFirst(real.transactions.filter(({ account }) => account === "carol")),
  );
  expect(await page.locator("#verdict h4 .reported").count()).toBe(2);
  expect(await isInView(page, "#verdict h3")).toBe(true);

  expect(await follow(page, token.id)).toContain("a faucet that issues TOK");
  expect(await ask(page, bob.id)).toContain("this is a private account");
  expect((await rows(page)).commitment).toBe(bob.commitment);
  expect(await ask(page, "0x995d9016edc0b60137bc17b7dcd274")).toMatch(/not on the chain.*can be paid before that/s);
});

it("does not call a miss a loss, and keeps what it cannot read out of the address bar", async () => {
  const page = await openPage(browser, url);
  expect(await ask(page, real.genesis)).toMatch(
    /No transaction or note has this ID.*does not mean that a payment is lost/s,
  );
  expect(await ask(page, paid.id.slice(0, -1))).toContain("That has 63 hex digits");
  expect(await ask(page, formatAddress(carol.id, "testnet").slice(0, -1))).toContain("a bech32 address");
  expect(await ask(page, "open-sesame")).toContain("Type a block number");
  expect(page.url()).toBe(`${url}/`);
});

it("takes no genesis from a link", async () => {
  const page = await openPage(browser, `${url}/?genesis=${real.genesis}&trusted=${real.genesis}#100`);
  expect(await verdict(page)).toContain("came from this page");
  expect(await verdict(page, () => page.goto(`${url}/#100&genesis=${real.genesis}`))).not.toContain("Verified");
  expect(await page.inputValue("#trusted")).toBe("");
});

type Change = (body: Buffer) => Buffer | { status: number; json: object };

/** The page behind a proxy on loopback, which changes the answers whose paths hold a key of `lies`. */
async function openLiar(lies: Record<string, Change>): Promise<Page> {
  const server = createServer(async (request, response) => {
    const { method, url: path = "" } = request;
    const sent = method === "POST" && {
      body: await buffer(request),
      headers: { "content-type": "application/grpc-web+proto" },
    };
    const answer = await fetch(url + path, { method, ...sent });
    const honest = Buffer.from(await answer.arrayBuffer());
    const body = Object.entries(lies).find(([part]) => path.includes(part))?.[1](honest) ?? honest;
    if ("json" in body) response.writeHead(body.status).end(JSON.stringify(body.json));
    else response.writeHead(answer.status, { "content-type": answer.headers.get("content-type") ?? "" }).end(body);
  });
  return openPage(browser, closeAfterTest(await listen(server, {})).url);
}

const withFields =
  (fields: object): Change =>
  (body) =>
    Buffer.from(JSON.stringify({ ...JSON.parse(String(body)), ...fields }));

it("shows what is proven, whatever the JSON says of amounts, symbols and accounts", async () => {
  const assets = [{ faucet: token.id, amount: "999999" }];
  const tokens = { [token.id]: { symbol: "USD", decimals: 0, name: MARKUP } };
  const consumed = { blockNum: paid.spentIn, by: alice.id, transaction: real.genesis };
  const page = await openLiar({
    "/v1/notes/": withFields({ assets, tokens, sender: alice.id, terms: { kind: "P2ID", target: alice.id }, consumed }),
    "/v1/transactions/": withFields({ account: alice.id, created: [], consumed: [{ nullifier: "", id: unspent.id }] }),
    "/payments": withFields({ payments: [{ id: paid.id, assets, sender: MARKUP, blockNum: 1 }], tokens }),
  });
  const lies = new RegExp(`999999|USD|${alice.id}|${unspent.assets.FEE} FEE`);
  expect(await ask(page, paid.id)).not.toMatch(lies);
  expect(await heading(page)).toBe(WENT);
  expect(await ask(page, taking.id)).not.toMatch(lies);
  expect((await rows(page)).account).toBe(`${carol.id}, which it created`);

  // A list is only ever the gateway's word, and its entry leads to the truth.
  await ask(page, carol.id);
  await listed(page, "Payments to it");
  expect(await page.getByRole("region", { name: "Payments to it" }).innerText()).toMatch(
    /gateway's word.*999999 USD from <img/s,
  );
  expect(JSON.stringify(await rows(page))).not.toMatch(lies);
  expect(await follow(page, paid.id)).toContain(WENT);
});

it("refuses a false block, spend, amount or account, and shows nothing of it", async () => {
  const lies: Record<string, Change> = {};
  const page = await openLiar(lies);
  /** Adds one to the lowest byte of a number, as a protobuf message or a Word holds it. */
  const raised =
    (amount: number): Change =>
    (body) => {
      const bytes = Buffer.from(BigUint64Array.of(BigInt(amount)).buffer);
      body[body.lastIndexOf(bytes)]++;
      return body;
    };
  const block19 = await fetch(`${url}/v1/${real.genesis}/transactions/19-19`).then((file) => file.arrayBuffer());
  const cases: [string, string, Change, string][] = [
    [paid.id, "/v1/notes/", withFields({ blockNum: 19 }), "block 19, which does not hold this note"],
    [unspent.id, "/v1/notes/", withFields({ consumed: { blockNum: 64 } }), "that block did not"],
    [hidden.id, "/v1/notes/", withFields({ consumed: { blockNum: 64 } }), "that block did not"],
    [mint.id, "/v1/transactions/", withFields({ blockNum: 19 }), "which does not hold this transaction"],
    [mint.id, "/transactions/12-12", () => Buffer.from(block19), "invalid"],
    [paid.id, "/GetNotesById", raised(1000), `the details of note ${paid.id} hash to`],
    [carol.id, "/GetAccount", raised(carol.balances.FEE), "do not match its root"],
  ];
  for (const [subject, path, change, reason] of cases) {
    lies[path] = change;
    expect(await ask(page, subject)).toMatch(new RegExp(`^The gateway's answer does not verify.*${reason}`, "s"));
    expect(await page.locator("#verdict :is(a, dl), #range .trail").count()).toBe(0);
    delete lies[path];
  }
});

it("tells an index that is being filled from a miss, and shows its progress", async () => {
  const json = { code: "unavailable", message: "the index is being filled" };
  const page = await openLiar({
    "/status.json": withFields({ filling: [{ index: "transactions", completeFrom: 79 }] }),
    "/v1/transactions/": () => ({ status: 503, json }),
    "/v1/notes/": () => ({ status: 503, json }),
    "/payments": () => ({ status: 503, json }),
  });
  expect(await ask(page, mint.id)).toMatch(/^The gateway cannot tell yet.*The index is being filled.*may well be on/s);
  // Blocks 79 to 315 are 237 of 316.
  expect(await page.innerText("#filling")).toContain('"transactions" is 75% done, back to block 79');
  expect(await ask(page, paid.id)).toContain(`1000 TOK was sent to ${carol.id}`);
  expect((await rows(page)).consumed).toBe("the gateway cannot tell yet");
  await ask(page, carol.id);
  await page.getByText("This list is not complete. The index is being filled.").waitFor();
});

describe.skipIf(NO_BROWSER)("on a chain that grows", () => {
  let chain: TestChain;
  beforeAll(async () => {
    chain = cleanup.add(await startChain({ seed: 1 }));
  });

  it("keeps a faucet's name as text, proves a note in the tip, and pages an account's payments", async () => {
    const faucet = await chain.createToken({ symbol: "EVIL", decimals: 2, name: `${MARKUP}\u202e` });
    const to = await chain.createAccount();
    const notes = await chain.pay(Array.from({ length: 12 }, (_, i) => ({ to, faucet, amount: 150 + i })));
    const page = await openPage(browser, chain.url, PHONE);
    await shows(page, "#state", "Following the chain");
    await ask(page, faucet);
    expect((await rows(page)).token).toBe(`EVIL, named "${MARKUP}\ufffd", with 2 decimal places`);
    expect(await page.locator("img").count()).toBe(0);

    expect(await ask(page, notes[0].id)).toContain(`Verified: 1.50 EVIL was sent to ${to}.`);
    expect([await page.locator("#range .trail").count(), await page.textContent("#range .picked")]).toEqual([
      0,
      String(chain.tip),
    ]);
    const receipt = await save(page, "Save the payment receipt");
    expect((await ridgeline(["verify", receipt.path, "--genesis", chain.genesis])).stdout).toContain("1.50 EVIL");

    const later = [];
    for (let i = 0; i < 10; i++) later.unshift((await chain.pay({ to, amount: 1 })).id);
    await follow(page, to);
    expect(await listed(page, "Payments to it")).toEqual(later);
    const older = page.getByRole("button", { name: "Show older ones" });
    while (await older.count()) await older.click().then(() => listed(page, "Payments to it"));
    expect((await listed(page, "Payments to it")).slice(10).sort()).toEqual(notes.map(({ id }) => id).sort());
  });

  it("does not say that a payment went to its recipient if its sender can take it back, or has", async () => {
    const [from, to] = [await chain.createAccount(), await chain.createAccount()];
    await chain.consume((await chain.pay({ to: from, amount: 5_000_000 })).id, from);
    const { id } = await chain.pay({ from, to, amount: 2_000_000, reclaimAt: 1 });
    const page = await openPage(browser, `${chain.url}/#${id}`);
    expect(await verdict(page)).toContain("Verified: a payment that can be taken back was made");
    await chain.consume(id, from);
    await ask(page, id);
    expect(await heading(page)).toBe(`Taken back: 2.000000 DEV did not go to ${to}.`);
  });
});
