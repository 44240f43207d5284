/**
 * A node that refuses a call with INVALID_ARGUMENT gives the reason as one byte in `grpc-status-details-bin`. What a
 * byte means depends on the method. The source is `server/api/error_codes.rs` in the crate miden-node-rpc.
 *
 * `future` is a block past the tip, `pruned` is one before the history that the server keeps, and `badRange` is a range
 * that runs backwards. Two methods give the last two the same byte.
 */
export const DETAIL_BYTES = {
  getAccount: { badField: 1, notFound: 2, notPublic: 3, future: 4, pruned: 5, noSlot: 6, notMap: 7 },
  getNoteScriptByRoot: { badField: 1 },
  getNotesById: { badField: 1 },
  submitProvenTx: { expired: 1, conflict: 2, atCapacity: 3, unauthentic: 8 },
  syncAccountStorageMaps: { badRange: 1, pruned: 1, badField: 2, notPublic: 4, future: 5 },
  syncAccountVault: { badRange: 1, pruned: 1, badField: 2, notPublic: 3, future: 4 },
  syncChainMmr: { future: 2 },
  syncNotes: { badRange: 1, future: 2, badField: 3 },
  syncNullifiers: { badRange: 1, prefixLength: 2, badField: 3, future: 4 },
  syncTransactions: { badRange: 1, badField: 2, future: 5 },
} as const;
