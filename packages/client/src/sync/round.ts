import { groupBy } from "../lists.ts";
import type { Settings } from "../options.ts";
import type { Rpc } from "../rpc/rpc.ts";
import type { Searched, State, StoredAccount } from "../state.ts";
import type { SyncProgress } from "../types.ts";
import type { Chain } from "./chain.ts";
import type { Source } from "./source.ts";

/** What the steps of one sync share. They change `state`, a copy that is stored only if all of them succeed. */
export interface Round {
  rpc: Rpc;
  source: Source;
  chain: Chain;
  state: State;
  /** The first block after the last sync. */
  next: number;
  reveals: Settings["reveals"];
  progress(event: SyncProgress): void;
  /** Saves the progress of a long scan. It may pass a call over, and then does not make the draft. */
  keep(draft: () => State): Promise<void>;
}

/** How a sync searched the blocks up to its tip: it read all that they hold, it asked the server, or it did neither. */
export type Search = "scanned" | "asked" | "skipped";

export const firstUnsearched = ({ next }: Round, entry: Searched): number => entry.from ?? next;
export const firstUnscanned = ({ next }: Round, entry: Searched): number => entry.scanFrom ?? next;

/** The entries that have blocks left to search, by the first of those. */
export function byFirstUnsearched<T extends Searched>(
  round: Round,
  entries: Iterable<T>,
): [from: number, entries: T[]][] {
  const groups = groupBy(entries, (entry) => firstUnsearched(round, entry));
  return [...groups].filter(([from]) => from <= round.chain.tip.blockNum).sort(([a], [b]) => a - b);
}

/** Records where each entry's next search and next scan must start. An entry that `isFinal` needs neither. */
export function markSearched<T extends Searched>(
  round: Round,
  table: Map<string, T>,
  search: Search,
  isFinal = (_: T) => false,
): void {
  for (const [key, entry] of table) {
    const how = isFinal(entry) ? "scanned" : search;
    const from = resumeAt(round, entry.from, how !== "skipped");
    const scanFrom = resumeAt(round, entry.scanFrom, how === "scanned");
    if (from !== entry.from || scanFrom !== entry.scanFrom) table.set(key, { ...entry, from, scanFrom });
  }
}

/** The new value of a `from` or a `scanFrom`, given whether this sync covered the blocks from there to the tip. */
export function resumeAt({ chain, next }: Round, first = next, wasCovered: boolean): number | undefined {
  const afterTip = chain.tip.blockNum + 1;
  return first === afterTip || (first < afterTip && wasCovered) ? undefined : first;
}

/** The first block in which an account may have changed without the client having proof of it. */
export const firstUnproven = ({ next }: Round, { from = next, provenAt = next }: StoredAccount): number =>
  Math.min(from, provenAt + 1);

/** A client that may reveal its accounts reads them instead, unless the live feed has spared it the reading. */
export const isScannedFor = ({ reveals }: Round, { provenAt }: StoredAccount): boolean =>
  !reveals("accounts") || provenAt !== undefined;
