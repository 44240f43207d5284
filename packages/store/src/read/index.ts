// The gateway's side of storage. A request takes a `Reader`, gets from it a `ChainView` of the chain at one tip, and
// passes that to the functions below. `IsolateMemory` is all that is kept between requests.

export { AccountView, readCode } from "./account.ts";
export { Cache, LEASE_MS, pause } from "./cache.ts";
export { ChainView } from "./chain-view.ts";
export { OUTAGE_MS } from "./checkpoint-cache.ts";
export { readBlocksClaim, readNoteClaim, readRangeClaim } from "./claims.ts";
export { readHandovers, readLink, signedHeaderOf } from "./handovers.ts";
export type { BlockRange, Matches } from "./matches.ts";
export { MemoryBudget } from "./memory-budget.ts";
export { MemoryReader } from "./memory-reader.ts";
export { readScanBlocks } from "./note-headers.ts";
export { readNotePage } from "./note-page.ts";
export { readNotes, readScript } from "./notes.ts";
export { Reader } from "./reader.ts";
export { IsolateMemory, type Storage } from "./storage-access.ts";
export { NULLIFIERS, TRANSACTIONS, WRITES } from "./sync-index.ts";
export { cutPage, readMatches } from "./sync-page.ts";
export { readTransactionsFile } from "./transactions.ts";
