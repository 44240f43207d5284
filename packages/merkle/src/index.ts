// `ridgeline/merkle`. docs/merkle.md is the manual.

export { MerkleError, type MerkleErrorCode, RootMismatchError } from "./errors.ts";
export { hashElements, hashWords, merge, mergePairs } from "./hash.ts";
export { Mmr } from "./memory-mmr.ts";
export { Smt } from "./memory-smt.ts";
export { MerkleTree } from "./merkle-tree.ts";
export { hashPeaks, type MmrDelta, verifyMmrPath } from "./mmr.ts";
export { MmrPosition } from "./mmr-position.ts";
export { NodeIndex } from "./node-index.ts";
export { type InnerNode, PartialMmr } from "./partial-mmr.ts";
export type { MmrEntry, PartialMmrParts } from "./partial-mmr-codec.ts";
export { PartialSmt } from "./partial-smt.ts";
export type { MultiProof, RangeProof } from "./proof-layout.ts";
export { ProofStore } from "./proof-store.ts";
export { verifyMulti, verifyRange } from "./proof-verify.ts";
export type { SmtEntry, SmtWrite } from "./smt-leaf.ts";
export type { PartialSmtParts, SmtOpening } from "./smt-proof.ts";
export { type SparsePath, sparsePathRoot } from "./sparse-path.ts";
export { compareWords, element, isWord, type Word, wordFromHex, wordOf, wordToHex, ZERO_WORD } from "./word.ts";
