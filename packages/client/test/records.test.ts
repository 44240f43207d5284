// No record of a client's store passes 1 MB, however large the things in it are.
import { expect, test } from "vitest";
import { toWord } from "#forge";
import { wordToHex } from "#merkle/bytes";
import { loadHash } from "#merkle/hash";
import { PartialMmr } from "#merkle/mmr";
import { failureOf, must } from "#test/support/client.ts";
import { countingStore } from "#test/support/many-accounts.ts";
import { stringify } from "../src/records.ts";
import { copyState, load, type State, save } from "../src/state.ts";

const GENESIS = wordToHex(toWord(1));
const NOTHING = new Uint8Array();

function storeOf() {
  const store = countingStore();
  const read = () => load(store, GENESIS, 0);
  /** Stores a change, and checks that it is read back. */
  async function update(change: (state: State) => unknown): Promise<void> {
    const before = await read();
    const state = copyState(before.state);
    change(state);
    store.bytes = 0;
    must(await save(store, GENESIS, before, state));
    const textOf = ({ chain, expected }: State) => stringify([chain, [...expected]]);
    expect(textOf((await read()).state) === textOf(state)).toBe(true);
  }
  return { store, read, update };
}

const chainOf = (mmr: PartialMmr) => ({
  ...{ blockNum: mmr.forest, commitment: GENESIS, header: NOTHING, config: NOTHING },
  ...{ mmr: mmr.toBytes(), pin: GENESIS },
});
const noteOf = (bytes: number) => ({
  ...{ id: "n", tag: 1 },
  details: { assets: [], scriptRoot: GENESIS, encoded: new Uint8Array(bytes).map((_, i) => i % 251) },
});

test("a large entry is cut into parts, which go when it shrinks or goes", async () => {
  const { store, read, update } = storeOf();
  for (const [bytes, records] of [
    [1_100_000, 7],
    [512_000, 5],
    [10, 2],
    [512_000, 5],
  ]) {
    await update(({ expected }) => expected.set("n", noteOf(bytes)));
    expect((await store.getAll()).size).toBe(records);
  }
  expect(store.largest).toBeLessThan(1e6);
  const part = "parts/expected/n/1";
  const text = await store.get(part);
  await store.write(new Map([[part, undefined]]), { key: part, value: text });
  expect(await failureOf(read())).toMatch(`store-failed: the store failed: it is damaged: the record ${part}`);
  await store.write(new Map([[part, text]]), { key: part, value: undefined });
  await update(({ expected }) => expected.clear());
  expect([...(await store.getAll()).keys()]).toEqual(["meta"]);
});

test("with unspent notes in 8,000 blocks, a new block or a spend writes a few kilobytes", async () => {
  await loadHash();
  const { store, update } = storeOf();
  const mmr = PartialMmr.fromPeaks(0, []);
  for (let i = 0; i < 24_000; i++) mmr.add(toWord(i), i % 3 === 0);
  expect(stringify(mmr.toBytes()).length).toBeGreaterThan(1e6);
  await update((state) => (state.chain = chainOf(mmr)));
  for (const change of [() => mmr.add(toWord(1), true), () => mmr.untrack(3000)]) {
    change();
    await update((state) => (state.chain = chainOf(mmr)));
    expect(store.bytes).toBeLessThan(6000);
  }
  expect(store.largest).toBeLessThan(6000);
  await update((state) => (state.chain = chainOf(PartialMmr.fromPeaks(mmr.forest, mmr.peaks()))));
  expect([...(await store.getAll()).keys()].sort()).toEqual(["chain", "meta"]);
});

test("the first write to a store of format 2 divides its large records", async () => {
  await loadHash();
  const { store, update } = storeOf();
  const mmr = PartialMmr.fromPeaks(0, []);
  for (let i = 0; i < 100; i++) mmr.add(toWord(i), true);
  const old = { meta: { format: 2, genesis: GENESIS, start: 0 }, chain: chainOf(mmr), "expected/n": noteOf(512_000) };
  const records = Object.entries(old).map(([key, value]) => [key, stringify(value)] as const);
  await store.write(new Map(records), { key: "meta", value: undefined });
  await update(() => {});
  expect(Math.max(...[...(await store.getAll()).values()].map(({ length }) => length))).toBeLessThan(1e6);
  expect(JSON.parse(must(await store.get("meta"))).format).toBe(3);
});
