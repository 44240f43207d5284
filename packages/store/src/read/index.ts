// The gateway's side of storage: one function for each question, which answers from memory (`#store/memory`) and else
// from R2 or D1 (`#store/db`). A request takes a `Reader`, gets a `ChainView` of the chain at one tip from `readView`,
// and passes that to the others.

export type { TransactionPlace } from "../db/filled-indexes.ts";
export { cutPage, type Matches } from "../db/matches.ts";
export { NULLIFIERS, TRANSACTIONS, WRITES } from "../db/sync-index.ts";
export { readAccount, readCode } from "./account.ts";
export { FIRST_QUERY_BYTES } from "./account-trees.ts";
export { readProof, readProofs, readSignedBlock, readSignedBlocks } from "./blocks.ts";
export type { ChainView } from "./chain-view.ts";
export { readBlocksClaim, readNoteClaim, readRangeClaim } from "./downloads/claims.ts";
export { readHandovers, readLink, signedHeaderOf } from "./downloads/handovers.ts";
export { readScanBlocks } from "./downloads/scan.ts";
export { readTransactionsFile, transactionsOf } from "./downloads/transactions.ts";
export { readBundle, readEntry, readNodes, readTile } from "./headers.ts";
export { readMatches } from "./matches.ts";
export { readNotePage } from "./note-page.ts";
export { type FirstNote, readFirstCopy, readNotes, readPayments, readScript } from "./notes.ts";
export { Reader } from "./reader.ts";
export { readCheckpoint, readLastView, readView } from "./tip.ts";
export { readLatestTransactions, readSpends, readTransactionPlace, readTransactionRecords } from "./transactions.ts";
