// What follows from the facts in a state: the status of each transaction, and the state that the caller holds of each
// account. Both are worked out afresh after every change. So a new fact always overrules an earlier conclusion, and
// the order in which facts arrive makes no difference.

import { groupBy } from "./lists.ts";
import { nextBlock, type State, type StoredAccount, type StoredTransaction } from "./state.ts";
import type { Transaction } from "./types.ts";

type Reason = Transaction["reason"];

const ZERO = `0x${"0".repeat(64)}`;

/** Changes `state`, and returns it. */
export function drawConclusions(state: State): State {
  const byAccount = groupBy(state.transactions.values(), ({ account }) => account);
  for (const [id, transactions] of byAccount) {
    const reasons = reasonsToDiscard(transactions, nextBlock(state), state.accounts.get(id)?.onChain?.commitment);
    for (const entry of transactions) {
      const reason = reasons.get(entry);
      const status = entry.blockNum !== undefined ? "committed" : reason ? "discarded" : "pending";
      if (status !== entry.status || reason !== entry.reason) {
        state.transactions.set(entry.id, { ...entry, status, reason });
      }
    }
  }
  for (const account of state.accounts.values()) {
    const ours = heldState(account, byAccount.get(account.id) ?? []);
    if (ours !== account.ours) state.accounts.set(account.id, { ...account, ours });
  }
  return state;
}

/** Of one account's transactions, those that cannot commit. `onChain` is the account's commitment, if it is known. */
function reasonsToDiscard(
  transactions: StoredTransaction[],
  next: number,
  onChain: string | undefined,
): Map<StoredTransaction, Reason> {
  const reasons = new Map<StoredTransaction, Reason>();
  const open = transactions.filter(({ blockNum }) => blockNum === undefined);
  for (const entry of open) {
    if (entry.hasRival) reasons.set(entry, "superseded");
    else if (entry.expiresAt < (entry.from ?? next)) reasons.set(entry, "expired");
  }
  // A Map's iterator also visits what is added meanwhile, so the orphans of orphans are found too.
  for (const [{ initial, final }] of reasons) {
    // The state is no dead end if it was never left, if the account is in it, or if another transaction reaches it.
    const isReached = (other: StoredTransaction) => !reasons.has(other) && (other.effect ?? other).final === final;
    if (!final || final === initial || final === onChain || transactions.some(isReached)) continue;
    for (const entry of open) if (entry.initial === final && !reasons.has(entry)) reasons.set(entry, "orphaned");
  }
  return reasons;
}

/** The commitment that the caller gave, moved on through the account's tracked transactions that have committed. */
function heldState({ given, onChain }: StoredAccount, transactions: StoredTransaction[]): string | undefined {
  const steps = new Map<string | undefined, string>();
  for (const { effect } of transactions) {
    if (effect && effect.initial !== effect.final) steps.set(effect.initial, effect.final);
  }
  // On chain, an account's first transaction starts from zero, whatever commitment its owner held before it.
  const isOfChain = steps.has(given) || given === onChain?.commitment || [...steps.values()].includes(given ?? "");
  let held = given;
  for (let at = given && (isOfChain ? given : ZERO); steps.has(at); at = held) {
    held = steps.get(at);
    steps.delete(at);
  }
  return held;
}
