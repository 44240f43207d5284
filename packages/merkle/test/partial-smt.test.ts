import * as fc from "fast-check";
import { describe, expect, it } from "vitest";
import { legible } from "#test/support/smt-suite.ts";
import { histories, keyAt, TwinSmt } from "#test/support/smt-twin.ts";
import { MODULUS, wordOf, wordToHex, ZERO_WORD } from "../src/bytes/word.ts";
import { PartialSmt } from "../src/smt/partial-smt.ts";
import type { PartialSmtParts, SmtOpening } from "../src/smt/proof.ts";

const VALUE = wordOf(1, 2, 3, 4);
const OTHER = wordOf(4, 3, 2, 1);
const [SHARED, NEIGHBOUR, NEAR, FAR] = [keyAt(8n), keyAt(9n), keyAt(64n), keyAt(1n << 63n)];
const sample = () => new TwinSmt([SHARED, keyAt(8n, 1), NEIGHBOUR, NEAR, FAR].map((key) => [key, VALUE]));
const withCode = (code: string) => expect.objectContaining({ code });

describe("PartialSmt", () => {
  it("is the same tree from openings, from parts, and from two halves merged", async () => {
    const agrees = fc.property(histories, ({ keys, batches }) => {
      const twin = new TwinSmt(batches.flat());
      const opened = keys.filter((_, i) => i % 3 !== 1);
      const merged = PartialSmt.fromParts(twin.openKeys(opened.slice(0, 2)));
      merged.merge(PartialSmt.fromParts(twin.openKeys(opened.slice(2))));
      const fromOpenings = PartialSmt.fromOpenings(
        twin.root,
        opened.map((key) => twin.open(key)),
      );
      for (const tree of [merged, fromOpenings, PartialSmt.fromParts(twin.openKeys(opened))]) {
        expect(legible(tree.toParts())).toBe(legible(twin.openKeys(opened)));
        for (const key of new Set([...opened, ...keys.filter((key) => tree.covers(key))])) {
          expect(wordToHex(tree.get(key))).toBe(wordToHex(twin.get(key)));
          expect(legible(tree.open(key))).toBe(legible(twin.open(key)));
        }
      }
    });
    await fc.assert(agrees, { seed: 1, numRuns: 25 });
  });

  it("follows the whole tree's root through writes to the keys that it covers", async () => {
    const agrees = fc.property(histories, ({ batches: [first, ...rest] }) => {
      const twin = new TwinSmt(first);
      const keys = rest.flat().map(([key]) => key);
      const tree = PartialSmt.fromParts(twin.openKeys(keys));
      for (const [key, value] of rest.flat()) expect(tree.set(key, value)).toEqual(twin.apply([[key, value]]));
      expect(legible(tree.toParts())).toBe(legible(twin.openKeys(keys)));
    });
    await fc.assert(agrees, { seed: 2, numRuns: 25 });
  });

  it("covers opened leaves and subtrees seen to be empty, and names any other key", () => {
    const twin = sample();
    const tree = PartialSmt.fromOpenings(twin.root, [twin.open(SHARED)]);
    expect([SHARED, keyAt(8n, 2), keyAt(1n << 40n)].map((key) => tree.get(key))).toEqual([VALUE, ZERO_WORD, ZERO_WORD]);
    for (const key of [NEIGHBOUR, NEAR, keyAt(65n), FAR]) {
      expect(tree.covers(key)).toBe(false);
      expect(() => tree.get(key)).toThrow(`covers key ${wordToHex(key)}`);
      expect(() => tree.set(key, OTHER)).toThrow(withCode("not-covered"));
      expect(() => tree.open(key)).toThrow(withCode("not-covered"));
    }
    expect(tree.root).toEqual(twin.root);
  });

  it("proves nothing by a root alone, unless the tree is empty", () => {
    expect(PartialSmt.fromParts(sample().openKeys([])).covers(SHARED)).toBe(false);
    expect(new PartialSmt(new TwinSmt().root).set(FAR, VALUE)).toEqual(new TwinSmt([[FAR, VALUE]]).root);
  });

  it("does not merge with a view of another tree", () => {
    const tree = new PartialSmt(new TwinSmt([[FAR, VALUE]]).root);
    expect(() => tree.merge(PartialSmt.fromParts(sample().openKeys([FAR])))).toThrow(withCode("root-mismatch"));
    expect(tree.covers(FAR)).toBe(false);
  });

  it("names both roots when they differ", () => {
    const parts = sample().openKeys([FAR]);
    const mismatch = expect.objectContaining({ name: "RootMismatchError", expected: OTHER, actual: parts.root });
    expect(() => PartialSmt.fromParts({ ...parts, root: OTHER })).toThrow(mismatch);
    expect(() => new PartialSmt(OTHER).add(PartialSmt.fromParts(parts).open(FAR))).toThrow(mismatch);
    expect(() => new PartialSmt(OTHER).merge(PartialSmt.fromParts(parts))).toThrow(mismatch);
  });

  it.each<[string, string, (opening: SmtOpening) => unknown]>([
    ["an altered value", "root-mismatch", (o) => o.entries[0].splice(1, 1, OTHER)],
    ["a withheld entry", "root-mismatch", (o) => o.entries.pop()],
    ["an altered sibling", "root-mismatch", (o) => o.path.siblings.splice(1, 1, OTHER)],
    ["unsorted keys", "malformed", (o) => o.entries.reverse()],
    ["a repeated key", "malformed", (o) => o.entries.push(o.entries[1])],
    ["a key of another leaf", "malformed", (o) => o.entries.push([NEIGHBOUR, VALUE])],
    ["a zero value", "malformed", (o) => o.entries[0].splice(1, 1, ZERO_WORD)],
    ["a missing sibling", "malformed", (o) => o.path.siblings.pop()],
    ["an extra sibling", "malformed", (o) => o.path.siblings.push(OTHER)],
    ["a sibling that is no Word", "malformed", (o) => o.path.siblings.splice(0, 1, new Uint8Array(32).fill(255))],
    ["mask bits past the depth", "malformed", (o) => Object.assign(o.path, { emptyNodesMask: 1n << 64n })],
    ["a shorter path", "malformed", (o) => Object.assign(o.path, { emptyNodesMask: 0n })],
    ["an index past the tree", "malformed", (o) => Object.assign(o, { leafIndex: 8n + 2n ** 64n, entries: [] })],
  ])("refuses an opening with %s", (_, code, damage) => {
    const twin = sample();
    const [tree, opening] = [new PartialSmt(twin.root), twin.open(SHARED)];
    damage(opening);
    expect(() => tree.add(opening)).toThrow(withCode(code));
    expect(tree.toParts()).toEqual(twin.openKeys([]));
  });

  it.each<[string, string, (parts: PartialSmtParts) => unknown]>([
    ["another root", "root-mismatch", (p) => Object.assign(p, { root: OTHER })],
    ["a withheld leaf", "root-mismatch", (p) => p.leaves.pop()],
    ["a withheld sibling leaf", "root-mismatch", (p) => p.valueOnlyLeaves.pop()],
    ["a withheld level", "root-mismatch", (p) => p.nodeLevels.pop()],
    ["an extra node", "root-mismatch", (p) => p.nodeLevels.push({ depth: 60, nodes: [{ index: 1n, digest: OTHER }] })],
    ["a node above a leaf", "malformed", (p) => p.nodeLevels[0].nodes.unshift({ index: 0n, digest: OTHER })],
    ["a leaf given in both ways", "malformed", (p) => p.valueOnlyLeaves.unshift({ index: 8n, value: OTHER })],
    ["a repeated leaf", "malformed", (p) => p.leaves.push(p.leaves[1])],
    ["unsorted leaves", "malformed", (p) => p.leaves.reverse()],
    ["unsorted keys in a leaf", "malformed", (p) => p.leaves[0].entries.reverse()],
    ["a repeated level", "malformed", (p) => p.nodeLevels.push(p.nodeLevels[0])],
    ["a level at depth 0", "malformed", (p) => p.nodeLevels.unshift({ depth: 0, nodes: [] })],
    ["a level at depth 64", "malformed", (p) => p.nodeLevels.push({ depth: 64, nodes: [] })],
    ["an index past its level", "malformed", (p) => p.nodeLevels[0].nodes.push({ index: MODULUS, digest: OTHER })],
    ["a hash that is no Word", "malformed", (p) => Object.assign(p.valueOnlyLeaves[0], { value: new Uint8Array(8) })],
  ])("refuses parts with %s", (_, code, damage) => {
    const parts = sample().openKeys([SHARED, NEAR]);
    damage(parts);
    expect(() => PartialSmt.fromParts(parts)).toThrow(withCode(code));
  });
});
