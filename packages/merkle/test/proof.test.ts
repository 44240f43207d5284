import * as fc from "fast-check";
import { describe, expect, it } from "vitest";
import { MerkleError } from "../src/bytes/errors.ts";
import { MODULUS, ZERO_WORD } from "../src/bytes/word.ts";
import { hashCalls } from "../src/hash/hash.ts";
import { type MmrNode, peakNodes } from "../src/mmr/geometry.ts";
import { Mmr } from "../src/mmr/memory-mmr.ts";
import { hashPeaks } from "../src/mmr/mmr.ts";
import {
  MAX_PROVEN_LEAVES,
  multiProofNodes,
  proveMulti,
  proveRange,
  rangeProofNodes,
} from "../src/range-proof/layout.ts";
import { ProofStore } from "../src/range-proof/proof-store.ts";
import { verifyMulti, verifyRange } from "../src/range-proof/verify.ts";
import { emptyRoot } from "../src/smt/sparse-path.ts";
import { hex, leafAt, leavesUpTo, twinPath, twinPeaks, twinProof, upTo, withCode } from "./mmr-twin.ts";

const mmr = new Mmr(leavesUpTo(1100));
const commitmentOf = (forest: number) => hashPeaks(forest, twinPeaks(forest));
const span = (from: number, to: number) => upTo(to - from + 1).map((i) => from + i);
const rangesIn = (first: number, last: number) =>
  span(first, last).flatMap((from) => span(from, last).map((to) => [from, to]));
const storeOf = (forest: number, from: number, to: number) =>
  ProofStore.verify(commitmentOf(forest), mmr.proveRange(from, to, forest), span(from, to).map(leafAt));

describe("a range proof", () => {
  it("has the twin's nodes and verifies, for every range of every small forest", () => {
    for (const forest of span(1, 24)) {
      for (const [from, to] of rangesIn(0, forest - 1)) {
        const proof = mmr.proveRange(from, to, forest);
        expect(hex(proof.nodes)).toEqual(hex(twinProof(span(from, to), forest)));
        expect(hex(verifyRange(commitmentOf(forest), proof, span(from, to).map(leafAt)))).toEqual(
          hex(twinPeaks(forest)),
        );
      }
    }
  });

  it("fails with a missing, extra or altered node or value, or any other leaf count", () => {
    for (const forest of span(1, 11)) {
      for (const [from, to] of rangesIn(0, forest - 1)) {
        const proof = mmr.proveRange(from, to, forest);
        const values = span(from, to).map(leafAt);
        const verify =
          (change: Partial<typeof proof>, given = values) =>
          () =>
            verifyRange(commitmentOf(forest), { ...proof, ...change }, given);
        for (const i of proof.nodes.keys()) {
          expect(verify({ nodes: proof.nodes.toSpliced(i, 1) })).toThrow(withCode("malformed"));
          expect(verify({ nodes: proof.nodes.with(i, ZERO_WORD) })).toThrow(withCode("root-mismatch"));
        }
        for (const i of values.keys()) expect(verify({}, values.with(i, ZERO_WORD))).toThrow(withCode("root-mismatch"));
        expect(verify({ nodes: [...proof.nodes, ZERO_WORD] })).toThrow(withCode("malformed"));
        expect(verify({}, values.slice(1))).toThrow(withCode("malformed"));
        expect(verify({}, [...values, ZERO_WORD])).toThrow(withCode("malformed"));
        expect(verify({ from: from + 1, to: to + 1 })).toThrow(MerkleError);
        for (const other of upTo(17)) if (other !== forest) expect(verify({ forest: other })).toThrow(MerkleError);
      }
    }
  });

  it("reports both commitments when they differ", () => {
    expect(() => verifyRange(commitmentOf(12), mmr.proveRange(2, 2, 11), [leafAt(2)])).toThrow(
      expect.objectContaining({ name: "RootMismatchError", expected: commitmentOf(12), actual: commitmentOf(11) }),
    );
  });

  it("refuses a value respelled as itself plus the modulus", () => {
    const respelled = leafAt(2);
    new BigUint64Array(respelled.buffer)[0] += MODULUS;
    expect(() => verifyRange(commitmentOf(11), mmr.proveRange(2, 2, 11), [respelled])).toThrow(withCode("malformed"));
  });

  it("needs under a tenth of the nodes of 256 separate paths", () => {
    const separate = span(300, 555).flatMap((leaf) => twinPath(leaf, 1100));
    expect(mmr.proveRange(300, 555).nodes.length).toBeLessThan(separate.length / 10);
  });

  it("verifies in the largest forests", () => {
    for (const forest of [2 ** 32 - 1, 2 ** 32]) {
      const read = ({ height }: MmrNode) => emptyRoot(height);
      const commitment = hashPeaks(forest, peakNodes(forest).map(read));
      const store = ProofStore.verify(commitment, proveRange(forest, 2 ** 31 - 1, 2 ** 31, read), [
        ZERO_WORD,
        ZERO_WORD,
      ]);
      expect(store.proveMulti([2 ** 31])).toEqual(proveMulti(forest, [2 ** 31], read));
    }
  });

  it("refuses a range that is backwards, outside the forest or too long", () => {
    for (const [forest, from, to] of [
      [9, 3, 2],
      [9, -1, 2],
      [9, 3, 9],
      [9, 0.5, 2],
      [0, 0, 0],
      [2 ** 32, 0, MAX_PROVEN_LEAVES],
    ]) {
      expect(() => rangeProofNodes(forest, from, to)).toThrow(withCode("out-of-range"));
      expect(() => verifyRange(ZERO_WORD, { forest, from, to, nodes: [] }, [])).toThrow(withCode("out-of-range"));
    }
  });
});

describe("a multi-proof", () => {
  it("has the twin's nodes and verifies, for every set of leaves of every small forest", () => {
    for (const forest of span(1, 11)) {
      for (const mask of span(1, 2 ** forest - 1)) {
        const leaves = upTo(forest).filter((leaf) => (mask >> leaf) & 1);
        const proof = mmr.proveMulti(leaves, forest);
        expect(hex(proof.nodes)).toEqual(hex(twinProof(leaves, forest)));
        verifyMulti(commitmentOf(forest), proof, leaves.map(leafAt));
      }
    }
  });

  it("is cut for leaves in any order, but verified only in one", () => {
    const proof = mmr.proveMulti([10, 2, 9, 2], 13);
    const values = [2, 9, 10].map(leafAt);
    const verify =
      (change: Partial<typeof proof>, given = values) =>
      () =>
        verifyMulti(commitmentOf(13), { ...proof, ...change }, given);
    expect(proof.leaves).toEqual([2, 9, 10]);
    expect(verify({ leaves: [2, 10, 9] })).toThrow("leaves must ascend");
    expect(verify({ leaves: [2, 9, 10, 10] }, [...values, ZERO_WORD])).toThrow("leaves must ascend");
    expect(verify({ leaves: [] }, [])).toThrow(withCode("out-of-range"));
    expect(verify({ leaves: [3, 9, 10] })).toThrow(withCode("root-mismatch"));
    expect(verify({ forest: 14 })).toThrow(withCode("root-mismatch"));
    expect(verify({ nodes: [...proof.nodes, ZERO_WORD] })).toThrow(withCode("malformed"));
    for (const i of proof.nodes.keys()) {
      expect(verify({ nodes: proof.nodes.toSpliced(i, 1) })).toThrow(withCode("malformed"));
      expect(verify({ nodes: proof.nodes.with(i, ZERO_WORD) })).toThrow(withCode("root-mismatch"));
    }
  });
});

it("proofs read just the nodes that were planned", () => {
  const reads: MmrNode[] = [];
  const read = (node: MmrNode) => leafAt(reads.push(node));
  proveRange(1100, 250, 260, read);
  proveMulti(1100, [700, 3], read);
  expect(reads).toEqual([...rangeProofNodes(1100, 250, 260), ...multiProofNodes(1100, [700, 3])]);
});

describe("ProofStore", () => {
  it("cuts every sub-range of every range of small forests", () => {
    for (const forest of span(1, 13)) {
      for (const [first, last] of rangesIn(0, forest - 1)) {
        const store = storeOf(forest, first, last);
        const ranges = rangesIn(first, last);
        expect(ranges.map(([from, to]) => hex(store.proveRange(from, to).nodes))).toEqual(
          ranges.map(([from, to]) => hex(twinProof(span(from, to), forest))),
        );
      }
    }
  });

  it("cuts what the tiles give, and neither hashes", async () => {
    const store = storeOf(1099, 200, 1098);
    const leaves = fc.array(fc.integer({ min: 200, max: 1098 }), { minLength: 1 });
    const agrees = fc.property(leaves, (chosen) => {
      const [from, to] = [Math.min(...chosen), Math.max(...chosen)];
      const [path, before] = [twinPath(from, 1099), hashCalls()];
      expect(store.proveMulti(chosen)).toEqual(mmr.proveMulti(chosen, 1099));
      expect(store.proveRange(from, to)).toEqual(mmr.proveRange(from, to, 1099));
      expect([store.get(from), store.open(from), store.peaks()]).toEqual([leafAt(from), path, mmr.peaks(1099)]);
      expect(hashCalls()).toBe(before);
    });
    await fc.assert(agrees, { seed: 1, numRuns: 50, examples: [[[255, 256, 257]], [[1098]]] });
  });

  it("cannot be made from a proof that fails", () => {
    const proof = mmr.proveRange(2, 3, 11);
    expect(() => ProofStore.verify(commitmentOf(11), proof, [leafAt(3), leafAt(2)])).toThrow(withCode("root-mismatch"));
    expect(() => ProofStore.verify(commitmentOf(11), proof, [leafAt(2)])).toThrow(withCode("malformed"));
  });

  it("tells a leaf that it lacks from one that the forest lacks", () => {
    const store = storeOf(11, 3, 6);
    for (const attempt of [
      () => store.proveRange(2, 4),
      () => store.proveMulti([4, 7]),
      () => store.get(2),
      () => store.open(10),
    ]) {
      expect(attempt).toThrow(withCode("not-covered"));
    }
    expect(() => store.proveRange(4, 11)).toThrow(withCode("out-of-range"));
  });
});
