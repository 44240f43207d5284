// The arithmetic of a Merkle mountain range (MMR): which nodes exist, and which of them a path or a delta needs. It
// neither stores nor hashes. docs/merkle.md has a drawing.
//
// A *forest* is a count of leaves; each set bit of it is one perfect tree, largest first. Counts reach 2^32, past
// JavaScript's 32-bit operators, so this file divides where it might shift.

import { MerkleError } from "../bytes/errors.ts";

/** The root of the perfect subtree over leaves `index * 2^height` up to, not including, `(index + 1) * 2^height`. */
export interface MmrNode {
  readonly height: number;
  readonly index: number;
}

export const MAX_HEIGHT = 32;

/** Block numbers are u32. */
export const MAX_FOREST = 2 ** MAX_HEIGHT;

export function checkForest(forest: number): void {
  if (!Number.isInteger(forest) || forest < 0 || forest > MAX_FOREST) {
    throw new MerkleError("out-of-range", `a forest has 0 to 2^32 leaves, not ${forest}`);
  }
}

export function checkLeaf(leaf: number, forest: number): void {
  checkForest(forest);
  if (!Number.isInteger(leaf) || leaf < 0 || leaf >= forest) {
    throw new MerkleError("out-of-range", `leaf ${leaf} is not in a forest of ${forest}`);
  }
}

/** The number of trees, and so of peaks. */
export function treeCount(forest: number): number {
  let count = 0;
  for (let rest = forest; rest > 0; rest = Math.floor(rest / 2)) count += rest % 2;
  return count;
}

/** Whether every leaf under `node` is in the forest. From then on its hash exists and never changes. */
export function isFinal({ height, index }: MmrNode, forest: number): boolean {
  return (index + 1) * 2 ** height <= forest;
}

/** Largest first, which is left to right. */
export function peakNodes(forest: number): MmrNode[] {
  checkForest(forest);
  const peaks: MmrNode[] = [];
  for (let height = 0, width = forest; width > 0; height++, width = Math.floor(width / 2)) {
    if (width % 2 === 1) peaks.push({ height, index: width - 1 });
  }
  return peaks.reverse();
}

/** The height of the peak over `leaf`: the highest bit in which the leaf differs from the forest. */
export function pathLength(leaf: number, forest: number): number {
  checkLeaf(leaf, forest);
  return forest === MAX_FOREST ? MAX_HEIGHT : 31 - Math.clz32(leaf ^ forest);
}

/** Which of the peaks lies over `leaf`. */
export function peakIndex(leaf: number, forest: number): number {
  return treeCount(Math.floor(forest / 2 ** pathLength(leaf, forest))) - 1;
}

/** The siblings between `leaf` and its peak, lowest first. */
export function pathNodes(leaf: number, forest: number): MmrNode[] {
  const length = pathLength(leaf, forest);
  const path: MmrNode[] = [];
  for (let height = 0; height < length; height++) path.push({ height, index: ((leaf >>> height) ^ 1) >>> 0 });
  return path;
}

/**
 * The fewest nodes that cover leaves `from` up to, not including, `to`, left to right. They take a holder of the peaks
 * of forest `from` to those of forest `to`, and this is their order in Miden's `MmrDelta` (`merkle/mmr/full.rs` in
 * the crate miden-crypto).
 */
export function deltaNodes(from: number, to: number): MmrNode[] {
  checkForest(from);
  checkForest(to);
  if (from > to) throw new MerkleError("out-of-range", `a forest of ${from} cannot shrink to ${to}`);
  const nodes: MmrNode[] = [];
  for (let next = from; next < to; ) {
    let height = 0;
    let width = 1;
    for (; next % (2 * width) === 0 && next + 2 * width <= to; height++) width *= 2;
    nodes.push({ height, index: next / width });
    next += width;
  }
  return nodes;
}
