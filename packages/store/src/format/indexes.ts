// The indexes that storage of an earlier release lacks. The follower fills each backwards, down to genesis.
//
// A follower that does not know an index, as after a rollback, stores blocks and moves shards without its rows, and yet
// keeps its entry in the layout. So an entry names the commit that it was written with, and holds for no other.

import type { Layout } from "./layout.ts";

/** A new one goes at the end, since a layout's copy cursors follow this order. */
export const FILLED_INDEXES = ["transactions", "spends", "payments"] as const;

export type IndexName = (typeof FILLED_INDEXES)[number];

/** The index has every row of the blocks from this one to the layout's last. It is 0 once the index is full. */
export function completeFrom(layout: Layout, index: IndexName): number {
  const entry = layout.indexes?.[index];
  return entry?.blockNum === layout.blockNum && entry.version === layout.version ? entry.from : layout.blockNum + 1;
}

/** The indexes that are not full yet. */
export const fillingOf = (layout: Layout): { index: IndexName; completeFrom: number }[] =>
  FILLED_INDEXES.map((index) => ({ index, completeFrom: completeFrom(layout, index) })).filter(
    ({ completeFrom }) => completeFrom > 0,
  );

/** Every index is complete from this block on. */
export const filledFrom = (layout: Layout): number =>
  Math.max(...FILLED_INDEXES.map((index) => completeFrom(layout, index)));

/** `next`, with each index as complete as it was in `before`, or from block `filled` on if that is earlier. */
export function withIndexesOf(before: Layout, next: Layout, filled = Number.POSITIVE_INFINITY): Layout {
  const { blockNum, version } = next;
  const entryOf = (index: IndexName) => ({ from: Math.min(filled, completeFrom(before, index)), blockNum, version });
  const entries = Object.fromEntries(FILLED_INDEXES.map((index) => [index, entryOf(index)]));
  return { ...next, indexes: { ...next.indexes, ...entries } };
}
