// An MMR with no geometry and no tiles: recursion over a list of leaves.

import { expect } from "vitest";
import type { MerkleErrorCode } from "../src/bytes/errors.ts";
import { type Word, wordOf, wordToHex } from "../src/bytes/word.ts";
import { merge } from "../src/hash/hash.ts";

/** Leaves `start` up to, not including, `end`. */
type Span = [start: number, end: number];

export const leafAt = (i: number): Word => wordOf(i, 7, 8, 9);
export const upTo = (count: number): number[] => Array.from({ length: count }, (_, i) => i);
export const leavesUpTo = (count: number): Word[] => upTo(count).map(leafAt);
export const hex = (words: readonly Word[]): string[] => words.map(wordToHex);
export const withCode = (code: MerkleErrorCode) => expect.objectContaining({ code });

const roots = new Map<string, Word>();

function rootOf([start, end]: Span): Word {
  if (end - start === 1) return leafAt(start);
  const middle = (start + end) / 2;
  const root = roots.get(`${start}-${end}`) ?? merge(rootOf([start, middle]), rootOf([middle, end]));
  roots.set(`${start}-${end}`, root);
  return root;
}

function trees(forest: number): Span[] {
  const spans: Span[] = [];
  for (let start = 0, width = 2 ** 32; width >= 1; width /= 2) {
    if (start + width > forest) continue;
    spans.push([start, start + width]);
    start += width;
  }
  return spans;
}

/** The largest subtrees under a span that hold none of `leaves`, left to right. */
function without(leaves: readonly number[], [start, end]: Span): Span[] {
  if (!leaves.some((leaf) => start <= leaf && leaf < end)) return [[start, end]];
  if (end - start === 1) return [];
  const middle = (start + end) / 2;
  return [...without(leaves, [start, middle]), ...without(leaves, [middle, end])];
}

export function twinPeaks(forest: number): Word[] {
  return trees(forest).map(rootOf);
}

export function twinPath(leaf: number, forest: number): Word[] {
  return trees(forest)
    .filter(([start, end]) => start <= leaf && leaf < end)
    .flatMap((tree) => without([leaf], tree))
    .sort(([a, b], [c, d]) => b - a - (d - c))
    .map(rootOf);
}

export function twinProof(leaves: readonly number[], forest: number): Word[] {
  return trees(forest)
    .flatMap((tree) => without(leaves, tree))
    .map(rootOf);
}

export function twinDelta(from: number, to: number): Word[] {
  return trees(to)
    .flatMap((tree) => without([from - 1], tree))
    .filter(([start]) => start >= from)
    .map(rootOf);
}
