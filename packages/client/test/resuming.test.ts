// A long scan that is stopped goes on where it was. Until one ends, the client shows nothing of it.
import { afterAll, beforeAll, beforeEach, describe, expect, test } from "vitest";
import { Forge, fungible, privateAccount, publicAccount } from "#forge";
import type { TestGateway } from "#local/testing";
import { wordToHex } from "#merkle/bytes";
import { accountIdToHex } from "#protocol/account";
import {
  atTip,
  clientOf,
  encodedNote,
  failureOf,
  pendingOf,
  recording,
  type Sent,
  startForged,
} from "#test/support/client.ts";
import { blockByBlock, shortenRuns, transactionsFileOf } from "#test/support/scans.ts";
import { type Client, type ClientOptions, memoryStore, type Store, type TrackOptions } from "../src/index.ts";

const [alice, bob] = [publicAccount("alice"), privateAccount("bob")];
const chain = new Forge();
const pay = (tag: number, isPublic = true) =>
  chain.block({ transactions: [{ account: bob, notes: [{ tag, public: isPublic }] }] }).notes[0];
const fork = chain.fork();
const [early, other, hidden] = [pay(7), pay(8), pay(7, false)];
chain.block({ transactions: [{ account: alice, vault: [fungible(alice, 1)] }] });
chain.block({ transactions: [{ account: bob, consume: [other] }] });
chain.empty(2);
const [spend] = chain.block({ transactions: [{ account: alice, consume: [early] }] }).transactions;
const kept = pay(7);
chain.block({ validators: 2 });
chain.block({ transactions: [{ account: alice, vault: [fungible(alice, 2)] }] });
chain.block({ transactions: [{ account: bob, notes: [other] }] });
chain.block({ transactions: [{ account: bob, consume: [hidden] }] });
chain.empty(4);
const TIP = chain.tip.blockNum;

const FILE = encodedNote(early);
const WANTED: TrackOptions = {
  tags: [7],
  accounts: [accountIdToHex(alice)],
  notes: [{ id: hidden.id, tag: 7, nullifier: hidden.nullifier }],
  transactions: [pendingOf(spend), { ...pendingOf(spend, 12), id: wordToHex(kept.id), initial: undefined }],
};

let gateway: TestGateway;
beforeAll(async () => {
  gateway = await startForged(chain);
});
afterAll(() => gateway?.close());
beforeEach(() => shortenRuns(3));

const scanner = (store: Store, options: Partial<ClientOptions> = {}) =>
  clientOf(gateway, { store, scan: true, fetch: blockByBlock(), ...options });
const blocksIn = (sent: Sent[]) =>
  sent.flatMap(({ name }) => /^transactions\/(\d+)-\1$/.exec(name)?.[1] ?? []).map(Number);
const draftKeys = async (store: Store) => [...(await store.getAll("draft/")).keys()];

/** Syncs with a new client, which is stopped as soon as it has saved a draft. */
function oneStep(store: Store, options: Partial<ClientOptions> = {}) {
  const stop = new AbortController();
  const write: Store["write"] = async (changes, guard) => {
    const isWritten = await store.write(changes, guard);
    if ((await draftKeys(store)).length > 0) stop.abort();
    return isWritten;
  };
  return scanner({ ...store, write }, options)
    .sync({ signal: stop.signal })
    .catch((error) => void expect(error.name).toBe("AbortError"));
}

const SETUPS: Record<string, (store: Store, options: Partial<ClientOptions>) => Promise<unknown>> = {
  "a first scan": (store) => scanner(store).track(WANTED),
  "a scan that goes back for a new tag": async (store, options) => {
    const client = scanner(store, { ...options, fetch: atTip(chain, () => 14) });
    await client.track(WANTED);
    await client.sync();
    await client.track({ tags: [8] });
  },
  "a scan after a sync by tag": async (store) => {
    const client = clientOf(gateway, { store, fetch: atTip(chain, () => 9) });
    await client.track(WANTED);
    await client.sync();
  },
  "a scan that finds a copy of a note that was spent before it began": (store) =>
    scanner(store).track({ tags: [8], from: 7 }),
};

test.each(Object.keys(SETUPS).flatMap((name) => [[name, []] as const, [name, ["notes", "accounts"]] as const]))(
  "%s that is stopped at every step ends as one that is not, revealing %j",
  async (name, reveal) => {
    const [whole, stopped] = [memoryStore(), memoryStore()];
    for (const store of [whole, stopped]) await SETUPS[name](store, { reveal });
    const expected = await scanner(whole, { reveal }).sync();

    const before = await scanner(stopped).snapshot();
    let steps = 0;
    let summary: Awaited<ReturnType<typeof oneStep>>;
    for (; !summary; steps++) {
      expect(steps).toBeLessThan(TIP);
      expect(await scanner(stopped).snapshot()).toEqual(before);
      summary = await oneStep(stopped, { reveal });
    }
    expect(steps).toBeGreaterThan(3);
    expect(summary).toEqual(expected);
    expect(await scanner(stopped).snapshot()).toEqual(await scanner(whole).snapshot());
    expect(await draftKeys(stopped)).toEqual([]);
  },
);

test("after an outage it downloads only the blocks that it had not saved, and reports all that it has found", async () => {
  const store = memoryStore();
  const down = blockByBlock((blockNum) => (blockNum > 3 ? new Response(null, { status: 403 }) : undefined));
  const first = scanner(store, { reveal: ["notes"], fetch: down });
  await first.track({ tags: [7] });
  expect(await failureOf(first.sync())).toMatch(/^refused/);
  expect(await failureOf(first.getNote(early.id))).toMatch(/^not-synced/);

  const { fetch, sent } = recording(blockByBlock());
  const second = scanner(store, { reveal: ["notes"], fetch });
  // A program that tracks the same at each start does not lose the progress, and an iterator reaches the draft too.
  await second.track({ tags: [7] });
  await second.track({ accounts: [accountIdToHex(alice)].values() as unknown as string[], from: 3 });
  const { notes, accounts } = await second.sync();
  expect(Math.min(...blocksIn(sent))).toBe(3);
  expect(notes.received.map(({ id, consumedIn }) => [id, consumedIn])).toEqual([
    [wordToHex(early.id), 8],
    [wordToHex(hidden.id), undefined],
    [wordToHex(kept.id), undefined],
  ]);
  expect(accounts.updated).toHaveLength(1);
  expect((await second.getTransactionInputs([kept.id])).notes).toHaveLength(1);
});

test.each([
  ["a whole run", 2],
  ["the start of a run", 1],
])("forged blocks for %s leave nothing in the store, and an honest server then works", async (_, last) => {
  while (fork.tip.blockNum < 2) fork.block({ transactions: [{ account: bob, notes: [{ tag: 9 }] }] });
  const store = memoryStore();
  const forging = blockByBlock((blockNum) =>
    blockNum > 0 && blockNum <= last ? transactionsFileOf(fork.blocks[blockNum]) : undefined,
  );
  await scanner(store).track({ tags: [7, 9] });
  const records = await store.getAll();
  expect(await failureOf(scanner(store, { fetch: forging }).sync())).toMatch(/^invalid-answer/);
  expect(await store.getAll()).toEqual(records);

  // The same if the scan is cut off before the lie can come out.
  const stop = new AbortController();
  const onProgress = ({ done }: { done: number }) => done === 2 && stop.abort();
  await expect(scanner(store, { fetch: forging }).sync({ signal: stop.signal, onProgress })).rejects.toThrow("aborted");
  expect(await store.getAll()).toEqual(records);

  const { notes } = await scanner(store).sync();
  expect(notes.received.map(({ id }) => id)).toEqual([early, hidden, kept].map(({ id }) => wordToHex(id)));
});

test("an account ends with its latest commitment, even if what the scan went back for is untracked on the way", async () => {
  const store = memoryStore();
  await SETUPS["a scan that goes back for a new tag"](store, {});
  for (const _ of ["blocks 0 to 2", "blocks 3 to 5"]) await oneStep(store);
  await scanner(store).untrack({ tags: [8] });
  await scanner(store).sync();
  const { accounts } = await scanner(store).snapshot();
  expect(accounts[0].onChain?.commitment).toBe(wordToHex(chain.blocks[11].transactions[0].final));
});

test("the next server of a list goes on where one has failed", async () => {
  const { fetch, sent } = recording(blockByBlock());
  const failing = blockByBlock((blockNum) => (blockNum > 3 ? new Response(null, { status: 403 }) : undefined));
  const client = scanner(memoryStore(), {
    url: [`${gateway.url}/failing`, gateway.url],
    fetch: (url, init) => (url.includes("/failing") ? failing(url.replace("/failing", ""), init) : fetch(url, init)),
  });
  await client.track({ tags: [7] });
  expect(await client.sync()).toMatchObject({ server: gateway.url, notes: { received: { length: 3 } } });
  expect(Math.min(...blocksIn(sent))).toBe(3);
});

test("two clients that scan into one store both report everything", async () => {
  shortenRuns(1);
  const store = memoryStore();
  const clients = [scanner(store), scanner(store)];
  await clients[0].track({ tags: [7] });
  const summaries = await Promise.all(clients.map((client) => client.sync()));
  expect(summaries.map(({ notes }) => notes.received.length)).toEqual([3, 3]);
});

describe.each<[string, TrackOptions, (client: Client) => Promise<void>]>([
  ["a note is untracked whose tag stays", { tags: [7], notes: [FILE] }, (c) => c.untrack({ notes: [early.id] })],
  ["a note is untracked that was never tracked", { tags: [7] }, (c) => c.untrack({ notes: [early.id] })],
  [
    "a note is untracked from before its tag's `from`",
    { notes: [FILE] },
    async (client) => {
      await client.track({ tags: [7], from: 2 });
      await client.untrack({ notes: [early.id] });
    },
  ],
  ["a tag is untracked", { tags: [7, 8] }, (c) => c.untrack({ tags: [7] })],
  ["a tag is untracked whose note is expected", { tags: [7, 8], notes: [FILE] }, (c) => c.untrack({ tags: [7] })],
  ["a note is tracked", { tags: [7] }, (c) => c.track({ notes: [FILE] })],
  ["a note is tracked by its ID", { tags: [7] }, (c) => c.track({ notes: [{ id: early.id, tag: 7 }] })],
])("if %s after a stop", (_, wanted, change) => {
  test.each([undefined, () => false])("the next sync ends as if none had begun, with keepNote %s", async (keepNote) => {
    const [whole, stopped] = [memoryStore(), memoryStore()];
    const options = { reveal: ["notes" as const], keepNote };
    for (const store of [whole, stopped]) await scanner(store).track(wanted);
    await oneStep(stopped, options);
    const results = [];
    for (const store of [whole, stopped]) {
      const client = scanner(store, options);
      await change(client);
      results.push([await client.sync(), await client.snapshot()]);
    }
    expect(results[1]).toEqual(results[0]);
  });
});
