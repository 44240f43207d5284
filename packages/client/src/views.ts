// What callers see of a state. Everything is copied, so that nothing they do to it reaches the client.

import {
  awaitsSpend,
  inChainOrder,
  nextBlock,
  type Searched,
  type State,
  type StoredAccount,
  type StoredNote,
  type StoredTransaction,
  undeliveredNotes,
} from "./state.ts";
import type { Note, Snapshot, SyncSummary, Transaction, Unproven } from "./types.ts";

/** Drops absent fields, which a store would drop too. */
const plain = <T extends object>(entry: T): T =>
  Object.fromEntries(Object.entries(entry).filter(([, value]) => value !== undefined)) as T;

const inKeyOrder = <T>(table: Map<string, T>): T[] =>
  [...table].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, value]) => value);

/** Only a reading at the tip can lock an account. */
const isLocked = (entry: StoredAccount | undefined): boolean =>
  entry?.ours !== undefined &&
  entry.onChain !== undefined &&
  entry.from === undefined &&
  entry.ours !== entry.onChain.commitment;

const isScannedToTip = (state: State, { scanFrom }: Searched) => scanFrom === undefined || scanFrom >= nextBlock(state);

export function noteView(state: State, stored: StoredNote): Note {
  const { note, scanFrom } = stored;
  if (note.consumedIn !== undefined) return { ...note, spendBasis: stored.isSpendUnproven ? "reported" : "proven" };
  const next = stored.from ?? nextBlock(state);
  if (!note.nullifier || next <= note.blockNum) return note;
  const isProven = (scanFrom ?? next) >= next;
  const from = !isProven && stored.isAskedFromGenesis ? 0 : (stored.firstCreatedIn ?? note.blockNum);
  return { ...note, spendBasis: isProven ? "proven" : "reported", unspentIn: { from, to: next - 1 } };
}

function transactionsOf(state: State): Transaction[] {
  const entries = inKeyOrder(state.transactions);
  const isProven = (entry: StoredTransaction) =>
    entry.blockNum !== undefined || entry.hasRival || isScannedToTip(state, entry);
  const doubtful = new Set(entries.filter((entry) => !isProven(entry)).map(({ account }) => account));
  return entries.map((entry) => {
    const { from, scanFrom, effect, hasRival, ...transaction } = entry;
    const wasSearched = transaction.status !== "pending" || from === undefined;
    // An orphan's fate rests on that of other transactions of its account.
    const basis = (entry.reason === "orphaned" ? !doubtful.has(entry.account) : isProven(entry))
      ? "proven"
      : "reported";
    return plain({ ...transaction, basis: wasSearched ? basis : undefined });
  });
}

function unprovenIn(state: State): Unproven[] {
  const hasGap = (entry: Searched) => !isScannedToTip(state, entry);
  const gaps: Record<Unproven, boolean> = {
    notes: [...state.tags.values(), ...state.files.values()].some(hasGap),
    spends: [...state.notes.values()].some((stored) => awaitsSpend(stored) && hasGap(stored)),
    transactions: transactionsOf(state).some(({ basis }) => basis !== "proven"),
    accounts: [...state.accounts.values()].some(
      ({ from, provenAt, isFromScan, onChain }) => (from ?? provenAt) !== undefined || (isFromScan && !onChain),
    ),
  };
  return (Object.keys(gaps) as Unproven[]).filter((what) => gaps[what]);
}

export function snapshotOf(state: State, genesis: string): Snapshot {
  const { chain } = state;
  return structuredClone({
    ...(chain && { checkpoint: { genesis, blockNum: chain.blockNum, commitment: chain.commitment } }),
    tags: inKeyOrder(state.tags).map(({ from, scanFrom, since, ...tag }) => tag),
    notes: [...state.notes.values()].sort(inChainOrder).map((stored) => noteView(state, stored)),
    expectedNotes: inKeyOrder(state.expected).map(plain),
    ...(state.files.size > 0 && { noteFiles: inKeyOrder(state.files).map(({ key, tag }) => plain({ key, tag })) }),
    accounts: inKeyOrder(state.accounts).map((entry) => {
      const { from, given, isFromScan, ...account } = entry;
      return plain({ ...account, locked: isLocked(entry) });
    }),
    transactions: transactionsOf(state),
    unproven: unprovenIn(state),
  });
}

/** Comparing states, rather than noting what a sync did, also reports what another client of the store has synced. */
export function summaryOf(before: State, after: State): SyncSummary {
  const changed = [...after.notes.values()]
    .filter((stored) => stored !== before.notes.get(stored.note.id))
    .sort(inChainOrder);
  const notesWhere = (test: (now: StoredNote, old: Note | undefined) => boolean | undefined) =>
    changed.filter((now) => test(now, before.notes.get(now.note.id)?.note)).map((now) => noteView(after, now));
  // A note is news once more when its details become known, and when it was erased and is created again.
  const isNew = ({ note }: StoredNote, old: Note | undefined) =>
    note.blockNum !== old?.blockNum || (!!note.details && (!old.details || before.notes.get(note.id)?.isUnreported));
  const accounts = inKeyOrder(new Map([...after.accounts].filter(([id, entry]) => entry !== before.accounts.get(id))));
  const accountsWhere = (test: (now: StoredAccount, old: StoredAccount | undefined) => boolean) =>
    accounts.flatMap((entry) => (entry.onChain && test(entry, before.accounts.get(entry.id)) ? entry.onChain : []));
  const became = (status: Transaction["status"]) =>
    transactionsOf(after).filter((now) => {
      const old = before.transactions.get(now.id);
      return now.status === status && (old?.status !== status || old.expiresAt !== now.expiresAt);
    });
  return structuredClone({
    blockNum: after.chain?.blockNum ?? 0,
    notes: {
      received: notesWhere((now, old) => isNew(now, old) && !now.wasExpected),
      committed: notesWhere((now, old) => isNew(now, old) && now.wasExpected),
      consumed: notesWhere(({ note }, old) => note.consumedIn !== undefined && note.consumedIn !== old?.consumedIn),
    },
    accounts: {
      updated: accountsWhere(
        ({ onChain }, old) =>
          onChain?.commitment !== old?.onChain?.commitment || (!!onChain?.details && !old?.onChain?.details),
      ),
      locked: accountsWhere((now, old) => isLocked(now) && !isLocked(old)),
    },
    transactions: { committed: became("committed"), discarded: became("discarded") },
    unproven: unprovenIn(after),
    undelivered: undeliveredNotes(after).map((stored) => noteView(after, stored)),
  });
}

/** Whether a watch that last yielded `last` has a reason to yield `summary`. */
export function hasNews(summary: SyncSummary, last: SyncSummary | undefined): boolean {
  const { blockNum, notes, accounts, transactions, undelivered, transportError } = summary;
  return (
    blockNum !== last?.blockNum ||
    undelivered.length !== last.undelivered.length ||
    transportError?.code !== last.transportError?.code ||
    [notes, accounts, transactions].flatMap(Object.values).some((list) => list.length > 0)
  );
}
