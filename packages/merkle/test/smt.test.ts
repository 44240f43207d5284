import * as fc from "fast-check";
import { describe, expect, it } from "vitest";
import { describeSmtStore } from "#test/support/smt-suite.ts";
import { fill, histories, keyAt, TwinSmt } from "#test/support/smt-twin.ts";
import { Smt } from "../src/smt/memory-smt.ts";

describeSmtStore("the tree in memory", () => {
  const tree = new Smt();
  return {
    apply: async (writes) => tree.update(writes),
    open: async (key) => tree.open(key),
    openKeys: async (keys) => tree.openKeys(keys),
  };
});

describe("Smt", () => {
  it("lists, counts and looks up what its twin holds, apart from its clones", async () => {
    const agrees = fc.property(histories, ({ keys, batches }) => {
      const [tree, twin] = [new Smt(batches[0]), new TwinSmt(batches[0])];
      const [clone, first] = [tree.clone(), twin.entries()];
      for (const [key, value] of batches.slice(1).flat()) tree.set(key, value);
      expect(tree.root).toEqual(twin.apply(batches.slice(1).flat()));
      expect([tree.entries(), tree.size]).toEqual([twin.entries(), twin.entries().length]);
      expect(keys.map((key) => tree.get(key))).toEqual(keys.map((key) => twin.get(key)));
      expect([clone.entries(), clone.size]).toEqual([first, first.length]);
    });
    await fc.assert(agrees, { seed: 2, numRuns: 30 });
  });

  it("refuses a whole batch for one bad Word, or for a leaf's 1,025th entry", () => {
    const full = Array.from({ length: 1024 }, (_, i) => keyAt(7n, i));
    const tree = new Smt(fill(...full));
    const { root } = tree;
    const other = keyAt(1n);
    expect(() => tree.update(fill(other, keyAt(7n, 1024)))).toThrow(/1025 entries; the limit is 1024/);
    expect(() => tree.update(fill(other, new Uint8Array(31)))).toThrow(/key has 31 bytes/);
    expect(() => tree.set(other, new Uint8Array(32).fill(255))).toThrow(/value has an element outside/);
    expect([tree.root, tree.size]).toEqual([root, 1024]);
  });
});
