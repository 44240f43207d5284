// Starting from now. A new store keeps the time, and its first sync finds the block of that time. The server's tip would
// not do: the first sync may come long after the wallet has given out its address.

import type { Rpc } from "../rpc/rpc.ts";
import { copyState, type NoteSearch, type State } from "../state.ts";
import type { Chain } from "./chain.ts";

/** The start is this much earlier, in case this machine's clock is ahead of the chain's. */
const MARGIN_SECONDS = 600;
/** Stands for the start until it is known. It is later than any block, so an earlier `from` takes its place. */
const UNKNOWN = 2 ** 32;

/** The draft of a new store. A client that knows no drafts searches from genesis instead, and misses nothing. */
export const draftFrom = (startTime: number): State => copyState({ start: UNKNOWN, startTime });

/**
 * The first block from `low` on that is not before `startTime`, or else the tip. Each header is proven, so a server can
 * only make it earlier, by naming an old tip.
 */
export async function blockAtTime(rpc: Rpc, chain: Chain, low: number, startTime: number): Promise<number> {
  let [first, last] = [low, chain.tip.blockNum];
  while (first < last) {
    const middle = Math.floor((first + last) / 2);
    const { header } = await chain.fetchBlock(rpc, middle);
    if (header.timestamp < startTime - MARGIN_SECONDS) first = middle + 1;
    else last = middle;
  }
  return first;
}

/** Changes a state that has never been synced, so that each of its searches begins at `start` or before. */
export function startAt(state: State, start: number): void {
  Object.assign(state, { start, startTime: undefined });
  const tables: Map<string, NoteSearch>[] = [state.tags, state.files, state.transactions, state.accounts];
  for (const table of tables) {
    for (const [key, { ...entry }] of table) {
      for (const field of ["from", "scanFrom", "since"] as const) if ((entry[field] ?? 0) > start) entry[field] = start;
      table.set(key, entry);
    }
  }
}
