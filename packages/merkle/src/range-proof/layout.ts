// Which nodes a proof holds, and in what order: the one definition behind proving, slicing and verifying.
//
// The proven leaves leave gaps in the forest. A proof covers each gap with the fewest nodes, all left to right. So no
// node repeats or follows from the others, and a tree with no proven leaf appears as its peak. Nothing here hashes.

import { MerkleError } from "../bytes/errors.ts";
import type { Word } from "../bytes/word.ts";
import { checkLeaf, deltaNodes, type MmrNode } from "../mmr/geometry.ts";

/** Bounds the work of proving and verifying: about a hash a leaf for a range, and at most 32 for scattered leaves. */
export const MAX_PROVEN_LEAVES = 2 ** 20;

/** Proves leaves `from` to `to`, both included. Their values travel beside it. */
export interface RangeProof {
  readonly forest: number;
  readonly from: number;
  readonly to: number;
  readonly nodes: readonly Word[];
}

/** Proves any leaves, listed in ascending order. Their values travel beside it. */
export interface MultiProof {
  readonly forest: number;
  readonly leaves: readonly number[];
  readonly nodes: readonly Word[];
}

/** Consecutive leaves, both ends included. */
export type Run = readonly [from: number, to: number];

export type NodeReader = (node: MmrNode) => Word;

/** What `proveRange` will read, in order, so that a store can fetch it all first. At most 64 nodes. */
export function rangeProofNodes(forest: number, from: number, to: number): MmrNode[] {
  return layOut(forest, rangeRuns(forest, from, to));
}

/** What `proveMulti` will read, in order. `leaves` may be in any order and repeat. */
export function multiProofNodes(forest: number, leaves: Iterable<number>): MmrNode[] {
  return layOut(forest, leafRuns(forest, ascending(leaves)));
}

export function proveRange(forest: number, from: number, to: number, read: NodeReader): RangeProof {
  return { forest, from, to, nodes: rangeProofNodes(forest, from, to).map((node) => read(node)) };
}

export function proveMulti(forest: number, leaves: Iterable<number>, read: NodeReader): MultiProof {
  const sorted = ascending(leaves);
  return { forest, leaves: sorted, nodes: layOut(forest, leafRuns(forest, sorted)).map((node) => read(node)) };
}

export function layOut(forest: number, runs: readonly Run[]): MmrNode[] {
  const nodes: MmrNode[] = [];
  let next = 0;
  for (const [from, to] of runs) {
    nodes.push(...deltaNodes(next, from));
    next = to + 1;
  }
  nodes.push(...deltaNodes(next, forest));
  return nodes;
}

export function rangeRuns(forest: number, from: number, to: number): Run[] {
  checkLeaf(from, forest);
  checkLeaf(to, forest);
  if (from > to) throw new MerkleError("out-of-range", `the range ${from} to ${to} runs backwards`);
  checkCount(to - from + 1);
  return [[from, to]];
}

export function leafRuns(forest: number, leaves: readonly number[]): Run[] {
  checkCount(leaves.length);
  return leaves.map((leaf, i) => {
    checkLeaf(leaf, forest);
    if (i > 0 && leaf <= leaves[i - 1]) {
      throw new MerkleError("malformed", `leaves must ascend, but ${leaf} follows ${leaves[i - 1]}`);
    }
    return [leaf, leaf];
  });
}

function ascending(leaves: Iterable<number>): number[] {
  const distinct = new Set<number>();
  for (const leaf of leaves) checkCount(distinct.add(leaf).size);
  return [...distinct].sort((a, b) => a - b);
}

function checkCount(count: number): void {
  if (count < 1 || count > MAX_PROVEN_LEAVES) {
    throw new MerkleError("out-of-range", `a proof covers 1 to ${MAX_PROVEN_LEAVES} leaves, not ${count}`);
  }
}
