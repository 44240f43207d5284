// The shop as a process, on a test chain. One chain serves the file, and each test has a shop and an account of its own.
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { verifyProof } from "ridgeline/client";
import { type PaymentOptions, startChain, type TestChain } from "ridgeline/testing";
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from "vitest";
import type { Shop } from "../shop.ts";
import { eventually, newSettings, startShop } from "./process.ts";

vi.setConfig({ testTimeout: 120_000, hookTimeout: 120_000 });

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
  const settings = await newSettings(chain, eur);
  const { SHOP_ACCOUNT: account, SHOP_DATA: folder } = settings;
  let running = startShop("../main.ts", settings);
  const request = async (path: string, options?: RequestInit) => fetch((await running.url()) + path, options);
  const view = async (id: string): Promise<NonNullable<ReturnType<Shop["view"]>>> =>
    (await request(`/orders/${id}`)).json();
  return {
    ...{ settings, folder, request },
    printed: (pattern: RegExp) => running.printed(pattern),
    kill: () => running.kill(),
    restart: () => (running = startShop("../main.ts", settings)),
    async order() {
      const { id } = await (await request("/orders", { method: "POST", body: "item=Day ticket" })).json();
      const becomes = (expected: object) =>
        eventually(async () => {
          const order = await view(id);
          expect(order).toMatchObject(expected);
          return order;
        });
      return { becomes, amount: (await view(id)).invoice.requestSend.amount };
    },
    /** By default as Miden's wallet does. */
    pay(amount: number, options: Partial<PaymentOptions> = {}) {
      const usual = { private: true, reclaimAt: chain.tip + 201_600 };
      return chain.pay({ from: buyer, to: account, faucet: eur, amount, ...usual, ...options });
    },
    consume: ({ id }: { id: string }) => chain.consume(id, account),
  };
}

const PAID = { status: "paid", ticket: expect.any(String) };
const OPEN = { status: "open", ticket: null };
const PENDING = { status: "pending", ticket: null };

test("the usual payment counts once the shop has consumed it, also while its receipt cannot be saved", async () => {
  const shop = await openShop();
  writeFileSync(join(shop.folder, "receipts"), "This file is in the way of the folder.");
  const order = await shop.order();
  await order.becomes({ ...OPEN, invoice: { amount: "12.50 EUR" } });
  const note = await shop.pay(1250);
  await order.becomes({ ...PENDING, payments: [{ match: "exact", reasons: ["reclaimable"] }] });
  const saved = (path: string) => eventually(() => new Uint8Array(readFileSync(join(shop.folder, path))));
  expect(await saved(`notes/${note.id}.mno`)).toEqual(note.file);

  await shop.consume(note);
  const { ticket } = await order.becomes(PAID);
  await shop.printed(/Cannot save .*\.proof yet/);
  await shop.kill();
  rmSync(join(shop.folder, "receipts"));
  shop.restart();
  expect(verifyProof(await saved(`receipts/${note.id}.proof`), chain.genesis)).toMatchObject({
    payment: { target: shop.settings.SHOP_ACCOUNT, assets: [{ faucet: eur, amount: "1250" }] },
  });
  await order.becomes({ ticket });
});

test("a payment that is made and consumed during an outage counts after it", async () => {
  const shop = await openShop();
  await chain.startOutage();
  onTestFinished(() => chain.endOutage());
  const order = await shop.order();
  await shop.consume(await shop.pay(order.amount));
  await order.becomes({ ...OPEN, isOffline: true });
  await chain.endOutage();
  await order.becomes({ ...PAID, isOffline: false });
});

test("of two orders of one price, a note pays only its own, and a reclaimed one pays none", async () => {
  const shop = await openShop();
  const [first, second] = [await shop.order(), await shop.order()];
  expect([first.amount, second.amount]).toEqual([1250, 1251]);
  await shop.consume(await shop.pay(second.amount));
  await second.becomes(PAID);
  await first.becomes({ ...OPEN, payments: [] });

  const note = await shop.pay(first.amount, { reclaimAt: chain.tip + 1 });
  await first.becomes(PENDING);
  await chain.consume(note.id, buyer);
  await first.becomes({ ...OPEN, payments: [{ status: "reclaimed" }] });
});

test("an older note pays no order, as a copy or from a gateway that was behind", async () => {
  const shop = await openShop();
  const old = await shop.pay(1250);
  await shop.consume(old);
  await shop.printed(/payment\.settled/);

  await chain.fallBehind();
  onTestFinished(async () => void (await chain.catchUp()));
  const unseen = await shop.pay(1250);
  await shop.consume(unseen);
  const order = await shop.order();
  expect(order.amount).toBe(1250);
  await chain.copy(old.id);
  // When this one shows, the shop has seen all that came before it.
  await shop.pay(1);
  await chain.catchUp();
  await shop.printed(new RegExp(`settled ${unseen.id} \\(for no order\\)`));
  await order.becomes({ ...OPEN, payments: [{ amount: "0.01 EUR", match: "short" }] });
});

test("a ticket is handed over once, after whichever write the shop is killed", async () => {
  const shop = await openShop();
  const order = await shop.order();
  await shop.printed(/^1 invoice\.open/m);
  await shop.kill();
  // Event 2 will be `payment.settled`, and 3 `invoice.paid`.
  await shop.consume(await shop.pay(order.amount));

  async function crashAfter(write: string) {
    expect(await startShop("crashing.ts", { ...shop.settings, CRASH_AFTER: write }).closed).toEqual([null, "SIGKILL"]);
    const database = new DatabaseSync(join(shop.folder, "orders.sqlite"));
    const state = { ...database.prepare("SELECT seq, status, ticket FROM reader, orders").get() };
    database.close();
    return state;
  }
  expect(await crashAfter("INTO payments")).toEqual({ seq: 1, ...OPEN });
  for (const write of ["COMMIT", "SET seq = 3", "SET status", "SET ticket"]) {
    expect(await crashAfter(write)).toEqual({ seq: 2, ...OPEN });
  }
  const paid = await crashAfter("COMMIT");
  expect(paid).toEqual({ seq: 3, ...PAID });
  expect(await crashAfter("DELETE FROM unsaved")).toEqual(paid);
  shop.restart();
  await order.becomes({ status: "paid", ticket: paid.ticket, payments: [{ status: "settled" }] });
});

test("bad requests are refused", async () => {
  const { request } = await openShop();
  const post = (body: BodyInit) => request("/orders", { method: "POST", body, duplex: "half" } as RequestInit);
  const responses = await Promise.all([
    post("item=constructor"),
    post("item=Day ticket&".padEnd(1025, "x")),
    post(new Blob(["item=Day ticket"]).stream()),
    request("/orders/1"),
    request("/orders.ts"),
  ]);
  expect(responses.map(({ status }) => status)).toEqual([400, 413, 413, 404, 404]);
});
