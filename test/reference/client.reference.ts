// The light client straight against the real node, which has no downloads.
import { afterAll, beforeAll, expect, it } from "vitest";
import { wordToHex } from "#merkle/bytes";
import { accountIdToHex } from "#protocol/account";
import { EDGES_CHAIN, readChain } from "../support/chains.ts";
import { clientOf, failureOf, must } from "../support/client.ts";
import { outlineOf, readEdges } from "../support/edges.ts";
import { type Refnode, startRefnode } from "./refnode.ts";

const { blocks, genesis, tags, notes, large } = readEdges();
let node: Refnode;

beforeAll(async () => {
  node = await startRefnode(readChain(EDGES_CHAIN), { head: 150 });
});
afterAll(() => node?.close());

it("a client that resumes and a fresh one cross both handovers, and find the notes that the blocks hold", async () => {
  const [resumed, fresh] = [1, 2].map(() => clientOf({ url: node.url, genesis }));
  for (const client of [resumed, fresh]) await client.track({ tags, accounts: [large.id] });
  await resumed.sync();
  await node.growTo(blocks.length - 1);
  expect(await failureOf(resumed.getAccount(large.id))).toMatch(/^not-synced: /);
  for (const client of [resumed, fresh]) await client.sync();

  const snapshot = await fresh.snapshot();
  expect(await resumed.snapshot()).toEqual(snapshot);
  expect(outlineOf(snapshot.notes.filter(({ tag }) => tags.includes(tag)))).toEqual(notes);
  expect(snapshot.accounts[0].onChain?.commitment).toBe(large.commitment);
});

it("reads by key agree with the whole account, from a checkpoint", async () => {
  const checkpoint = { genesis, blockNum: 300, commitment: wordToHex(blocks[300].commitment) };
  const client = clientOf({ url: node.url, genesis }, { checkpoint });
  const transaction = must(blocks.flatMap(({ transactions }) => transactions).at(-1));
  await client.track({
    transactions: [{ id: wordToHex(transaction.id), account: accountIdToHex(transaction.accountId), expiresAt: 999 }],
  });
  expect((await client.sync()).transactions.committed).toHaveLength(1);

  const { assets, slots } = must((await client.getAccount(large.id))?.details);
  const { faucet, amount } = must(assets.find((asset) => asset.amount !== undefined));
  expect(await client.getBalance(large.id, faucet)).toBe(amount);
  const [name, { entries }] = must(
    Object.entries(slots).find(([, slot]) => Object.keys(slot.entries ?? {}).length > 1000),
  );
  const [[key, value]] = Object.entries(must(entries));
  expect(await client.getMapEntry(large.id, name, key)).toBe(value);
  expect(await client.getMapEntry(large.id, name, genesis)).toBeUndefined();
  expect(await failureOf(client.getMapEntry(large.id, "no::such", key))).toMatch(/^not-found: /);
  const some = [true, false].map((isPublic) =>
    must(notes.find((note) => note.isPublic === isPublic && !note.consumedIn)),
  );
  expect(outlineOf(await Promise.all(some.map(async ({ id }) => must(await client.getNote(id)))))).toEqual(some);
});

it("the node's refusals get their codes", async () => {
  expect(await failureOf(clientOf({ url: node.url, genesis: "1".repeat(64) }).sync())).toMatch(/^wrong-chain: /);
  const scanning = clientOf({ url: node.url, genesis }, { scan: true });
  await scanning.track({ tags });
  expect(await failureOf(scanning.sync())).toMatch(/^refused: a scan needs the downloads/);
});
