// Creating invoices, and changing their status.
//
// Miden has no memo, so an invoice is told apart by its account and its amount. It keeps that amount to itself from when
// it opens until `HOLD_SECONDS` after it expires, paid or not. So a note's amount and time name at most one invoice, and
// a payer who is late or pays twice does not pay for somebody else.

import { ClientError } from "#client";
import { checkAllKeys, invalid, mistake, parseAddress, parseInteger } from "#client/internal";
import { formatAddress } from "#standards";
import { follow } from "../payees.ts";
import type { Draft } from "../state/ledger.ts";
import { amountKey, type StoredInvoice } from "../state/state.ts";
import type { Invoice, InvoiceOptions } from "../types.ts";

export const HOLD_SECONDS = 3600;
const MAX_LIFETIME_SECONDS = 366 * 86_400;
const MAX_SURCHARGE = 99_999;
/** The wallet takes an amount as a JavaScript number. */
const MAX_PRICE = BigInt(Number.MAX_SAFE_INTEGER - MAX_SURCHARGE);

/** What an invoice's checkout needs beside its own terms. */
export type Checkout = Pick<StoredInvoice, "network" | "noteType">;

function parseReference(reference: string): string {
  if (typeof reference === "string" && /^\P{C}{1,128}$/u.test(reference)) return reference;
  throw invalid("reference", "a text of 1 to 128 characters, without control characters", reference);
}

export function readInvoiceOptions(options: InvoiceOptions) {
  checkAllKeys("an invoice", options, ["reference", "account", "faucet", "price", "expiresIn", "maxSurcharge"]);
  const { expiresIn = 900, maxSurcharge = 999 } = options;
  const price =
    typeof options.price !== "object" && /^\d{1,20}$/.test(String(options.price)) ? BigInt(options.price) : 0n;
  if (price < 1n || price > MAX_PRICE) {
    throw invalid("price", `a whole number of base units from 1 to ${MAX_PRICE}`, options.price);
  }
  return {
    reference: parseReference(options.reference),
    payee: parseAddress(options.account, "account"),
    faucet: parseAddress(options.faucet, "faucet").id,
    price,
    expiresIn: parseInteger(expiresIn, "expiresIn", 1, MAX_LIFETIME_SECONDS),
    maxSurcharge: parseInteger(maxSurcharge, "maxSurcharge", 0, MAX_SURCHARGE),
  };
}

/** A second call with the same reference and terms returns the first one's invoice, so a caller can repeat it safely. */
export function createInvoice(
  draft: Draft,
  { reference, payee, faucet, price, expiresIn, maxSurcharge }: ReturnType<typeof readInvoiceOptions>,
  checkout: Checkout,
  start: number,
): StoredInvoice {
  const { invoices, meta } = draft;
  const account = payee.id;
  const old = invoices.get(reference);
  if (old?.account === account && old.faucet === faucet && old.price === price) return old;
  if (old) throw mistake(`invoice ${JSON.stringify(reference)} exists, with another account, token or price`);

  // The server may be behind, so its tip does not show which notes exist already. A block's time does, but only in whole
  // seconds. So the invoice opens at the next second.
  const opensAt = Math.floor(Date.now() / 1000) + 1;
  const holds = ({ status, expiresAt }: StoredInvoice) => status === "open" || expiresAt + HOLD_SECONDS > opensAt;
  let amount = price;
  while (invoices.where("amount", amountKey(account, faucet, amount)).some(holds)) {
    if (++amount - price <= maxSurcharge) continue;
    const advice = "raise maxSurcharge, or use another account";
    throw new ClientError("refused", `other invoices hold every amount from ${price} to ${amount - 1n}: ${advice}`);
  }

  const afterBlock = meta.chain?.blockNum ?? -1;
  follow(draft, payee, meta.chain && Math.max(afterBlock + 1, start), start);
  const terms = { account, faucet, price, amount, opensAt, expiresAt: opensAt + expiresIn, afterBlock };
  return setStatus(draft, { reference, status: "open", ...terms, ...checkout, claims: 0, seq: 0 }, "open");
}

/** Stores an invoice with this status, and if that is a change, its event. */
export function setStatus(draft: Draft, invoice: StoredInvoice, status: Invoice["status"]): StoredInvoice {
  const stored = { ...invoice, status };
  if (status !== draft.invoices.get(invoice.reference)?.status) {
    stored.seq = draft.emit({ type: `invoice.${status}`, invoice: invoiceView(stored) });
  }
  draft.invoices.set(stored.reference, stored);
  return stored;
}

export function invoiceView({ afterBlock, claims, seq, network, noteType, ...invoice }: StoredInvoice): Invoice {
  const [address, faucetId] = [invoice.account, invoice.faucet].map((id) => formatAddress(id, network));
  const requestSend = { recipientAddress: address, faucetId, noteType, amount: Number(invoice.amount) };
  return { ...invoice, address, qr: `miden:${address}`, requestSend };
}
