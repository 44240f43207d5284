// What every home of the sparse Merkle tree must do. Runs in Node and in workerd.

import * as fc from "fast-check";
import { describe, expect, it } from "vitest";
import { MODULUS, type Word, wordFromHex, wordOf, wordToHex, ZERO_WORD } from "#merkle/bytes";
import type { PartialSmtParts, SmtOpening, SmtWrite } from "#merkle/smt";
import vectors from "../fixtures/vectors.json" with { type: "json" };
import { histories, keyAt, TwinSmt } from "./smt-twin.ts";

export interface SmtStore {
  /** Applies one batch of writes and returns the new root. */
  apply(writes: readonly SmtWrite[]): Promise<Word>;
  open(key: Word): Promise<SmtOpening>;
  openKeys(keys: readonly Word[]): Promise<PartialSmtParts>;
}

const CENTER = 0x0123_4567_89ab_cdefn;
const VALUE = wordOf(1, 2, 3, 4);

/** `createStore` gives a new, empty tree each time. `runs` is the number of random histories. */
export function describeSmtStore(name: string, createStore: () => SmtStore | Promise<SmtStore>, runs = 60): void {
  /** A store and its twin, compared at every call. */
  async function createPair() {
    const [store, twin] = [await createStore(), new TwinSmt()];
    return {
      async apply(writes: readonly SmtWrite[]) {
        expect(wordToHex(await store.apply(writes))).toBe(wordToHex(twin.apply(writes)));
      },
      /** Opens each key alone, all of them together, and every other one. */
      async open(keys: readonly Word[]) {
        for (const key of keys) expect(legible(await store.open(key))).toBe(legible(twin.open(key)));
        for (const some of [keys, keys.filter((_, i) => i % 2 === 1)]) {
          expect(legible(await store.openKeys(some))).toBe(legible(twin.openKeys(some)));
        }
      },
    };
  }

  describe(name, () => {
    it("gives Miden's roots and paths through 40 writes", async () => {
      const store = await createStore();
      for (const step of vectors.smt.steps) {
        const key = wordFromHex(step.key);
        expect(wordToHex(await store.apply([[key, wordFromHex(step.value)]]))).toBe(step.root);
        const { path } = await store.open(key);
        expect(path.emptyNodesMask).toBe(BigInt(step.emptyNodesMask));
        expect(path.siblings.map(wordToHex)).toEqual(step.siblings);
      }
    });

    it("reaches Miden's last root when those writes are one batch", async () => {
      const { steps } = vectors.smt;
      const root = await (await createStore()).apply(steps.map((s) => [wordFromHex(s.key), wordFromHex(s.value)]));
      expect(wordToHex(root)).toBe(steps[steps.length - 1].root);
    });

    it("proves an empty tree by its root alone", async () => {
      const store = await createStore();
      const root = wordFromHex(vectors.hash.emptySubtreeRootsByDepthOf64[0]);
      expect(await store.openKeys([keyAt(CENTER)])).toEqual({ root, nodeLevels: [], leaves: [], valueOnlyLeaves: [] });
      expect((await store.open(keyAt(CENTER))).path).toEqual({ emptyNodesMask: 2n ** 64n - 1n, siblings: [] });
      expect(await store.apply([[keyAt(CENTER), ZERO_WORD]])).toEqual(root);
    });

    it("proves absence beside a lone leaf, at every depth and in the leaf itself", async () => {
      const pair = await createPair();
      await pair.apply([[keyAt(CENTER), VALUE]]);
      await pair.open([]);
      await pair.open([keyAt(CENTER), keyAt(CENTER, 1)]);
      await pair.open(Array.from({ length: 64 }, (_, bit) => keyAt(CENTER ^ (1n << BigInt(bit)))));
    });

    it("grows to the full depth for neighbouring leaves, empties, and grows again", async () => {
      const pair = await createPair();
      const keys = [CENTER, CENTER ^ 1n, CENTER ^ 2n, CENTER ^ 16n, 0n, MODULUS - 1n].map((index) => keyAt(index));
      for (const value of [VALUE, ZERO_WORD, wordOf(5, 6, 7, 8)]) {
        for (const key of keys) {
          await pair.apply([[key, value]]);
          await pair.open(keys);
        }
      }
    });

    it("takes hundreds of keys in a batch, and removes most of them in the next", async () => {
      const pair = await createPair();
      const keys = Array.from({ length: 300 }, (_, i) => keyAt((BigInt(i) * 0x9e37_79b9_7f4a_7c15n) % MODULUS));
      const sample = keys.filter((_, i) => i % 23 === 0);
      await pair.apply(keys.map((key) => [key, VALUE]));
      await pair.open(sample);
      await pair.apply(keys.slice(30).map((key) => [key, ZERO_WORD]));
      await pair.open(sample);
    });

    it("agrees with its twin on keys that share leaves and long prefixes", async () => {
      const agrees = fc.asyncProperty(histories, async ({ keys, batches }) => {
        const pair = await createPair();
        for (const batch of batches) {
          await pair.apply(batch);
          await pair.open(keys);
        }
      });
      await fc.assert(agrees, { seed: 1, numRuns: runs });
    });
  });
}

/** A proof as text, which compares faster than byte arrays do and makes a readable diff. */
export function legible(proof: SmtOpening | PartialSmtParts): string {
  const spell = (_: string, value: unknown) => {
    if (value instanceof Uint8Array) return wordToHex(value);
    return typeof value === "bigint" ? value.toString(16) : value;
  };
  return JSON.stringify(proof, spell, 1);
}
