// `ridgeline/client`: public, and kept for ever. docs/client.md is the manual.

export {
  type Anchored,
  ProofError,
  type ProofErrorCode,
  type Proven,
  type ProvenBlock,
  type ProvenHeader,
  type ProvenNote,
  type ProvenPayment,
  verifyProof,
} from "#protocol/downloads";
export type { Faucet } from "#protocol/standards";
export { type CallOptions, Client, type SyncOptions, type WatchOptions } from "./client.ts";
export { ClientError, type ClientErrorCode } from "./errors.ts";
export type { WordInput } from "./input.ts";
export type { ClientOptions, Reveal } from "./options.ts";
export type { History, HistoryEntry, HistoryOptions } from "./payments/history.ts";
export type { FoundTransaction } from "./reads/transaction.ts";
export type { Fetch } from "./rpc/http.ts";
export { fileStore } from "./stores/file.ts";
export { indexedDbStore } from "./stores/indexed-db.ts";
export { memoryStore } from "./stores/memory.ts";
export type { Changes, Guard, Store } from "./stores/store.ts";
export type { TrackOptions, UntrackOptions } from "./tracking.ts";
export type {
  Account,
  AccountDetails,
  Asset,
  Basis,
  Checkpoint,
  ExpectedNote,
  Note,
  NoteDetails,
  PendingNoteFile,
  PendingTransaction,
  Snapshot,
  StorageSlot,
  SyncProgress,
  SyncSummary,
  TrackedAccount,
  TrackedTag,
  Transaction,
  TransactionInputs,
  Unproven,
} from "./types.ts";
