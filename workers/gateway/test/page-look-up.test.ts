// The status page's box in Chromium: on the bundled chain, behind a proxy that lies, and on a forged chain.
import { mkdtemp, rm } from "node:fs/promises";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import type { Browser, Page } from "playwright-core";
import { afterAll, assert, beforeAll, describe, expect, test } from "vitest";
import { MAX_BODY_BYTES } from "#client/internal";
import { chainFrames, Forge, faucet, fungible, p2id, p2ide, publicAccount } from "#forge";
import { writeChain } from "#local/replay";
import { startGateway } from "#local/testing";
import { wordToHex } from "#merkle/bytes";
import { accountIdToHex } from "#protocol/account";
import { decodeProof, encodeProof } from "#protocol/downloads";
import { formatAddress } from "#standards";
import { Cleanup, listen } from "#system";
import real from "#test/fixtures/real.json" with { type: "json" };
import { launchBrowser, NO_BROWSER } from "#test/support/browser.ts";
import { closeAfterTest, ridgeline } from "#test/support/command.ts";
import { ask, heading, isInView, LAPTOP, MARKUP, openPage, PHONE, rows, save, verdict } from "./page-driver.ts";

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
async function openLiar(lies: Record<string, Change>, gateway = url): Promise<Page> {
  const server = createServer(async (request, response) => {
    const { method, url: path = "" } = request;
    const sent = method === "POST" && {
      body: await buffer(request),
      headers: { "content-type": "application/grpc-web+proto" },
    };
    const answer = await fetch(gateway + path, { method, ...sent });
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
    /gateway's word.*999999 USD .* from <img/s,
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
    ["12", "/transactions/12-12", () => Buffer.alloc(MAX_BODY_BYTES + 1), "it has more than"],
    [carol.id, "/GetAccount", raised(carol.balances.FEE), "do not match its root"],
  ];
  for (const [subject, path, change, reason] of cases) {
    lies[path] = change;
    expect(await ask(page, subject)).toMatch(new RegExp(`^The gateway's answer does not verify.*${reason}`, "s"));
    expect(await page.locator("#verdict :is(a, dl), #range .trail").count()).toBe(0);
    delete lies[path];
  }

  lies["/v1/notes/"] = withFields({ unspentIn: { to: "315. It has been paid" } });
  expect(await ask(page, unspent.id)).not.toContain("It has been paid");
  lies["/v1/notes/"] = () => ({ status: 500, json: { message: `\u202e${"x".repeat(100_000)}` } });
  expect(await ask(page, unspent.id)).toMatch(/^That could not be looked up\.\s+\ufffdx{1,500}…$/);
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

describe.skipIf(NO_BROWSER)("on a forged chain", () => {
  const [evil, shop, payer] = ["evil", "shop", "payer"].map(publicAccount);
  const [EVIL, SHOP] = [evil, shop].map(accountIdToHex);
  const chain = new Forge({ accounts: [faucet(evil, "EVIL", 2, `${MARKUP}\u202e`), { account: shop }] });
  const pay = (amount: number) => chain.note(payer, p2id(shop, fungible(evil, amount)));
  const payIf = (amount: number, heights: number[]) =>
    chain.note(payer, p2ide(shop, payer, heights, fungible(evil, amount)));
  const [early, late, copied, newest] = [100, 200, 300, 150].map(pay);
  const [reclaimable, reclaimed, locked] = [payIf(400, [1, 0]), payIf(500, [1, 0]), payIf(600, [0, 9000])];
  const notes = [early, late, copied, reclaimable, reclaimed, locked, ...[1, 2, 3, 4, 5].map(pay)];
  const first = chain.block({ transactions: [{ account: payer, notes }] });
  const second = chain.block({
    transactions: [
      { account: shop, consume: [early] },
      { account: payer, consume: [reclaimed] },
    ],
  });
  // Two spent notes are created again, one in the very block of its spend. A copy of a third is erased.
  const tip = chain.block({
    transactions: [
      { account: shop, consume: [late] },
      { account: payer, notes: [early, late, copied, newest] },
      { account: payer, consume: [copied] },
    ],
  });
  const hex = ({ id }: { id: Uint8Array }) => wordToHex(id);
  const short = (id: string) => `${id.slice(0, 10)}…${id.slice(-4)}`;
  const lines = (page: Page, selector: string) => page.locator(`#verdict ${selector}`).allTextContents();
  let forged: string;

  beforeAll(async () => {
    const folder = await mkdtemp(join(tmpdir(), "ridgeline-page-"));
    const file = join(folder, "forged.chain");
    await writeChain(chainFrames(chain.blocks), file);
    forged = cleanup.add(await startGateway({ chain: file })).url;
    await rm(folder, { recursive: true });
  });

  it("keeps a faucet's name as text, proves a note in the tip, and pages an account's payments", async () => {
    const page = await openPage(browser, forged, PHONE);
    await ask(page, EVIL);
    expect((await rows(page)).token).toBe(`EVIL, named "${MARKUP}\ufffd", with 2 decimal places`);
    expect(await page.locator("img").count()).toBe(0);

    expect(await ask(page, hex(newest))).toContain(`Verified: 1.50 EVIL was sent to ${SHOP}.`);
    expect([await page.locator("#range .trail").count(), await page.textContent("#range .picked")]).toEqual([0, "3"]);
    const receipt = await save(page, "Save the payment receipt");
    const { stdout } = await ridgeline(["verify", receipt.path, "--genesis", wordToHex(chain.genesis)]);
    expect(stdout).toContain("1.50 EVIL");

    await follow(page, SHOP);
    await listed(page, "Payments to it");
    await page.getByRole("button", { name: "Show older ones" }).click();
    expect(await listed(page, "Payments to it")).toEqual([...notes, newest].map(hex).reverse());
    const payments = await lines(page, "li");
    expect(payments).toContainEqual(expect.stringMatching(`^4.00 EVIL of faucet ${short(EVIL)} .*can be taken back$`));
    expect(payments).toContainEqual(expect.stringMatching("^6.00 EVIL .*locked until block 9,000$"));
  });

  it("says how old the block of a balance is, by the reader's clock", async () => {
    const page = await openPage(browser, forged);
    await page.clock.setSystemTime(1000 * (tip.header.timestamp + 60));
    await ask(page, SHOP);
    expect(await heading(page)).toBe("Verified: this is a public account, as of block 3.");
    await page.clock.setSystemTime(1000 * (tip.header.timestamp + 3 * 86_400));
    await ask(page, SHOP);
    expect(await heading(page)).toBe("Verified: this is a public account, as of block 3, which is 3 days old.");
  });

  it("does not show a note as a plain payment if it is locked, can be taken back, or is a copy", async () => {
    const page = await openPage(browser, forged);
    expect(await ask(page, hex(reclaimable))).toContain("Verified: a payment that can be taken back was made");
    expect(await ask(page, hex(reclaimed))).toContain(`Taken back: 5.00 EVIL did not go to ${SHOP}.`);

    const shown: string[] = [];
    for (const transaction of [first.transactions[0], second.transactions[1], tip.transactions[1]]) {
      await ask(page, hex(transaction));
      shown.push(...(await lines(page, "dd p")));
    }
    const copy = ", a copy of the note that the gateway has in block 1. A note pays only once";
    for (const [amount, remark] of [
      ["1.50", ""],
      ["4.00", ", can be taken back"],
      ["6.00", ", locked until block 9,000"],
      ["5.00", ", taken back"],
      ["1.00", copy],
    ]) {
      expect(shown).toContain(`${amount} EVIL of faucet ${short(EVIL)}, for ${short(SHOP)}${remark}`);
    }
    expect(shown).toContain(`${short(hex(copied))}, a public note, consumed at once, as fees are`);
  });

  it("makes no payment of a spent note's later copy, when the gateway passes that off as the first", async () => {
    const lies: Record<string, Change> = {};
    const page = await openLiar(lies, forged);
    for (const { id, index, path } of tip.notes.slice(0, 2)) {
      lies["/proof/note/"] = (body) => {
        const proof = decodeProof(body);
        assert(proof.claim.kind === "note");
        const note = { ...proof.claim.note, index };
        return Buffer.from(encodeProof({ ...proof, claim: { kind: "note", note, path } }));
      };
      expect(await ask(page, hex({ id }))).toMatch(/^This copy of the note is worthless/);
      expect(await page.locator("#verdict a[download]").count()).toBe(0);
    }
    // Nothing proves that a note is unspent, so the page can only warn.
    lies["/v1/notes/"] = withFields({ blockNum: 3, consumed: undefined, unspentIn: { to: 3 } });
    expect(await ask(page, hex(late))).toContain("count each note's ID once");
  });
});
