// Which invoice a payment is for, and when an invoice is paid or has expired. Only the chain's time counts, so an outage
// of the payee's makes no payment late.

import type { Draft } from "../state/ledger.ts";
import { amountKey, type State, type StoredInvoice, tokenKey } from "../state/state.ts";
import type { InvoiceMatch, Payment } from "../types.ts";
import { HOLD_SECONDS, setStatus } from "./invoices.ts";

type Created = Pick<Payment, "blockNum" | "time">;

const isBefore = ({ afterBlock, opensAt }: StoredInvoice, { blockNum, time }: Created) =>
  afterBlock < blockNum && opensAt <= time;

const isInTime = (invoice: StoredInvoice, note: Created) => isBefore(invoice, note) && note.time < invoice.expiresAt;

/** A payment is matched once, when it is new. The only later change is that another note pays its invoice first. */
export function matchOf(state: State, payment: Payment, isNew: boolean): InvoiceMatch | undefined {
  const found = isNew ? find(state, payment) : payment.invoice;
  const status = found?.match === "exact" && state.invoices.get(found.reference ?? "")?.status;
  if (status === "paid") return { ...found, match: "duplicate" };
  return status === "expired" ? { ...found, match: "late" } : found;
}

function find({ invoices }: State, payment: Payment): InvoiceMatch | undefined {
  const { to, assets, time } = payment;
  const amounts = assets.flatMap(({ faucet, amount }) => (amount === undefined ? [] : { faucet, amount }));
  const oneOf = (list: StoredInvoice[], match: (invoice: StoredInvoice) => InvoiceMatch["match"]) =>
    list.length > 1
      ? { match: "ambiguous" as const }
      : list[0] && { match: match(list[0]), reference: list[0].reference };
  const afterItsEnd = ({ status }: StoredInvoice) => (status === "paid" ? "duplicate" : "late");

  // For each asset, the last invoice with its amount that opened before the note.
  const same = amounts.flatMap(({ faucet, amount }) =>
    invoices
      .where("amount", amountKey(to, faucet, amount))
      .filter((invoice) => isBefore(invoice, payment))
      .sort((a, b) => b.opensAt - a.opensAt)
      .slice(0, 1),
  );
  const exact = same.filter((invoice) => isInTime(invoice, payment));
  if (exact.length > 0) return oneOf(exact, () => "exact");
  const held = same.filter(({ expiresAt }) => time < expiresAt + HOLD_SECONDS);
  if (held.length > 0) return oneOf(held, afterItsEnd);

  const others = amounts
    .flatMap(({ faucet }) => invoices.where("unpaid", tokenKey(to, faucet)))
    .filter((invoice) => isInTime(invoice, payment));
  const isShort = (invoice: StoredInvoice) =>
    amounts.some(({ faucet, amount }) => faucet === invoice.faucet && amount < invoice.amount);
  return oneOf(others, (invoice) => (isShort(invoice) ? "short" : "over")) ?? oneOf(same, afterItsEnd);
}

/**
 * Moves an invoice on after its payment's status has changed. Anyone can make a pending note with an invoice's amount, so
 * such a note reserves nothing: the first to settle pays. `wasClaiming` says that this one had been counted as pending.
 */
export function countToward(draft: Draft, { id, status, invoice: found }: Payment, wasClaiming: boolean): void {
  const isExact = found?.match === "exact";
  const invoice = (isExact || wasClaiming) && draft.invoices.get(found?.reference ?? "");
  if (!invoice) return;
  const claims = invoice.claims + Number(status === "pending") - Number(wasClaiming);
  if (!isExact) setStatus(draft, { ...invoice, claims }, invoice.status);
  else if (status === "settled") setStatus(draft, { ...invoice, claims, paidBy: id }, "paid");
  else setStatus(draft, { ...invoice, claims }, claims > 0 ? "pending" : "open");
}

/**
 * The open invoices that no note has paid in time, given that every block up to the time `now` has been searched. A private
 * note that came in time may yet turn out to pay one. That invoice waits for an hour after both its expiry and the finding
 * of the note, and then for a sync in which the transport has `answered` for the note's tag.
 */
export function expiredBy(state: State, now: number, answered: ReadonlySet<number>): StoredInvoice[] {
  return overdue(state, now).flatMap(({ invoice, tags }) => (tags.every((tag) => answered.has(tag)) ? invoice : []));
}

/** The tags that the transport must answer for before an invoice can expire. */
export const lastChanceTags = (state: State, now: number): Set<number> =>
  new Set(overdue(state, now).flatMap(({ tags }) => tags));

/** The open invoices whose wait is over, each with the tags of the undelivered notes that could pay it. */
function overdue({ invoices, payees, undelivered }: State, now: number) {
  return invoices.upTo("expiry", now).flatMap((invoice) => {
    const notes = (payees.get(invoice.account)?.tags ?? [])
      .flatMap((tag) => undelivered.where("tag", tag))
      .filter((note) => isInTime(invoice, note));
    const isWaiting = notes.some(({ seenAt }) => now < Math.max(invoice.expiresAt, seenAt) + HOLD_SECONDS);
    return isWaiting ? [] : { invoice, tags: notes.map(({ tag }) => tag) };
  });
}
