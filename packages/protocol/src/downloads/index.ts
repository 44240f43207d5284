// Ridgeline's own cacheable files: their URLs, their encoders and decoders, and the offline verifier of proof files.
// docs/proofs.md specifies them.

export { encodeHeaders, encodeScript, encodeTile } from "./chain-data.ts";
export { FILE_VERSION, FileReader, hasFileMagic } from "./codec.ts";
export { ProofError, type ProofErrorCode } from "./errors.ts";
export {
  chainCommitmentOf,
  commitmentOf,
  decodeHandovers,
  encodeHandovers,
  type Handovers,
  haveSameValidators,
  type Link,
  lastHeaderOf,
  MAX_HANDOVERS,
  verifyHandovers,
  verifyLink,
} from "./handovers.ts";
export { idOf, isPublicNote, type NoteEntry, senderOf, tagOf } from "./note-entry.ts";
export { encodePayment, faucetProofOf, type ProvenPayment, verifyFaucet } from "./payment.ts";
export { decodePeaks, encodePeaks } from "./peaks.ts";
export { type Claim, decodeProof, encodeProof, MAX_PROOF_BYTES } from "./proof-file.ts";
export {
  type RecomputedBlock,
  type RecomputedTransaction,
  recomputeBlocks,
  verifyBlockTransactions,
} from "./recompute.ts";
export { decodeScanBundle, encodeScanBundle, halvesOf, maxNotesOf, type ScanBlock, scanSpans } from "./scan-bundle.ts";
export { blockNumOf, MIN_HEADER_BYTES, RS_BYTES, readSignedHeader, type SignedHeader } from "./signed-header.ts";
export { type BlockRecord, decodeTransactions, transactionsLimits } from "./transactions.ts";
export { type BlockContents, encodeTransactions, TransactionsEncoder } from "./transactions-encoder.ts";
export { type Download, downloadPath, lastBlockOf, MAX_RANGE_BLOCKS, parseDownloadPath, type Span } from "./urls.ts";
export {
  type Anchored,
  type Proven,
  type ProvenBlock,
  type ProvenHeader,
  type ProvenNote,
  verifyProof,
} from "./verify-proof.ts";
