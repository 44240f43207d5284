// A long scan saves its progress as a draft: the state of a client that has verified the tip, and has searched the blocks
// only up to some earlier one. Every fact in it comes from a run of blocks that is proven against that tip.

import { isNoteOf } from "../payments/file-search.ts";
import { awaitsSpend, copyState, nextBlock, type Searched, type State, withNewNullifier } from "../state.ts";
import { firstUnproven, isScannedFor, type Round } from "./round.ts";

/** Saving takes at most about one part in this many of a scan's time, however much is tracked and however slow the store. */
const SAVING_SHARE = 10;

/** The round's state once its scan has passed a block. The search for the spends of the `missed` notes is still due. */
export function draftAt(round: Round, blockNum: number, missed: { has(id: string): boolean }): State {
  const draft = copyState(round.state);
  // The draft has the new tip, after which an absent field would mean that all blocks have been searched.
  const past = (first = round.next) => Math.max(first, blockNum + 1);
  const moveOn = <T extends Searched>(table: Map<string, T>, isDue = (_: T) => true) => {
    for (const [key, entry] of table) {
      if (isDue(entry)) table.set(key, { ...entry, from: past(entry.from), scanFrom: past(entry.scanFrom) });
    }
  };
  moveOn(draft.tags);
  moveOn(draft.files);
  moveOn(draft.transactions, ({ effect }) => !effect);
  moveOn(draft.notes, (stored) => awaitsSpend(stored) && !missed.has(stored.note.id));
  for (const [id, account] of draft.accounts) {
    // A scan that has gone back gives an account its earlier commitments again, one after another.
    const first = account.isFromScan && account.onChain ? 0 : firstUnproven(round, account);
    draft.accounts.set(id, {
      ...account,
      provenAt: undefined,
      from: isScannedFor(round, account) ? past(first) : undefined,
    });
  }
  const { chain } = draft;
  if (chain?.transactionsFrom !== undefined) draft.chain = { ...chain, transactionsFrom: past(chain.transactionsFrom) };
  return draft;
}

/**
 * Changes a draft after `track` or `untrack`, and returns it. `found` are the notes that it had before. The caller has
 * not been told of them, so each must end as it would if a search for what `shown` follows had yet to find it.
 */
export function withNotesFor(shown: State, draft: State, found: State["notes"]): State {
  const firstByTag = new Map<number, number>();
  for (const { tag, source, scanFrom = nextBlock(shown) } of shown.tags.values()) {
    if (source !== "note") firstByTag.set(tag, Math.min(scanFrom, firstByTag.get(tag) ?? scanFrom));
  }
  const files = [...shown.files.values()];
  for (const [id, old] of found) {
    const [held, stored] = [shown.notes.get(id), draft.notes.get(id)];
    const { details, nullifier, ...note } = old.note;
    const isExpected = held
      ? held.wasExpected
      : shown.expected.has(id) || files.some((file) => isNoteOf(file, { ...note, words: old.words }));
    if (isExpected) {
      if (!stored?.wasExpected) draft.notes.set(id, { ...(stored ?? old), wasExpected: true });
    } else if (!held && !(old.proof && note.blockNum >= (firstByTag.get(note.tag) ?? note.blockNum + 1))) {
      draft.notes.delete(id);
    } else if (!held && (!stored || stored.wasExpected)) {
      // Its tag still brings it, but without what the caller had given.
      draft.notes.set(id, withNewNullifier({ ...old, wasExpected: undefined }, { ...note, verified: "metadata" }));
    }
  }
  return draft;
}

/** Passes on the first call, and then only those that keep the time in `save` to its share. */
export function sparingly<T>(save: (value: T) => Promise<void>): (value: T) => Promise<void> {
  let dueAt = 0;
  return async (value) => {
    const start = performance.now();
    if (start < dueAt) return;
    await save(value);
    dueAt = start + SAVING_SHARE * (performance.now() - start);
  };
}
