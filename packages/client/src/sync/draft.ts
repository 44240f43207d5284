// A long scan saves its progress as a draft: the state of a client that has verified the tip, and has searched the blocks
// only up to some earlier one. Every fact in it comes from a run of blocks that is proven against that tip.

import { awaitsSpend, copyState, type Searched, type State } from "../state.ts";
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
