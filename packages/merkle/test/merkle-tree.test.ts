import { describe, expect, it } from "vitest";
import vectors from "#test/fixtures/vectors.json" with { type: "json" };
import { wordFromHex, wordToHex, ZERO_WORD } from "../src/bytes/word.ts";
import { merge } from "../src/hash/hash.ts";
import { MerkleTree } from "../src/tree/merkle-tree.ts";
import { NodeIndex } from "../src/tree/node-index.ts";
import { hex, leavesUpTo, withCode } from "./mmr-twin.ts";

describe("MerkleTree", () => {
  const leaves = vectors.merkleTree.leaves.map(wordFromHex);
  const tree = new MerkleTree(leaves);

  it("gives Miden's root and paths, and verifies them", () => {
    expect(wordToHex(tree.root)).toBe(vectors.merkleTree.root);
    for (const [i, path] of vectors.merkleTree.paths.entries()) {
      expect(hex(tree.prove(new NodeIndex(4, i)))).toEqual(path);
      MerkleTree.verify(tree.root, new NodeIndex(4, i), leaves[i], path.map(wordFromHex));
    }
  });

  it("proves an inner node, but never as a leaf", () => {
    const [index, node] = [new NodeIndex(3, 1), merge(leaves[2], leaves[3])];
    expect(tree.get(index)).toEqual(node);
    MerkleTree.verify(tree.root, index, node, tree.prove(index));
    expect(() => MerkleTree.verify(tree.root, new NodeIndex(4, 1), node, tree.prove(index))).toThrow(
      withCode("malformed"),
    );
  });

  it("refuses another position, value or sibling", () => {
    const index = new NodeIndex(4, 5);
    const path = tree.prove(index);
    const attempts = [
      () => MerkleTree.verify(tree.root, index.sibling(), leaves[5], path),
      () => MerkleTree.verify(tree.root, index, leaves[6], path),
      ...path.map((_, i) => () => MerkleTree.verify(tree.root, index, leaves[5], path.with(i, ZERO_WORD))),
    ];
    for (const attempt of attempts) expect(attempt).toThrow(withCode("root-mismatch"));
  });

  it("refuses shapes that it cannot have", () => {
    for (const count of [0, 1, 3, 12])
      expect(() => new MerkleTree(leavesUpTo(count))).toThrow(withCode("out-of-range"));
    expect(() => new MerkleTree([new Uint8Array(31), new Uint8Array(33)])).toThrow(withCode("malformed"));
    expect(() => tree.prove(new NodeIndex(5, 0))).toThrow(withCode("out-of-range"));
  });
});
