// What the client concludes about notes and transactions, in the cases where a first impression is wrong.
import { create } from "@bufbuild/protobuf";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import type { Fetch } from "#client/internal";
import { Forge, privateAccount, publicAccount, toWord } from "#forge";
import type { TestGateway } from "#local/testing";
import { concat, wordToHex } from "#merkle/bytes";
import { accountIdToHex } from "#protocol/account";
import { type BlockRecord, decodeTransactions } from "#protocol/downloads";
import { externalScript } from "#protocol/mast";
import { NoteScriptSchema, SyncNullifiersResponse_NullifierUpdateSchema } from "#protocol/messages";
import {
  atTip,
  clientOf,
  encodedNote,
  failureOf,
  must,
  pendingOf,
  recording,
  startForged,
  tampering,
  withoutDownloads,
  withoutTransactions,
} from "#test/support/client.ts";
import { type ClientOptions, memoryStore } from "../src/index.ts";

const payer = publicAccount("payer");
const [me, hasty] = ["me", "hasty"].map(privateAccount);
const hex = ({ id }: { id: Uint8Array }) => wordToHex(id);

const chain = new Forge({ accounts: [{ account: me }, { account: hasty }] });
const [reborn, dead, paid, twin] = [1, 2, 3, 4].map((tag) => chain.note(payer, { tag }));
// Block 1 erases `reborn`: it creates the note and consumes it, which leaves no nullifier.
const [erasing] = chain.block({
  transactions: [
    { account: payer, notes: [reborn, dead, paid, twin] },
    { account: payer, consume: [reborn] },
  ],
}).transactions;
// Block 2 spends `dead`. It erases a second `twin`, so the first can still be spent.
chain.block({
  transactions: [
    { account: payer, consume: [dead], notes: [twin] },
    { account: payer, consume: [twin] },
  ],
});
chain.block({ transactions: [{ account: payer, notes: [reborn, dead] }] });
const [resent] = chain.block({ transactions: [{ account: me }] }).transactions;
const [second, first] = chain.block({
  transactions: [{ account: hasty }, { account: hasty }],
  reversed: true,
}).transactions;
chain.block({ transactions: [{ account: payer, consume: [reborn, paid] }] });
// Block 7 spends the first `twin`, and then creates it again. It lists those two the other way round.
chain.block({
  transactions: [
    { account: payer, consume: [{ unauthenticated: twin }] },
    { account: payer, notes: [twin] },
  ],
  reversed: true,
});

const [secret] = chain.block({ transactions: [{ account: payer, notes: [{ tag: 5, public: false }] }] }).notes;
const stranger = chain.nullifier(1);
chain.block({ transactions: [{ account: payer, consume: [stranger] }] });
// Block 10 creates `paid` again, in a later download than the one that has its spend.
chain.block({ transactions: [{ account: payer, notes: [paid] }] });

let gateway: TestGateway;
beforeAll(async () => {
  gateway = await startForged(chain);
});
afterAll(() => gateway?.close());

function walletOf(options: Partial<ClientOptions>) {
  let tip = 0;
  const client = clientOf(gateway, { ...options, fetch: atTip(chain, () => tip, options.fetch) });
  function syncTo(blockNum: number) {
    tip = blockNum;
    return client.sync();
  }
  return { client, syncTo };
}

const MODES: Record<string, Partial<ClientOptions>> = {
  "by tag, from a plain node": { fetch: withoutDownloads },
  "by scan": { scan: true, reveal: ["notes"] },
  "by scan of an older gateway": {
    scan: true,
    reveal: ["notes", "nullifiers", "accounts"],
    fetch: withoutTransactions,
  },
};

describe.each(Object.entries(MODES))("%s", (_, mode) => {
  test.each([true, false])("an expired transaction that is sent again commits (tracked again: %s)", async (again) => {
    const { client, syncTo } = walletOf(mode);
    const account = { id: accountIdToHex(me), commitment: resent.initial };
    const child = {
      ...pendingOf(resent),
      id: wordToHex(toWord(1)),
      initial: wordToHex(resent.final),
      final: undefined,
    };
    await client.track({ accounts: [account], transactions: [pendingOf(resent, 2), child] });
    expect((await syncTo(2)).transactions.discarded).toMatchObject([{ reason: "orphaned" }, { reason: "expired" }]);

    if (again) {
      await client.track({ transactions: [pendingOf(resent, 9)] });
      expect((await client.snapshot()).transactions).toMatchObject([{ status: "pending" }, { status: "pending" }]);
    }
    expect(await syncTo(4)).toMatchObject({
      transactions: { committed: [{ id: hex(resent), blockNum: 4 }] },
      accounts: { locked: [] },
    });
    const { accounts, transactions } = await client.snapshot();
    expect(accounts).toMatchObject([{ ours: wordToHex(resent.final), locked: false }]);
    expect(transactions.map(({ status, reason }) => reason ?? status)).toEqual(["pending", "committed"]);
  });

  test("two transactions that a block lists in reverse move their account on, for good", async () => {
    const { client, syncTo } = walletOf(mode);
    const account = { id: accountIdToHex(hasty), commitment: first.initial };
    await client.track({ accounts: [account], transactions: [pendingOf(first), pendingOf(second)] });
    expect((await syncTo(5)).accounts.locked).toEqual([]);
    await client.untrack({ transactions: [first.id, second.id] });
    await syncTo(6);
    expect((await client.snapshot()).accounts).toMatchObject([{ ours: wordToHex(second.final), locked: false }]);
  });

  test("an erased note that is created again can be spent", async () => {
    const { client, syncTo } = walletOf(mode);
    await client.track({ notes: [encodedNote(reborn)], transactions: [pendingOf(erasing)] });
    expect((await syncTo(1)).notes.consumed).toMatchObject([{ id: hex(reborn), consumedIn: 1 }]);
    const { committed } = (await syncTo(3)).notes;
    expect(committed.map(({ blockNum, consumedIn }) => [blockNum, consumedIn])).toEqual([[3, undefined]]);
    expect((await client.getTransactionInputs([reborn.id])).notes).toHaveLength(1);
    expect((await syncTo(6)).notes.consumed).toMatchObject([{ id: hex(reborn), consumedIn: 6 }]);
  });

  test("an erased note is known as such when it is tracked after its transaction", async () => {
    const { client, syncTo } = walletOf(mode);
    await client.track({ transactions: [pendingOf(erasing)] });
    await syncTo(1);
    await client.track({ notes: [{ id: reborn.id, tag: 1 }] });
    expect((await syncTo(2)).notes.consumed).toMatchObject([{ id: hex(reborn), consumedIn: 1 }]);
  });

  test("a note that was spent before it was created again is no money to a client that starts in between", async () => {
    const checkpoint = { genesis: gateway.genesis, blockNum: 3, commitment: wordToHex(chain.blocks[3].commitment) };
    const { client, syncTo } = walletOf({ ...mode, checkpoint });
    await client.track({ tags: [2] });
    expect((await syncTo(4)).notes.received).toMatchObject([{ id: hex(dead), blockNum: 3, consumedIn: 2 }]);
  });

  test("a note outlives the erasure of its twin, and not a spend beside a new twin", async () => {
    const { client, syncTo } = walletOf(mode);
    await client.track({ tags: [4] });
    expect((await syncTo(6)).notes).toMatchObject({ received: [{ id: hex(twin), blockNum: 1 }], consumed: [] });
    expect((await syncTo(7)).notes.consumed).toMatchObject([{ id: hex(twin), consumedIn: 7 }]);
  });

  test("a spend is forgotten when the nullifier that was given for the note is corrected", async () => {
    const { client, syncTo } = walletOf({ ...mode, reveal: mode.reveal?.filter((word) => word !== "notes") });
    await client.track({ notes: [{ id: secret.id, tag: 5, nullifier: stranger }] });
    expect((await syncTo(9)).notes.consumed).toHaveLength(1);
    await client.track({ notes: [{ id: secret.id, tag: 5, nullifier: secret.nullifier }] });
    await syncTo(9);
    expect((await client.snapshot()).notes.map(({ consumedIn }) => consumedIn)).toEqual([undefined]);
  });
});

test("a server cannot pass off the erasure of a note's twin as its spend", async () => {
  const spend = create(SyncNullifiersResponse_NullifierUpdateSchema, {
    nullifier: { encoded: twin.nullifier },
    blockNum: 2,
  });
  const fetch = tampering("syncNullifiers", { answer: ({ nullifiers }) => nullifiers.push(spend) });
  const { client, syncTo } = walletOf({ fetch });
  await client.track({ tags: [4] });
  expect(await failureOf(syncTo(6))).toMatch(/^invalid-answer: .*block 2 does not spend note/);
});

test("a scan finds the spend that was hidden from an earlier sync by tag, and each result says what it rests on", async () => {
  const store = memoryStore();
  const { client, syncTo } = walletOf({
    store,
    fetch: tampering("syncNullifiers", { answer: (page) => page.nullifiers.splice(0) }),
  });
  await client.track({
    tags: [3, 4],
    transactions: [{ ...pendingOf(resent, 2), id: wordToHex(toWord(1)), initial: undefined }],
  });
  const reported = { spendBasis: "reported", unspentIn: { from: 0, to: 6 } };
  expect(await syncTo(6)).toMatchObject({
    notes: { received: [reported, reported], consumed: [] },
    transactions: { discarded: [{ reason: "expired", basis: "reported" }] },
    unproven: ["notes", "spends", "transactions"],
  });

  expect((await walletOf({ store, scan: true }).syncTo(6)).notes.consumed).toMatchObject([{ id: hex(paid) }]);
  expect(await client.snapshot()).toMatchObject({
    notes: [
      { consumedIn: 6, spendBasis: "proven" },
      { unspentIn: { from: 1, to: 6 }, spendBasis: "proven" },
    ],
    transactions: [{ reason: "expired", basis: "proven" }],
    unproven: [],
  });
});

test("a scan checks a nullifier that it is given later from the note's own block on, and asks for nothing", async () => {
  const { fetch, sent } = recording();
  const { client, syncTo } = walletOf({ scan: true, fetch });
  await client.track({ tags: [3, 4] });
  expect((await syncTo(6)).notes.received.map(({ spendBasis }) => spendBasis)).toEqual([undefined, undefined]);
  await client.track({ notes: [encodedNote(paid), { id: twin.id, tag: 4, nullifier: twin.nullifier }] });
  expect((await client.snapshot()).unproven).toEqual(["spends"]);
  expect((await syncTo(9)).notes.consumed.map(({ consumedIn }) => consumedIn)).toEqual([6, 7]);
  expect(sent.map(({ name }) => name).filter((name) => !name.startsWith("transactions/"))).toEqual([
    "GetBlockHeaderByNumber",
  ]);
});

test("a scan goes back for a spend that it passed before it knew the note's nullifier", async () => {
  const { client, syncTo } = walletOf({ scan: true, reveal: ["notes"] });
  await client.track({ tags: [99] });
  await client.track({ tags: [3], from: 8 });
  expect((await syncTo(10)).notes.received).toMatchObject([{ id: hex(paid), blockNum: 10, consumedIn: 6 }]);
});

test("reading a note's details does not make a scan's blocks count as searched for its spend", async () => {
  const { client, syncTo } = walletOf({ scan: true });
  await client.track({ tags: [3] });
  await syncTo(6);
  const { verified, spendBasis, unspentIn } = must(await client.getNote(paid.id));
  expect([verified, spendBasis, unspentIn]).toEqual(["details", undefined, undefined]);
});

test("a download cannot pass off a note as erased by listing it a second time", async () => {
  const fetch: Fetch = async (url, init) => {
    const response = await globalThis.fetch(url, init);
    if (!url.endsWith("/transactions/8-8")) return response;
    const file = await response.bytes();
    const [{ notes }] = decodeTransactions(file, { from: 8, to: 8 }) as BlockRecord[];
    // The file ends with the place of its one output. Place 1 is past the list, and adds a note to it.
    const again = [Uint8Array.of(1, 0, 0, 0, 2), notes[0].detailsCommitment, notes[0].metadataWord];
    return new Response(concat([file.subarray(0, -4), ...again]));
  };
  const store = memoryStore();
  const { client, syncTo } = walletOf({ store, scan: true, fetch });
  await client.track({ transactions: [pendingOf(chain.blocks[8].transactions[0])] });
  await syncTo(8);
  await client.track({ notes: [{ id: secret.id, tag: 5 }] });
  const hiding = tampering("syncNotes", { answer: ({ blocks }) => blocks.splice(0) });
  expect((await walletOf({ store, fetch: hiding }).syncTo(8)).notes.consumed).toEqual([]);
});

test("a scan follows an account's commitment, and says when it has seen none", async () => {
  const { client, syncTo } = walletOf({ scan: true });
  await client.track({ accounts: [{ id: accountIdToHex(me), commitment: resent.initial }] });
  expect(await syncTo(3)).toMatchObject({ accounts: { updated: [], locked: [] }, unproven: ["accounts"] });
  expect(await syncTo(4)).toMatchObject({
    accounts: { locked: [{ commitment: wordToHex(resent.final) }] },
    unproven: [],
  });
});

test("a public account that a scan has followed gets its details once they may be asked for", async () => {
  const store = memoryStore();
  const { client, syncTo } = walletOf({ scan: true, store });
  await client.track({ accounts: [accountIdToHex(payer)] });
  const account = { id: accountIdToHex(payer), commitment: wordToHex(must(chain.account(payer, 6)).commitment) };
  expect((await syncTo(6)).accounts.updated).toEqual([account]);
  await walletOf({ scan: true, store, reveal: ["accounts"] }).syncTo(6);
  // This goes back to block 0 for the tag.
  await client.track({ tags: [3] });
  await syncTo(6);
  expect((await client.snapshot()).accounts).toMatchObject([{ onChain: { ...account, details: {} } }]);
});

test("a scan of an older gateway says what it could not prove, and catches up on a newer one", async () => {
  const store = memoryStore();
  const { fetch, sent } = recording(withoutTransactions);
  const { client, syncTo } = walletOf({ store, scan: true, reveal: ["notes"], fetch });
  await client.track({ tags: [3], accounts: [accountIdToHex(me)], transactions: [pendingOf(resent, 4)] });
  await syncTo(5);
  sent.length = 0;
  expect(await syncTo(6)).toMatchObject({ notes: { consumed: [] }, unproven: ["spends", "transactions", "accounts"] });
  expect(sent.map(({ name }) => name)).toEqual(["transactions/6-6", "scan/6-6"]);

  expect(await walletOf({ store, scan: true }).syncTo(6)).toMatchObject({
    notes: { consumed: [{ id: hex(paid), consumedIn: 6 }] },
    transactions: { committed: [{ blockNum: 4 }] },
    unproven: [],
  });
});

test("a scan finds the notes that were withheld from an earlier sync by tag", async () => {
  const store = memoryStore();
  const withholding = tampering("syncNotes", { answer: ({ blocks }) => blocks.splice(0) });
  const { client, syncTo } = walletOf({ store, fetch: withholding });
  await client.track({ tags: [3], notes: [{ id: twin.id, tag: 4 }] });
  expect((await syncTo(5)).notes).toMatchObject({ received: [], committed: [] });
  expect((await walletOf({ store, scan: true }).syncTo(5)).notes).toMatchObject({
    received: [{ id: hex(paid) }],
    committed: [{ id: hex(twin) }],
  });
});

test("the caller's copy of a note replaces one whose script has the right root and no code", async () => {
  const script = create(NoteScriptSchema, externalScript(paid.scriptRoot));
  const fetch = tampering("getNotesById", {
    answer: ({ notes }) => notes.map(({ note }) => Object.assign(note?.noteDetails?.recipient ?? {}, { script })),
  });
  const { client, syncTo } = walletOf({ fetch });
  await client.track({ tags: [3] });
  const hollow = (await syncTo(2)).notes.received[0].details?.encoded ?? new Uint8Array();
  expect(hollow).not.toEqual(encodedNote(paid));
  await client.track({ notes: [encodedNote(paid)] });
  expect((await client.getTransactionInputs([paid.id])).notes[0].note).toEqual(encodedNote(paid));

  // The same holds for a note that is still expected.
  const other = walletOf({ fetch });
  for (const note of [hollow, encodedNote(paid)]) await other.client.track({ notes: [note] });
  expect((await other.syncTo(2)).notes.committed[0].details?.encoded).toEqual(encodedNote(paid));
});
