// The parts of the client that the other packages use too. Unlike index.ts, this is not public and may change.

export { inParallel, sleep, until } from "./async.ts";
export { ClientError, lie, messageOf, proving, TOO_LARGE, typed } from "./errors.ts";
export {
  accountIdMessage,
  argument,
  checkAllKeys,
  checkKeys,
  invalid,
  mistake,
  parseAddress,
  parseInteger,
  parseTag,
  parseWord,
  tagsOf,
} from "./input.ts";
export { chunks, groupBy, least } from "./lists.ts";
export { Listener } from "./live/listener.ts";
export { MAX_TIMER_MS, REVEALS, readOptions, type Settings } from "./options.ts";
export {
  detailsCommitmentOf,
  MAX_NOTE_TEXT_BYTES,
  type NoteFile,
  noteBytesOf,
  readNoteFile,
  targetTagOf,
  termsOf,
  writeNoteFile,
} from "./payments/note-file.ts";
export { addPayment, receiptOf } from "./payments/receipt.ts";
export { AccountReader } from "./reads/accounts.ts";
export { noteScript } from "./reads/note-reads.ts";
export {
  decodeNote,
  type FullNote,
  fetchNotes,
  type IncludedNote,
  readDetails,
  readFullNote,
  storedNoteOf,
  verifyInclusion,
  wholeNote,
} from "./reads/notes.ts";
export { parse, stringify } from "./records.ts";
export { exchange, type Fetch, httpError, MAX_BODY_BYTES, readBody, retrying, secondsOf } from "./rpc/http.ts";
export { checkInRange, type Range, type Request, Rpc } from "./rpc/rpc.ts";
export { loadWebAssembly, PASSING, pauseAfter, Servers } from "./servers.ts";
export type { StoredChain } from "./state.ts";
export { durableObjectStore, type ObjectStorage } from "./stores/durable-object.ts";
export { type SqliteStore, sqliteStore } from "./stores/sqlite.ts";
export { storeFailure } from "./stores/store.ts";
export { advance, storedChainOf } from "./sync/advance.ts";
export { type BlockTransaction, fetchTransactions, spends } from "./sync/block-transactions.ts";
export { type Block, Chain, readBlock } from "./sync/chain.ts";
export { metadataOf } from "./sync/new-notes.ts";
export { provenRuns, RUN_LIMITS } from "./sync/runs.ts";
export { sourceOf } from "./sync/source.ts";
export { isInNoteTree } from "./sync/spend-search.ts";
export { blockAtTime } from "./sync/start.ts";
export { textOf } from "./text.ts";
export { Backoff, mayBeInTransport } from "./transport/backoff.ts";
export { fetchPages, type TransportCursor } from "./transport/fetch.ts";
export type { AccountDetails } from "./types.ts";
