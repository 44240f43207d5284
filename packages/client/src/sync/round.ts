import type { Rpc } from "../rpc/rpc.ts";
import type { Searched, State } from "../state.ts";
import type { SyncProgress } from "../types.ts";
import type { Chain } from "./chain.ts";

/** What the steps of one sync share. They change `state`, a copy that is stored only if all of them succeed. */
export interface Round {
  rpc: Rpc;
  chain: Chain;
  state: State;
  /** The first block after the last sync. */
  next: number;
  progress(event: SyncProgress): void;
}

export const firstUnsearched = ({ next }: Round, entry: Searched): number => entry.from ?? next;

/** The entries that have blocks left to search, by the first of those. */
export function byFirstUnsearched<T extends Searched>(
  round: Round,
  entries: Iterable<T>,
): [from: number, entries: T[]][] {
  const groups = Map.groupBy(entries, (entry) => firstUnsearched(round, entry));
  return [...groups].filter(([from]) => from <= round.chain.tip.blockNum).sort(([a], [b]) => a - b);
}

/** Records that a table's entries have been searched up to the tip, or else where their search must resume. */
export function markSearched<T extends Searched>(
  round: Round,
  table: Map<string, T>,
  wasSearched: (entry: T) => boolean,
): void {
  const afterTip = round.chain.tip.blockNum + 1;
  for (const [key, entry] of table) {
    const first = firstUnsearched(round, entry);
    const from = first === afterTip || (first < afterTip && wasSearched(entry)) ? undefined : first;
    if (from !== entry.from) table.set(key, { ...entry, from });
  }
}
