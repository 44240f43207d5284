// One store, used in turn by clients that sync in different ways, some through a server that hides things. Whatever
// any of them calls proven is compared with the forged chain.
import * as fc from "fast-check";
import { afterAll, beforeAll, expect, test } from "vitest";
import type { Fetch } from "#client/internal";
import { Forge, privateAccount, publicAccount } from "#forge";
import type { TestGateway } from "#local/testing";
import { equalBytes, wordToHex } from "#merkle/bytes";
import { accountIdToHex } from "#protocol/account";
import {
  atTip,
  clientOf,
  encodedNote,
  must,
  pendingOf,
  startForged,
  tampering,
  withoutTransactions,
} from "#test/support/client.ts";
import { memoryStore, type Note, type Reveal, type Snapshot } from "../src/index.ts";

const owners = [publicAccount("payer"), privateAccount("me")];
const [payer, me] = owners;
const chain = new Forge({ accounts: [{ account: me }] });
const notes = [1, 1, 2, 2, 3, 3].map((tag, i) => chain.note(payer, { tag, public: i !== 5 }));
const [a, b, c, d, e, secret] = notes;
for (const transactions of [
  [{ account: payer, notes: [a, c] }],
  [{ account: me, consume: [a] }],
  [
    { account: payer, notes: [b, secret] },
    { account: me, consume: [b] },
  ],
  [],
  [{ account: payer, notes: [d] }],
  [{ account: me, consume: [secret, c] }],
  [],
  [{ account: payer, notes: [b, e] }],
  [{ account: payer, notes: [a] }],
  [],
  [{ account: me, consume: [b] }],
  [{ account: payer, notes: [c, secret] }],
  [{ account: payer, consume: [d] }],
  [],
])
  chain.block({ transactions });
const LAST = chain.tip.blockNum;
const transactions = chain.blocks.flatMap(({ blockNum, transactions }) =>
  transactions.map((each) => ({ ...each, blockNum })),
);
/** The block that erases `b`. */
const ERASED_IN = 3;

let gateway: TestGateway;
beforeAll(async () => {
  gateway = await startForged(chain);
});
afterAll(() => gateway?.close());

const answers = new Map<string, Promise<[Uint8Array<ArrayBuffer>, ResponseInit]>>();
const cached: Fetch = async (url, init) => {
  const key = `${url} ${init.body}`;
  const get = async () => {
    const response = await fetch(url, { ...init, signal: null });
    return [await response.bytes(), { status: response.status, headers: response.headers }] as [
      Uint8Array<ArrayBuffer>,
      ResponseInit,
    ];
  };
  if (!answers.has(key)) answers.set(key, get());
  return new Response(...(await must(answers.get(key))));
};
const old: Fetch = (url, init) => (url.includes("/transactions/") ? withoutTransactions : cached)(url, init);
const hidingEvents = (next: Fetch) =>
  tampering(
    "syncNullifiers",
    { answer: (page) => page.nullifiers.splice(0) },
    tampering("syncTransactions", { answer: (page) => page.transactions.splice(0) }, next),
  );
const SERVERS = {
  honest: cached,
  old,
  hidesEvents: hidingEvents(cached),
  oldAndHidesEvents: hidingEvents(old),
  hidesNotes: tampering("syncNotes", { answer: (page) => page.blocks.shift() }, cached),
};

const index = (list: unknown[]) => fc.nat(list.length - 1);
const from = fc.option(fc.nat(LAST), { nil: undefined });
const sync = fc.record({
  do: fc.constant("sync" as const),
  blocks: fc.nat(7),
  scan: fc.boolean(),
  reveal: fc.subarray<Reveal>(["notes", "nullifiers", "accounts"]),
  server: fc.constantFrom("honest", ...(Object.keys(SERVERS) as (keyof typeof SERVERS)[])),
});
const step = fc.oneof(
  { arbitrary: sync, weight: 4 },
  { arbitrary: fc.record({ do: fc.constant("tag" as const), tag: fc.integer({ min: 1, max: 3 }), from }), weight: 2 },
  fc.record({ do: fc.constantFrom("note" as const, "id" as const, "untrack" as const), at: index(notes), from }),
  fc.record({ do: fc.constant("transaction" as const), at: index(transactions), expiresAt: fc.nat(LAST) }),
  fc.record({ do: fc.constant("account" as const), at: index(owners), from }),
);

function checkNote({ id, consumedIn, unspentIn, spendBasis }: Note): void {
  if (spendBasis !== "proven") return;
  const { nullifier } = must(notes.find((note) => wordToHex(note.id) === id));
  const spentIn = chain.blocks.findIndex(({ nullifiers }) => nullifiers.some((each) => equalBytes(each, nullifier)));
  if (unspentIn) expect(spentIn < unspentIn.from || spentIn > unspentIn.to, `${id} is spent in ${spentIn}`).toBe(true);
  else expect(id === wordToHex(b.id) ? [ERASED_IN, spentIn] : [spentIn]).toContain(consumedIn);
}

function check(snapshot: Snapshot, due: Map<string, number>): void {
  const tip = snapshot.checkpoint?.blockNum ?? -1;
  snapshot.notes.forEach(checkNote);
  if (!snapshot.unproven.includes("notes")) {
    for (const [id, blockNum] of due) {
      if (blockNum <= tip) expect(snapshot.notes.map((note) => note.id)).toContain(id);
    }
  }
  for (const { id, status, basis, blockNum } of snapshot.transactions) {
    const actual = must(transactions.find((each) => wordToHex(each.id) === id)).blockNum;
    if (basis === "proven") expect(blockNum, status).toBe(actual <= tip ? actual : undefined);
  }
  if (snapshot.unproven.includes("accounts")) return;
  for (const { id, onChain } of snapshot.accounts) {
    const state = chain.account(must(owners.find((owner) => accountIdToHex(owner) === id)), tip);
    expect(onChain?.commitment).toBe(state && wordToHex(state.commitment));
  }
}

test("nothing that is called proven is false, however the ways to sync and track are mixed", async () => {
  const property = fc.asyncProperty(fc.array(step, { minLength: 4, maxLength: 12, size: "max" }), async (steps) => {
    const [gone, tags] = [new Set<string>(), new Set<number>()];
    const store = memoryStore();
    const local = clientOf(gateway, { store, fetch: cached });
    /** The notes that must be held from some block on, unless notes are listed as unproven. */
    const due = new Map<string, number>();
    let tip = 1;
    for (const each of steps) {
      if (each.do === "sync") {
        tip = Math.min(LAST, tip + each.blocks);
        const { scan, reveal } = each;
        const client = clientOf(gateway, { store, scan, reveal, fetch: atTip(chain, () => tip, SERVERS[each.server]) });
        await client.sync();
        // The client that has synced holds its state in memory, and any other reads it from the store.
        for (const { id } of (await client.snapshot()).notes) checkNote(must(await client.getNote(id)));
      } else if (each.do === "tag") {
        await local.track({ tags: [each.tag], from: each.from });
        // Tracking a tag again goes further back only if it is given a `from`.
        if (tags.has(each.tag) && each.from === undefined) continue;
        tags.add(each.tag);
        for (const block of chain.blocks.slice(each.from)) {
          for (const { id, tag } of block.notes) {
            if (tag === each.tag && !gone.has(wordToHex(id)))
              due.set(wordToHex(id), Math.min(block.blockNum, due.get(wordToHex(id)) ?? LAST));
          }
        }
      } else if (each.do === "transaction") {
        await local.track({ transactions: [pendingOf(transactions[each.at], each.expiresAt)] });
      } else if (each.do === "account") {
        await local.track({ accounts: [accountIdToHex(owners[each.at])], from: each.from });
      } else {
        const note = notes[each.at];
        if (each.do === "untrack") {
          gone.add(wordToHex(note.id));
          due.delete(wordToHex(note.id));
          await local.untrack({ notes: [note.id] });
        } else {
          const named = { id: note.id, tag: note.tag, nullifier: each.at % 2 ? note.nullifier : undefined };
          await local.track({
            notes: [each.do === "note" && note.public ? encodedNote(note) : named],
            from: each.from,
          });
        }
      }
      check(await local.snapshot(), due);
    }
  });
  await fc.assert(property, { seed: 1, numRuns: 25, endOnFailure: true });
});
