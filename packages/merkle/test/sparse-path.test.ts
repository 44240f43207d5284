import * as fc from "fast-check";
import { describe, expect, it } from "vitest";
import vectors from "#test/fixtures/vectors.json" with { type: "json" };
import { equalBytes } from "../src/bytes/bytes.ts";
import { element, type Word, wordFromHex, wordOf, wordToHex, ZERO_WORD } from "../src/bytes/word.ts";
import { merge } from "../src/hash/hash.ts";
import {
  buildSparseTree,
  emptyRoot,
  expandSparsePath,
  sparsePathDepth,
  sparsePathRoot,
} from "../src/smt/sparse-path.ts";

const LEAF = wordOf(1, 2, 3, 4);

describe("sparse paths", () => {
  it("fill in Miden's empty roots", () => {
    const roots = Array.from({ length: 65 }, (_, depth) => wordToHex(emptyRoot(64 - depth)));
    expect(roots).toEqual(vectors.hash.emptySubtreeRootsByDepthOf64);
    expect(() => emptyRoot(65)).toThrow(/height 65/);
  });

  it("lead from Miden's leaves to Miden's roots", () => {
    for (const step of vectors.smt.steps) {
      const path = { emptyNodesMask: BigInt(step.emptyNodesMask), siblings: step.siblings.map(wordFromHex) };
      const root = sparsePathRoot(path, element(wordFromHex(step.key), 3), wordFromHex(step.leafHash));
      expect([sparsePathDepth(path), wordToHex(root)]).toEqual([64, step.root]);
    }
  });

  it.each([
    [0b100n, 1, /bits past its depth of 2/],
    [2n ** 64n - 1n, 1, /at most 64 levels, not 65/],
    [2n ** 64n, 0, /must fit 64 bits/],
    [-1n, 0, /must fit 64 bits/],
  ])("refuse mask %s with %i siblings", (emptyNodesMask, count, message) => {
    expect(() => sparsePathDepth({ emptyNodesMask, siblings: Array(count).fill(LEAF) })).toThrow(message);
  });

  it("refuse a position outside the tree, and a leaf that is no Word", () => {
    const path = { emptyNodesMask: 0b01n, siblings: [LEAF] };
    for (const position of [4n, -1n]) expect(() => sparsePathRoot(path, position, LEAF)).toThrow(/has no position/);
    expect(() => sparsePathRoot(path, 3n, new Uint8Array(31))).toThrow(/leaf has 31 bytes/);
  });
});

describe("buildSparseTree", () => {
  it("gives Miden's root and paths for a full tree", () => {
    const { leaves, root, paths } = vectors.merkleTree;
    const tree = buildSparseTree(4, new Map(leaves.map(wordFromHex).entries()));
    expect(wordToHex(tree.root)).toBe(root);
    expect(paths.map((_, index) => tree.path(index).siblings.map(wordToHex))).toEqual(paths);
  });

  it("agrees with a dense tree at every index, and omits exactly the empty siblings", async () => {
    const writes = fc.array(fc.tuple(fc.nat(31), fc.nat(3)), { maxLength: 12 });
    const agrees = fc.property(fc.nat(5), writes, (depth, picks) => {
      const leaves = new Map(picks.map(([index, value]) => [index % 2 ** depth, wordOf(value, 0, 0, 0)]));
      const node = (height: number, index: number): Word =>
        height === 0
          ? (leaves.get(index) ?? ZERO_WORD)
          : merge(node(height - 1, 2 * index), node(height - 1, 2 * index + 1));
      const tree = buildSparseTree(depth, leaves);
      expect(tree.root).toEqual(node(depth, 0));
      for (let index = 0; index < 2 ** depth; index++) {
        const path = tree.path(index);
        const siblings = Array.from({ length: depth }, (_, height) => node(height, (index >> height) ^ 1));
        expect(expandSparsePath(path)).toEqual(siblings);
        expect(path.siblings).toEqual(siblings.filter((sibling, height) => !equalBytes(sibling, emptyRoot(height))));
        expect(sparsePathRoot(path, BigInt(index), node(0, index))).toEqual(tree.root);
      }
    });
    await fc.assert(agrees, { seed: 1, numRuns: 30 });
  });

  it("reaches the last leaves of its deepest tree, and nothing past them", () => {
    const last = 2 ** 32 - 1;
    const tree = buildSparseTree(32, new Map([[last - 1, LEAF]]));
    expect(tree.path(last)).toEqual({ emptyNodesMask: 2n ** 31n - 1n, siblings: [LEAF] });
    expect(sparsePathRoot(tree.path(last), BigInt(last), ZERO_WORD)).toEqual(tree.root);
    expect(() => tree.path(last + 1)).toThrow(/no leaf 4294967296/);
    expect(() => buildSparseTree(2, new Map([[4, LEAF]]))).toThrow(/no leaf 4/);
    expect(() => buildSparseTree(33, new Map())).toThrow(/depth 33/);
  });
});
