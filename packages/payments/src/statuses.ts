// How what the chain has shown becomes payments, statuses and events. Nothing here asks a server.
//
// `settled` and `reclaimed` hold for ever, so they are announced at once. `pending` says that nobody has consumed the note,
// so it waits until the search for a spend has reached the tip.

import { base64 } from "@scure/base";
import { ClientError } from "#client";
import { writeNoteFile } from "#client/internal";
import type { PayToId } from "#protocol/standards";
import { countToward, matchOf } from "./invoices/matching.ts";
import type { Draft } from "./state/ledger.ts";
import {
  isSearchedFor,
  keyOf,
  type Meta,
  type State,
  type StoredPayment,
  type Undelivered,
  type Unspent,
} from "./state/state.ts";
import type { Arrival } from "./sync/arrivals.ts";
import type { Spend } from "./sync/blocks.ts";
import type { Payment, Pending } from "./types.ts";

/** That a note is still unspent is proven only while every sync has been a scan. */
export const paymentView = ({ seq, ...payment }: StoredPayment, { hasGaps }: Meta): Payment =>
  hasGaps && payment.status === "pending" ? { ...payment, basis: "reported" } : payment;

export const isKnown = async ({ get }: Pick<Draft, "get">, id: string): Promise<boolean> =>
  (await get(keyOf("payment", id))) !== undefined || (await get(keyOf("pruned", id))) !== undefined;

/** Forgets all of a note but that it must never be reported. */
export function keepOnlyId({ set }: Draft, id: string): void {
  set(keyOf("payment", id), undefined);
  set(keyOf("file", id), undefined);
  set(keyOf("pruned", id), 1);
}

/** Keeps a private note until its details come. Of several copies the first counts. */
export async function addUndelivered(draft: Draft, sighting: Undelivered): Promise<void> {
  const { id, tag, blockNum } = sighting;
  if (blockNum >= (draft.undelivered.get(id)?.blockNum ?? blockNum + 1) || (await isKnown(draft, id))) return;
  draft.undelivered.set(id, sighting);
  // Its details may lie before the tag's cursor, where they were passed over as nobody's.
  if (blockNum <= (draft.cursors.get(String(tag))?.blockNum ?? -1)) draft.cursors.set(String(tag), undefined);
}

/** `searchFor` gives the search that will look for the note's spend in the blocks from its own on, if it needs one. */
export async function addArrival(
  draft: Draft,
  { sighting, payment: found }: Arrival,
  searchFor: (blockNum: number) => number | undefined,
): Promise<void> {
  const { id, from, blockNum, time, transaction, isPublic, proof } = sighting;
  const waiting = draft.undelivered.get(id);
  // An earlier copy has been found since this one was examined.
  if (waiting && waiting.blockNum !== blockNum) return;
  if (waiting) draft.undelivered.set(id, undefined);
  const payee = found && draft.payees.get(found.terms.target);
  if (!payee || (await isKnown(draft, id))) return;
  const { note, terms } = found;
  const assets = note.details.assets.map(({ amount, faucet, ...rest }) => ({
    faucet,
    ...(amount === undefined ? rest : { amount }),
  }));
  const search = searchFor(blockNum);
  // Only a scan of every earlier block shows that there was no earlier copy.
  const isFirst =
    payee.from === 0 &&
    (isSearchedFor(draft, payee) ||
      (payee.search === search && draft.meta.searches.some(({ id, hasBegun }) => id === search && hasBegun)));
  const basis = isFirst && !draft.meta.hasGaps ? "proven" : "reported";
  const pending = pendingAt(draft.meta.chain?.blockNum ?? blockNum, pendingOf(terms, assets.length));
  const payment: StoredPayment = {
    id,
    status: "pending",
    to: payee.id,
    from,
    assets,
    blockNum,
    time,
    transaction,
    isPublic,
    pending,
    basis,
  };
  draft.set(keyOf("file", id), base64.encode(writeNoteFile(note, proof)));
  draft.unspent.set(note.nullifier, { nullifier: note.nullifier, id, search, dueAt: pending && 0 });
  if (pending) draft.set(keyOf("payment", id), payment);
  else announce(draft, payment, "settled");
}

export async function addSpend(draft: Draft, nullifier: string, spend: Spend): Promise<void> {
  const unspent = draft.unspent.get(nullifier);
  if (!unspent) return;
  const payment = await paymentOf(draft, unspent);
  draft.unspent.set(nullifier, undefined);
  // If the payee consumed any copy, the payee has the assets.
  const consumed = spend.find(({ by }) => by === payment.to) ?? spend[0];
  const spent = { ...payment, pending: undefined, consumed };
  if (consumed.blockNum >= payment.blockNum) {
    announce(draft, { ...spent, basis: "proven" }, consumed.by === payment.to ? "settled" : "reclaimed");
    return;
  }
  // A server has hidden an earlier copy, and this one is worthless. Only a status that is not final can be taken back.
  if (payment.seq === undefined) keepOnlyId(draft, payment.id);
  else announce(draft, spent, payment.status === "pending" ? "reclaimed" : payment.status);
}

/** The unspent payments that are new, or whose timelock has ended, and for which all blocks up to `tip` have been searched. */
export const dueForReview = (state: State, tip: number): Unspent[] =>
  state.unspent.upTo("dueAt", tip).filter((unspent) => isSearchedFor(state, unspent));

export async function review(draft: Draft, unspent: Unspent, tip: number): Promise<void> {
  const payment = await paymentOf(draft, unspent);
  const pending = pendingAt(tip, payment.pending);
  draft.unspent.set(unspent.nullifier, { ...unspent, search: undefined, dueAt: pending?.lockedUntil });
  const basis = draft.meta.hasGaps ? "reported" : payment.basis;
  announce(draft, { ...payment, pending, basis }, pending ? "pending" : "settled");
}

/** Stores a payment with this status. If that is a change, so are the event and what follows for an invoice. */
function announce(draft: Draft, payment: StoredPayment, status: Payment["status"]): void {
  const before = payment.seq === undefined ? undefined : payment.status;
  const stored = { ...payment, status };
  if (status !== before) {
    stored.invoice = matchOf(draft, stored, before === undefined);
    stored.seq = draft.emit({ type: `payment.${status}`, payment: paymentView(stored, draft.meta) });
    countToward(draft, stored, before === "pending" && payment.invoice?.match === "exact");
  }
  draft.set(keyOf("payment", stored.id), stored);
}

async function paymentOf(draft: Draft, { id }: Unspent): Promise<StoredPayment> {
  const payment = await draft.get<StoredPayment>(keyOf("payment", id));
  if (!payment) throw new ClientError("store-failed", `the store has lost the record of payment ${id}`);
  return payment;
}

/** All that could keep a note with these terms from being the target's. */
function pendingOf({ target, reclaimer, reclaimHeight = 0, timelockHeight = 0 }: PayToId, assets: number): Pending {
  const pending: Pending = { reasons: [] };
  if (reclaimer !== undefined && reclaimer !== target) {
    pending.reasons.push("reclaimable");
    // As in p2ide.masm, the timelock holds for the reclaimer too.
    Object.assign(pending, { reclaimableFrom: Math.max(reclaimHeight, timelockHeight), reclaimer });
  }
  if (timelockHeight > 0) {
    pending.reasons.push("locked");
    pending.lockedUntil = timelockHeight;
  }
  // The script moves all of the assets or none, and the faucet of each may refuse.
  if (assets > 1) pending.reasons.push("several-assets");
  return pending;
}

/** What is left of that at block `tip`, if anything is. */
function pendingAt(tip: number, pending: Pending | undefined): Pending | undefined {
  const { lockedUntil = 0, ...rest } = pending ?? { reasons: [] };
  if (lockedUntil > tip) return pending;
  const reasons = rest.reasons.filter((reason) => reason !== "locked");
  return reasons.length > 0 ? { ...rest, reasons } : undefined;
}
