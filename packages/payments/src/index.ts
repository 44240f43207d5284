// `ridgeline/payments`: public, and kept for ever. docs/payments.md is the manual.
//
// It verifies with the light client's parts, but has records of its own (state/), so that a block costs what it holds
// however many accounts are followed. sync/ gathers proven facts, and statuses.ts and invoices/ turn them into events.

export { ClientError, fileStore, indexedDbStore, memoryStore } from "#client";
export { durableObjectStore, type ObjectStorage, type SqliteStore, sqliteStore } from "#client/internal";
export { type EventsOptions, type FollowOptions, Payments, type PaymentsWatchOptions } from "./payments.ts";
export type {
  Invoice,
  InvoiceMatch,
  InvoiceOptions,
  Payment,
  PaymentAsset,
  PaymentEvent,
  PaymentsOptions,
  PaymentsStatus,
  PaymentsSummary,
  Pending,
  UndeliveredNote,
} from "./types.ts";
