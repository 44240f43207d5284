// Tests of an application against a test chain. Copy this file into a project that has ridgeline and vitest.
import { Payments } from "ridgeline/payments";
import { startChain, type TestChain } from "ridgeline/testing";
import { afterAll, beforeAll, expect, test, vi } from "vitest";

/** The application's code: it credits the settled payments of one token, and returns the balance. */
async function credit(payments: Payments, faucet: string, books: { seq: number; balance: bigint }): Promise<bigint> {
  await payments.sync();
  for (;;) {
    const [event] = await payments.events({ after: books.seq, limit: 1 });
    if (!event) return books.balance;
    const assets = event.type === "payment.settled" ? event.payment.assets : [];
    // A real application stores these two in one transaction, as examples/shop does.
    books.balance += assets.find((asset) => asset.faucet === faucet)?.amount ?? 0n;
    books.seq = event.seq;
  }
}

vi.setConfig({ testTimeout: 60_000, hookTimeout: 60_000 });

// One chain serves the whole file, and each test has an account of its own.
let chain: TestChain;
let eur: string;
let buyer: string;

beforeAll(async () => {
  chain = await startChain();
  eur = await chain.createToken({ symbol: "EUR", decimals: 2 });
  buyer = await chain.createAccount({ private: true });
});
afterAll(() => chain?.close());

async function openShop() {
  const shop = await chain.createAccount();
  const payments = new Payments({ url: chain.url, genesis: chain.genesis });
  await payments.follow({ accounts: [shop] });
  const books = { seq: 0, balance: 0n };
  const order = { from: buyer, to: shop, faucet: eur, amount: 1250n };
  return { shop, order, balance: () => credit(payments, eur, books) };
}

test("the wallet's usual payment counts when the shop has consumed it, and only once", async () => {
  const { shop, order, balance } = await openShop();
  const note = await chain.pay({ ...order, private: true, reclaimAt: chain.tip + 201_600 });
  expect(await balance()).toBe(0n);
  await chain.consume(note.id, shop);
  expect(await balance()).toBe(1250n);
  await chain.copy(note.id);
  expect(await balance()).toBe(1250n);
});

test("a private payment counts once the note transport has its details", async () => {
  const { order, balance } = await openShop();
  const note = await chain.pay({ ...order, private: true, deliver: false });
  expect(await balance()).toBe(0n);
  await chain.deliver(note.id);
  expect(await balance()).toBe(1250n);
});

test("a locked payment counts once it opens, and one that the buyer takes back never", async () => {
  const { order, balance } = await openShop();
  const later = chain.tip + 100;
  const [, reclaimable] = await chain.pay([
    { ...order, timelock: later },
    { ...order, amount: 99n, reclaimAt: later },
  ]);
  expect(await balance()).toBe(0n);
  await chain.mine(100);
  await chain.consume(reclaimable.id, buyer);
  expect(await balance()).toBe(1250n);
});

test("a payment that is made during an outage counts after it", async () => {
  const { order, balance } = await openShop();
  await chain.startOutage(502);
  await chain.pay(order);
  await expect(balance()).rejects.toMatchObject({ code: "unreachable" });
  await chain.endOutage();
  expect(await balance()).toBe(1250n);
});
