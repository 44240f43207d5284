// What the look-up routes cost a new isolate, on a chain that lies in many databases.
import { beforeAll, expect, it } from "vitest";
import { Forge, faucet, fungible, p2id, publicAccount, toWord } from "#forge";
import type { PaymentPage, TransactionPage } from "#gateway/lookups";
import { wordToHex } from "#merkle/bytes";
import { accountIdToHex } from "#protocol/account";
import type { Layout } from "#store/format";
import { layoutNow, SMALL_DATABASE, SPARES } from "../faults/crowded.ts";
import { follow, Isolate, resetStorage, usePool } from "../support/workerd/rig.ts";

const [shop, payer, idler, collector] = ["shop", "payer", "idler", "collector"].map(publicAccount);
const mints = Array.from({ length: 40 }, (_, i) => publicAccount(i));
const chain = new Forge({
  accounts: [
    ...mints.map((mint) => faucet(mint, "TOK", 0)),
    { account: collector, vault: mints.map((mint) => fungible(mint, 1)) },
  ],
});
const early = chain.block({ transactions: [{ account: idler }] });
const paying = Array.from({ length: 70 }, (_, i) => {
  const unspent = chain.tip.notes.slice(0, 1);
  chain.empty(7);
  // The other notes are only there to fill volumes.
  const ballast = Array.from({ length: 12 }, () => ({ tag: 1, scriptPadding: 1500 }));
  return chain.block({
    transactions: [
      { account: payer, notes: [p2id(shop, fungible(mints[0], i + 1)), ...ballast] },
      { account: shop, consume: unspent },
    ],
  });
});
let layout: Layout;

beforeAll(async () => {
  await resetStorage();
  usePool(SPARES, SMALL_DATABASE);
  await follow(chain.blocks);
  layout = await layoutNow();
  expect(layout.volumes.length).toBeGreaterThan(12);
  expect(layout.shards.length).toBeGreaterThan(1);
});

/** `objects` leaves out the checkpoint, which every look-up but a block's reads afresh. */
async function costOf<Body>(path: string, status = 200) {
  const gateway = new Isolate();
  const { result, calls } = await gateway.probe.during(() => gateway.fetch(`/v1/${path}`));
  expect(result.status).toBe(status);
  expect(gateway.probe.peakConcurrency).toBeLessThanOrEqual(6);
  const queries = calls.filter(({ service }) => service === "d1");
  return {
    body: (await result.json()) as Body,
    queries: queries.reduce((sum, { statements }) => sum + statements.length, 0),
    rows: queries.reduce((sum, { rowsRead }) => sum + rowsRead, 0),
    objects: calls.filter(({ service, key }) => service === "r2" && key !== "checkpoint").length,
  };
}

const { blockNum, transactions, notes } = paying[3];
const nothing = wordToHex(toWord(1));

it.each([
  ["a block", `blocks/${blockNum}`, 200, { queries: 1, objects: 2 }],
  ["an empty block", `blocks/${blockNum + 1}`, 200, { queries: 0, objects: 1 }],
  ["a transaction", `transactions/${wordToHex(transactions[0].id)}`, 200, { queries: 2, objects: 1 }],
  ["a payment's note", `notes/${wordToHex(notes[0].id)}`, 200, { queries: 6, objects: 1 }],
  ["an account without tokens", `accounts/${accountIdToHex(shop)}`, 200, { queries: 2, objects: 0 }],
  ["a missing transaction", `transactions/${nothing}`, 404, { queries: 3, objects: 0 }],
  ["a missing note", `notes/${nothing}`, 404, { queries: 3, objects: 0 }],
])("%s takes a fixed number of calls", async (_, path, status, expected) => {
  const cost = await costOf(path, status);
  expect(cost).toMatchObject(expected);
  // Most of these are the pages on the path of an account or a faucet.
  expect(cost.rows).toBeLessThan(150);
});

it("an account with many tokens reads 32 of their faucets at most", async () => {
  const { body, queries } = await costOf<{ tokens: object }>(`accounts/${accountIdToHex(collector)}`);
  expect(Object.keys(body.tokens)).toHaveLength(32);
  // A path can cross into a neighbouring shard.
  expect(queries).toBeLessThanOrEqual(2 + 32 + layout.shards.length);
});

it("a page of payments asks each shard twice and each volume once at most, and reads rows by its length", async () => {
  const { body, queries, rows, objects } = await costOf<PaymentPage>(`accounts/${accountIdToHex(shop)}/payments`);
  expect(body.payments).toHaveLength(25);
  const volumes = layout.volumes.filter(({ first }) => first > body.payments[24].blockNum).length + 1;
  expect(queries).toBeLessThanOrEqual(1 + 2 * layout.shards.length + volumes + 2);
  expect(rows).toBeLessThan(25 * 25);
  expect(objects).toBe(1);
});

it("a page of transactions ends after 12 volumes, and the next goes on from there", async () => {
  const path = `accounts/${accountIdToHex(idler)}/transactions`;
  const first = await costOf<TransactionPage>(path);
  expect(first).toMatchObject({ body: { transactions: [] }, queries: 12, objects: 0 });
  const { body } = await costOf<TransactionPage>(`${path}?cursor=${first.body.next}`);
  expect(body).toEqual({ transactions: [expect.objectContaining({ id: wordToHex(early.transactions[0].id) })] });

  const full = await costOf<TransactionPage>(`accounts/${accountIdToHex(payer)}/transactions`);
  expect(full.body.transactions).toHaveLength(25);
  expect(full.queries).toBeLessThanOrEqual(2 * 12);
  expect(full.rows).toBeLessThan(25 * 10);
});
