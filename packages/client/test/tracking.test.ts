// A wallet's life on a chain that grows. The tests run in order, and each releases the blocks that it is about.
import { create } from "@bufbuild/protobuf";
import { afterAll, beforeAll, expect, test } from "vitest";
import { type Entry, Forge, privateAccount, publicAccount, toWord } from "#forge";
import type { TestGateway } from "#local/testing";
import { wordToHex } from "#merkle/bytes";
import { PartialMmr } from "#merkle/mmr";
import { accountIdToHex } from "#protocol/account";
import { SyncNullifiersResponse_NullifierUpdateSchema } from "#protocol/messages";
import { MAX_MESSAGE_BYTES } from "#protocol/wire";
import { clientOf, encodedNote, must, pendingOf, recording, startForged, tampering } from "#test/support/client.ts";
import { memoryStore, type Note, type Store, type SyncSummary } from "../src/index.ts";
import { load } from "../src/state.ts";

const [payer, vault] = ["payer", "vault"].map(publicAccount);
const [me, newcomer] = ["me", "newcomer"].map(privateAccount);
const myId = accountIdToHex(me);
const hex = ({ id }: { id: Uint8Array }) => wordToHex(id);
const ids = (list: { id: string }[]) => list.map(({ id }) => id);
const entries = (from: number, count: number) => Array.from({ length: count }, (_, i): Entry => [from + i, 1]);

const chain = new Forge({ accounts: [{ account: me }] });
const [kept, spam, announced, beside] = chain.block({
  transactions: [{ account: payer, notes: [1, 1, 2, 2].map((tag) => ({ tag })) }],
}).notes;
const [secret] = chain.block({ transactions: [{ account: payer, notes: [{ tag: 1, public: false }] }] }).notes;
chain.block({ transactions: [{ account: payer, consume: [announced, secret] }] });
// Block 4. A fork stands for what the wallet tried besides.
const tried = chain.fork();
const [lost, builtOnLost] = [1, 2].map(
  (value) => tried.block({ transactions: [{ account: me, slots: { "a::b": value } }] }).transactions[0],
);
const fee = chain.note(me, { tag: 3 });
const [won, , created] = chain.block({
  transactions: [{ account: me, notes: [fee] }, { account: payer, consume: [fee] }, { account: newcomer }],
}).transactions;
chain.block({ transactions: [{ account: me }] });
chain.block({ transactions: [{ account: vault, slots: { "a::big": { map: entries(1, 1001) } } }] });
chain.block({ transactions: [{ account: vault, slots: { "a::big": { map: [[1, 0], ...entries(2000, 2)] } } }] });
chain.block({ transactions: [{ account: vault, slots: { "a::big": { map: entries(30, 1001), recreate: true } } }] });
const [last] = chain.block({ transactions: [{ account: payer, notes: [{ tag: 4 }] }] }).notes;
chain.block({ transactions: [{ account: payer, consume: [last] }] });

let gateway: TestGateway;
beforeAll(async () => {
  gateway = await startForged(chain, 0);
});
afterAll(() => gateway?.close());

const growTo = (tip: number) => gateway.release(tip - gateway.tip);

async function blocksHeld(store: Store): Promise<number[][]> {
  const { state } = await load(store, gateway.genesis, 0);
  return [PartialMmr.fromBytes(must(state.chain).mmr).tracked(), [...state.headers.keys()].map(Number)];
}

test("notes: the hook, expected ones, a late tag, late details, and the blocks that are kept", async () => {
  const [store, offered] = [memoryStore(), [] as Note[]];
  const client = clientOf(gateway, {
    store,
    keepNote: async (note) => offered.push(note) > 0 && note.id !== hex(spam),
  });
  await client.track({ tags: [1], accounts: [myId], notes: [encodedNote(announced)] });
  await client.sync();
  expect((await client.snapshot()).tags).toEqual([
    { tag: Number(me.prefix >> 50n) * 2 ** 18, source: "account", id: myId },
    { tag: 2, source: "note", id: hex(announced) },
    { tag: 1, source: "user" },
  ]);

  await growTo(3);
  const { notes } = await client.sync();
  expect(ids(offered)).toEqual([kept, spam, secret].map(hex));
  expect([notes.received, notes.committed, notes.consumed].map(ids)).toEqual(
    [[kept, secret], [announced], [announced]].map((list) => list.map(hex)),
  );
  expect(await client.snapshot()).toMatchObject({
    expectedNotes: [],
    tags: [{ source: "account" }, { source: "user" }],
  });
  expect(await blocksHeld(store)).toEqual([
    [1, 2],
    [1, 2],
  ]);

  await client.track({ tags: [2], notes: [{ id: secret.id, tag: 1, nullifier: secret.nullifier }] });
  expect((await client.sync()).notes).toMatchObject({
    received: [{ id: hex(beside) }],
    consumed: [{ id: hex(secret), consumedIn: 3 }],
  });
  expect(await blocksHeld(store)).toEqual([[1], [1]]);

  await client.untrack({ tags: [1, 2], accounts: [myId], notes: [kept.id, beside.id] });
  await client.sync();
  expect(await client.snapshot()).toMatchObject({
    tags: [],
    accounts: [],
    notes: [{ id: hex(announced) }, { id: hex(secret) }],
  });
  expect(await blocksHeld(store)).toEqual([[], []]);
});

test("a hook that throws fails the sync, and an idle sync is one request and no write", async () => {
  const store = memoryStore();
  const { fetch, sent } = recording();
  const client = clientOf(gateway, { store, fetch, noteTransport: false });
  await client.track({ tags: [1], accounts: [myId] });
  const keepNote = () => Promise.reject(new Error("not now"));
  await expect(clientOf(gateway, { store, keepNote }).sync()).rejects.toThrow("not now");
  expect((await client.sync()).notes.received).toHaveLength(3);

  const before = await store.getAll();
  sent.length = 0;
  await client.track({ tags: [1], accounts: [myId] });
  await client.sync();
  expect(sent.map(({ name }) => name)).toEqual(["SyncChainMmr"]);
  expect(await store.getAll()).toEqual(before);
});

test("a page of more than 4 MiB is read to its end", async () => {
  const fetch = tampering("syncNullifiers", {
    answer(page) {
      const { nullifier, blockNum } = page.nullifiers[0];
      const other = create(SyncNullifiersResponse_NullifierUpdateSchema, {
        nullifier: { encoded: must(nullifier).encoded.with(0, 0).with(1, 0) },
        blockNum,
      });
      page.nullifiers = [...Array(Math.ceil(MAX_MESSAGE_BYTES / 42)).fill(other), ...page.nullifiers];
    },
  });
  const client = clientOf(gateway, { fetch });
  await client.track({ tags: [2] });
  expect(ids((await client.sync()).notes.consumed)).toEqual([hex(announced)]);
});

test("transactions commit or are discarded, and a private account follows its own and is locked by another's", async () => {
  const client = clientOf(gateway);
  const never = { id: wordToHex(toWord(1)), account: myId, expiresAt: 5 };
  await client.track({
    accounts: [
      { id: myId, commitment: won.initial },
      { id: accountIdToHex(newcomer), commitment: toWord(2) },
    ],
    notes: [encodedNote(fee)],
    transactions: [pendingOf(builtOnLost), pendingOf(lost), pendingOf(won, 4), pendingOf(created), never],
  });
  expect(await client.sync()).toMatchObject({
    accounts: { updated: [{ id: myId }], locked: [] },
    transactions: { committed: [], discarded: [] },
  });

  await growTo(4);
  const { transactions, accounts, notes } = await client.sync();
  const outcomes = [...transactions.committed, ...transactions.discarded].map(({ id, blockNum, reason }) => [
    id,
    blockNum ?? reason,
  ]);
  expect(Object.fromEntries(outcomes)).toEqual({
    [hex(won)]: 4,
    [hex(created)]: 4,
    [hex(lost)]: "superseded",
    [hex(builtOnLost)]: "orphaned",
  });
  expect([accounts.updated.length, accounts.locked.length]).toEqual([2, 0]);
  // The fee note was spent in its own block, so no note tree has it.
  const erased = [{ id: hex(fee), blockNum: 4, consumedIn: 4, verified: "details" }];
  expect(notes).toMatchObject({ committed: erased, consumed: erased });

  await growTo(5);
  const commitment = wordToHex(must(chain.account(me, 5)).commitment);
  expect(await client.sync()).toMatchObject({
    accounts: { locked: [{ id: myId, commitment }] },
    transactions: { discarded: [{ id: never.id, reason: "expired" }] },
  });
  expect((await client.sync()).accounts.locked).toEqual([]);
  const mine = async () => (await client.snapshot()).accounts.find(({ id }) => id === myId);
  expect(await mine()).toMatchObject({ locked: true, ours: wordToHex(won.final) });
  await client.track({ accounts: [{ id: myId, commitment }] });
  await client.sync();
  expect(await mine()).toMatchObject({ locked: false });
});

test("a large map is followed through its changes, and through being cleared", async () => {
  const client = clientOf(gateway);
  await client.track({ accounts: [accountIdToHex(vault)] });
  for (const tip of [6, 7, 8]) {
    await growTo(tip);
    const expected = must(chain.account(vault, tip)?.slots[0].map).entries.map((entry) => entry.map(wordToHex));
    const [account] = (await client.sync()).accounts.updated;
    expect(Object.entries(must(account.details?.slots["a::big"].entries))).toEqual(expected);
  }
});

test("overlapping syncs report a note once; two watchers of one store each hear of it", async () => {
  const store = memoryStore();
  const [one, two] = [clientOf(gateway, { store }), clientOf(gateway, { store })];
  await one.track({ tags: [4] });
  await two.sync();
  await growTo(9);
  const overlapping = await Promise.all([one.sync(), one.sync(), two.sync()]);
  expect(overlapping.map(({ notes }) => ids(notes.received))).toEqual([[hex(last)], [], [hex(last)]]);

  const watch = async (client: typeof one, onFirst?: () => unknown) => {
    const stop = new AbortController();
    const seen: SyncSummary[] = [];
    for await (const summary of client.watch({ intervalMs: 20, signal: stop.signal })) {
      if (seen.push(summary) === 1) await onFirst?.();
      if (summary.blockNum === 10) stop.abort();
    }
    return seen;
  };
  for (const seen of await Promise.all([watch(one, () => growTo(10)), watch(two)])) {
    expect(seen.flatMap(({ notes }) => ids(notes.consumed))).toEqual([hex(last)]);
    expect(new Set(seen.map(({ blockNum }) => blockNum)).size).toBe(seen.length);
  }
});
