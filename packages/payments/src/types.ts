// The values that `Payments` takes and hands out. IDs are `0x` and lower-case hex, amounts are bigint in base units, and
// times are seconds since 1970.

import type { Basis, ClientError, ClientOptions } from "#client";

export interface PaymentsOptions extends Omit<ClientOptions, "keepNote"> {
  /** For the addresses of invoices: "mainnet", "testnet" (the default), "devnet", or a prefix. */
  network?: string;
}

/** A fungible asset has an `amount`, and any other an `id` and a `value`. */
export interface PaymentAsset {
  faucet: string;
  amount?: bigint;
  id?: string;
  value?: string;
}

/** Why a payment is not yet the payee's for good. Each reason ends when the payee consumes the note. */
export interface Pending {
  reasons: ("reclaimable" | "locked" | "several-assets")[];
  /** From this block on, `reclaimer` can take it back. */
  reclaimableFrom?: number;
  reclaimer?: string;
  /** Nobody can consume it before this block. */
  lockedUntil?: number;
}

/**
 * Only `exact` counts toward an invoice.
 * - `short`, `over`: one invoice of its account and token was open, for another amount.
 * - `late`: it has an invoice's amount, but came after the expiry.
 * - `duplicate`: it has the amount of an invoice that another note has paid.
 * - `ambiguous`: it could be meant for several, so it has no `reference`.
 */
export interface InvoiceMatch {
  match: "exact" | "short" | "over" | "late" | "duplicate" | "ambiguous";
  reference?: string;
}

/** A note whose script pays a followed account. */
export interface Payment {
  /** The note's ID, which all of its copies share. */
  id: string;
  /** `settled` and `reclaimed` are final. */
  status: "pending" | "settled" | "reclaimed";
  to: string;
  from: string;
  assets: PaymentAsset[];
  /** The block, its time and the transaction that first created the note. */
  blockNum: number;
  time: number;
  transaction: string;
  isPublic: boolean;
  pending?: Pending;
  consumed?: { blockNum: number; by: string; transaction: string };
  /** `reported`: the status holds unless the server has hidden a spend, or an earlier copy of the note. */
  basis: Basis;
  invoice?: InvoiceMatch;
}

/** A private note that has the tag of a followed account, and whose details have not come. It may be for anyone. */
export interface UndeliveredNote extends Pick<Payment, "id" | "from" | "blockNum" | "time" | "transaction"> {
  tag: number;
  /** The followed accounts that have this tag. */
  accounts: string[];
}

export interface InvoiceOptions {
  /** Your own name for it, such as an order's number: up to 128 characters. */
  reference: string;
  account: string;
  faucet: string;
  /** In base units. */
  price: bigint | number | string;
  /** In seconds: 900 by default. */
  expiresIn?: number;
  /** The most base units that may be added to the price to tell this invoice from others: 999 by default. */
  maxSurcharge?: number;
}

export interface Invoice {
  reference: string;
  /** `pending`: a note has its amount, but is itself pending. `paid` and `expired` are final. */
  status: "open" | "pending" | "paid" | "expired";
  account: string;
  faucet: string;
  price: bigint;
  /** What must be paid, exactly. */
  amount: bigint;
  /** A note counts if the time of its block is at least `opensAt`, and less than `expiresAt`. */
  opensAt: number;
  expiresAt: number;
  /** The ID of the payment. */
  paidBy?: string;
  address: string;
  /** The text of a QR code for Miden's wallet. It cannot hold an amount. */
  qr: string;
  /** For the wallet's `requestSend`, which also needs the payer's own `senderAddress`. */
  requestSend: { recipientAddress: string; faucetId: string; noteType: "public" | "private"; amount: number };
}

/** A change of status, with the payment or the invoice as it was right after it. */
export type PaymentEvent =
  | { seq: number; type: `payment.${Payment["status"]}`; payment: Payment; invoice?: undefined }
  | { seq: number; type: `invoice.${Invoice["status"]}`; invoice: Invoice; payment?: undefined };

export interface PaymentsStatus {
  /** The last block that has been searched. Absent before the first sync. */
  blockNum?: number;
  /** That of the last event, or 0. */
  seq: number;
  /** How many accounts are followed, and how many private notes are undelivered. */
  accounts: number;
  undelivered: number;
}

/** The last three fields are as in a client's summary. */
export interface PaymentsSummary extends PaymentsStatus {
  blockNum: number;
  transportError?: ClientError;
  server?: string;
  serverErrors?: ClientError[];
}
