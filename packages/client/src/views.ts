// What callers see of a state. Everything is copied, so that nothing they do to it reaches the client.

import type { Searched, State, StoredAccount } from "./state.ts";
import { inChainOrder } from "./sync/sync.ts";
import type { Snapshot, SyncSummary, Transaction } from "./types.ts";

/** Drops the client's bookkeeping, and absent fields, which a store would drop too. */
function plain<T extends Searched>(entry: T): Omit<T, "from"> {
  return Object.fromEntries(Object.entries(entry).filter(([key, value]) => key !== "from" && value !== undefined)) as T;
}

const inKeyOrder = <T>(table: Map<string, T>): T[] =>
  [...table].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, value]) => value);

/** Only a reading at the tip can lock an account. */
const isLocked = (entry: StoredAccount | undefined): boolean =>
  entry?.ours !== undefined &&
  entry.onChain !== undefined &&
  entry.from === undefined &&
  entry.ours !== entry.onChain.commitment;

export function snapshotOf(state: State, genesis: string): Snapshot {
  const { chain } = state;
  return structuredClone({
    ...(chain && { checkpoint: { genesis, blockNum: chain.blockNum, commitment: chain.commitment } }),
    tags: inKeyOrder(state.tags).map(plain),
    notes: [...state.notes.values()].sort(inChainOrder).map(({ note }) => note),
    expectedNotes: inKeyOrder<Snapshot["expectedNotes"][number] & Searched>(state.expected).map(plain),
    accounts: inKeyOrder(state.accounts).map((entry) => ({ ...plain(entry), locked: isLocked(entry) })),
    transactions: inKeyOrder(state.transactions).map(plain),
  });
}

/** Comparing states, rather than noting what a sync did, also reports what another client of the store has synced. */
export function summaryOf(before: State, after: State): SyncSummary {
  const notes = [...after.notes.values()]
    .filter((stored) => stored !== before.notes.get(stored.note.id))
    .sort(inChainOrder);
  const fresh = notes.filter(({ note }) => !before.notes.has(note.id));
  const accounts = inKeyOrder(after.accounts);
  const accountsWhere = (test: (now: StoredAccount, old: StoredAccount | undefined) => boolean) =>
    accounts.flatMap((entry) => (entry.onChain && test(entry, before.accounts.get(entry.id)) ? entry.onChain : []));
  const became = (status: Transaction["status"]) =>
    inKeyOrder(after.transactions)
      .filter((entry) => entry.status === status && before.transactions.get(entry.id)?.status !== status)
      .map(plain);
  return structuredClone({
    blockNum: after.chain?.blockNum ?? 0,
    notes: {
      received: fresh.filter(({ wasExpected }) => !wasExpected).map(({ note }) => note),
      committed: fresh.filter(({ wasExpected }) => wasExpected).map(({ note }) => note),
      consumed: notes
        .map(({ note }) => note)
        .filter(
          ({ id, consumedIn }) => consumedIn !== undefined && before.notes.get(id)?.note.consumedIn === undefined,
        ),
    },
    accounts: {
      updated: accountsWhere((now, old) => now.onChain?.commitment !== old?.onChain?.commitment),
      locked: accountsWhere((now, old) => isLocked(now) && !isLocked(old)),
    },
    transactions: { committed: became("committed"), discarded: became("discarded") },
  });
}

export const hasNews = ({ notes, accounts, transactions }: SyncSummary): boolean =>
  [notes, accounts, transactions].flatMap(Object.values).some((list) => list.length > 0);
