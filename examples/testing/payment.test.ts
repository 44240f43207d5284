// Tests of an application against a test chain. Copy this file into a project that has ridgeline and vitest.
import { Client } from "ridgeline/client";
import { amountPaid } from "ridgeline/standards";
import { startChain, type TestChain } from "ridgeline/testing";
import { afterAll, beforeAll, expect, test } from "vitest";

/** The application's code: how much of a token has been paid to an account for good. */
async function totalPaid(client: Client, account: string, faucet: string): Promise<bigint> {
  await client.track({ accounts: [account] });
  const { blockNum } = await client.sync();
  // The snapshot lists each note once, however often it was reported.
  const { notes } = await client.snapshot();
  return notes.reduce((sum, note) => sum + amountPaid(note, account, faucet, blockNum), 0n);
}

// One chain serves the whole file, and each test has an account of its own.
let chain: TestChain;
let eur: string;

beforeAll(async () => {
  chain = await startChain();
  eur = await chain.createToken({ symbol: "EUR", decimals: 2 });
}, 60_000);
afterAll(() => chain?.close());

async function openShop() {
  const shop = await chain.createAccount();
  const client = new Client({ url: chain.url, genesis: chain.genesis });
  return { client, order: { to: shop, faucet: eur, amount: 1250n }, total: () => totalPaid(client, shop, eur) };
}

test("a private payment counts once its file has been handed over", { timeout: 60_000 }, async () => {
  const { client, order, total } = await openShop();
  const note = await chain.pay({ ...order, private: true });
  expect(await total()).toBe(0n);
  await client.track({ notes: [note.file] });
  expect(await total()).toBe(1250n);
});

test("a locked payment counts once it opens, and one that the buyer takes back never", {
  timeout: 60_000,
}, async () => {
  const { order, total } = await openShop();
  const buyer = await chain.createAccount({ private: true });
  const later = chain.tip + 100;
  const [, reclaimable] = await chain.pay([
    { ...order, timelock: later },
    { ...order, amount: 99n, from: buyer, reclaimAt: later },
  ]);
  expect(await total()).toBe(0n);
  await chain.mine(100);
  await chain.consume(reclaimable.id, buyer);
  expect(await total()).toBe(1250n);
});

test("a payment that is made during an outage counts after it", { timeout: 60_000 }, async () => {
  const { order, total } = await openShop();
  await chain.startOutage(502);
  await chain.pay(order);
  await expect(total()).rejects.toMatchObject({ code: "unreachable" });
  await chain.endOutage();
  expect(await total()).toBe(1250n);
});
