// A client that tracks more than it can ask about for each block, or read before the server's history has moved on.
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { type Client, memoryStore, type Store } from "#client";
import type { Fetch } from "#client/internal";
import { Forge, fungible, privateAccount, publicAccount, tagFor } from "#forge";
import type { TestGateway } from "#local/testing";
import { wordToHex } from "#merkle/bytes";
import { accountIdToHex } from "#protocol/account";
import { clientOf, failureOf, must, recording, type Sent, startForged, tampering } from "#test/support/client.ts";
import { countingStore, growingNode } from "#test/support/many-accounts.ts";

const faucet = publicAccount("faucet");
// Each 50th is public. The last 100 are not on chain at first. Between them they have more tags than one call takes.
const accounts = Array.from({ length: 1100 }, (_, i) => (i % 50 ? privateAccount : publicAccount)(`deposit ${i}`));
const ids = accounts.map(accountIdToHex);
const chain = new Forge({ accounts: accounts.slice(0, 1000).map((account) => ({ account })) });
// Every other block changes an account, which pays the next one. They come from all over the list, some of them twice.
const payerIn = (blockNum: number) => (blockNum * 125) % 1099;
for (let blockNum = 1; blockNum < 500; blockNum += 2) {
  const i = payerIn(blockNum % 300);
  const notes = [{ tag: tagFor(accounts[i + 1]) }];
  chain.block({ transactions: [{ account: accounts[i], vault: [fungible(faucet, blockNum)], notes }] });
  chain.empty();
}

let gateway: TestGateway;
beforeAll(async () => {
  gateway = await startForged(chain, 2);
});
afterAll(() => gateway?.close());

const count = (sent: Sent[], method: string) => sent.filter(({ name }) => name === method).length;
const kept = async (store: Store) => (await store.getAll("readings/")).size;
const changedIn = (from: number, to: number) =>
  new Set(chain.blocks.slice(from, to + 1).flatMap((block) => block.accounts.map(({ id }) => accountIdToHex(id))));

/** The client has each account as the forge had it at the client's block, and calls that proven. */
async function expectTrue(client: Client): Promise<void> {
  const { checkpoint, accounts: held, unproven } = await client.snapshot();
  const states = chain.blocks.slice(0, must(checkpoint).blockNum + 1).flatMap((block) => block.accounts);
  const due = new Map(states.map(({ id, commitment }) => [accountIdToHex(id), wordToHex(commitment)]));
  expect(held.map(({ onChain }) => onChain?.commitment)).toEqual(held.map(({ id }) => due.get(id)));
  expect(unproven).not.toContain("accounts");
}

async function copyOf(store: Store): Promise<Store> {
  const copy = memoryStore();
  await copy.write(await store.getAll(), { key: "meta", value: undefined });
  return copy;
}

describe("1,100 accounts", () => {
  const store = countingStore();

  test("a first read outlasts the server's history and a crash, and reports each account and note once", async () => {
    const node = growingNode(gateway, 130, 26);
    const first = recording(node.fetch);
    const crashing = clientOf(gateway, { store, fetch: first.fetch });
    await crashing.track({ accounts: ids });
    const before = await crashing.snapshot();
    const crash = new AbortController();
    const onProgress = ({ done }: { done: number }) => done === 700 && crash.abort();
    await expect(crashing.sync({ signal: crash.signal, onProgress })).rejects.toThrow("aborted");
    expect(node.pruned).toBeGreaterThan(0);
    expect(await kept(store)).toBeGreaterThan(450);
    expect(await clientOf(gateway, { store }).snapshot()).toEqual(before);

    node.pruned = 0;
    const [saved, { fetch, sent }] = [await kept(store), recording(node.fetch)];
    const client = clientOf(gateway, { store, fetch });
    const summary = await client.sync();
    expect(node.pruned).toBeGreaterThan(0);
    expect(count(sent, "GetAccount")).toBeLessThan(ids.length - saved + 200);
    await expectTrue(client);
    const updated = summary.accounts.updated.map(({ id }) => id);
    expect(updated).toEqual([...changedIn(0, summary.blockNum)].sort());
    expect(summary.notes.received.map(({ id }) => id)).toEqual(
      chain.blocks.slice(0, summary.blockNum + 1).flatMap(({ notes }) => notes.map(({ id }) => wordToHex(id))),
    );
    expect(await kept(store)).toBe(0);

    node.isGrowing = false;
    const later = await client.sync();
    expect(later.accounts.updated.map(({ id }) => id)).toEqual(
      [...changedIn(summary.blockNum + 1, gateway.tip)].sort(),
    );
    await expectTrue(client);
  });

  test("a block costs requests and writes by what it holds", async () => {
    const { fetch, sent } = recording();
    const client = clientOf(gateway, { store, fetch });
    await gateway.release(2);
    await client.sync();
    for (let i = 0; i < 4; i++) {
      const { accounts, notes } = chain.blocks[await gateway.release()];
      sent.length = store.bytes = 0;
      const summary = await client.sync();
      expect([summary.accounts.updated.length, summary.notes.received.length]).toEqual([accounts.length, notes.length]);
      expect([count(sent, "GetBlockByNumber"), count(sent, "SyncNotes")]).toEqual([1, notes.length]);
      expect(sent.length).toBeLessThanOrEqual(3 + 5 * accounts.length);
      expect(store.bytes).toBeLessThan(12_000);
    }
    await expectTrue(client);
  });

  const emptied = tampering("getBlockByNumber", { answer: ({ block }) => block?.body?.transactions.splice(0) });
  const swapped = tampering("getBlockByNumber", {
    request: (request) => (request.blockNum += request.blockNum % 2 ? -1 : 0),
  });
  test.each<[string, Fetch, RegExp]>([
    ["leaves out a transaction", emptied, /^invalid-answer: .*tx_commitment/],
    ["gives an empty block for another", swapped, /^invalid-answer: .*is not on the chain/],
  ])("a server that %s cannot hide a change", async (_, fetch, failure) => {
    await gateway.release(2);
    expect(await failureOf(clientOf(gateway, { store, fetch }).sync())).toMatch(failure);
  });

  test("a kept reading counts only if its block is on the chain that the sync ends on", async () => {
    const copy = await copyOf(store);
    const reading = (id: string, blockNum: number, block: Uint8Array): [string, string] => [
      `readings/${id}`,
      JSON.stringify({ onChain: { id, commitment: wordToHex(block) }, blockNum, block: wordToHex(block) }),
    ];
    const { tip } = gateway;
    const readings = [
      reading(ids[1], tip, chain.genesis),
      reading(ids[2], tip - 1, chain.genesis),
      reading(ids[3], tip + 1, chain.blocks[tip + 1].commitment),
    ];
    await copy.write(new Map(readings), { key: "none", value: undefined });
    const client = clientOf(gateway, { store: copy });
    await client.sync();
    await expectTrue(client);
  });

  test("a watch on the live feed proves them at each block", async () => {
    const { fetch, sent } = recording();
    const client = clientOf(gateway, { store, fetch });
    const last = gateway.tip + 4;
    for await (const { blockNum } of client.watch({ live: true })) {
      await expectTrue(client);
      if (blockNum === last) break;
      await gateway.release();
    }
    expect(count(sent, "GetAccount")).toBeLessThan(10);
  });
});

test("a server that never has the state of its own tip is given up on", async () => {
  const node = growingNode({ ...gateway, tip: gateway.tip + 51 }, Number.POSITIVE_INFINITY, 0);
  const client = clientOf(gateway, { fetch: node.fetch });
  await client.track({ accounts: [ids[1]] });
  expect(await failureOf(client.sync())).toMatch(/^not-synced: /);
  expect(node.pruned).toBe(4);
});
