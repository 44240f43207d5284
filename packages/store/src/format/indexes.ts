// The indexes that storage of an earlier release lacks. The follower fills each backwards, down to genesis.

import type { Layout } from "./layout.ts";

export const FILLED_INDEXES = ["transactions", "spends", "payments"] as const;

export type IndexName = (typeof FILLED_INDEXES)[number];

/** The index has every row of the blocks from this one to the layout's last. It is 0 once the index is full. */
export const completeFrom = (layout: Layout, index: IndexName): number =>
  layout.indexes?.[index]?.from ?? layout.blockNum + 1;
