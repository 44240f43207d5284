// `ridgeline/merkle`: public, and kept for ever. It has Miden's hash and its trees, and does no I/O. docs/merkle.md is
// the manual. The project's own packages import the folders beside this file, which export more.

export { MerkleError, type MerkleErrorCode, RootMismatchError } from "./bytes/errors.ts";
export { compareWords, element, isWord, type Word, wordFromHex, wordOf, wordToHex, ZERO_WORD } from "./bytes/word.ts";
export { hashElements, hashWords, merge, mergePairs } from "./hash/hash.ts";
export type { MmrNode } from "./mmr/geometry.ts";
export { Mmr } from "./mmr/memory-mmr.ts";
export { hashPeaks, type MmrDelta, verifyMmrPath } from "./mmr/mmr.ts";
export { type InnerNode, PartialMmr } from "./mmr/partial-mmr.ts";
export type { MmrEntry, PartialMmrParts } from "./mmr/partial-mmr-codec.ts";
export { MmrPosition } from "./mmr/position.ts";
export type { MultiProof, RangeProof } from "./range-proof/layout.ts";
export { ProofStore } from "./range-proof/proof-store.ts";
export { verifyMulti, verifyRange } from "./range-proof/verify.ts";
export type { SmtEntry, SmtWrite } from "./smt/leaf.ts";
export { Smt } from "./smt/memory-smt.ts";
export { PartialSmt } from "./smt/partial-smt.ts";
export type { PartialSmtParts, SmtOpening } from "./smt/proof.ts";
export { type SparsePath, sparsePathRoot } from "./smt/sparse-path.ts";
export { MerkleTree } from "./tree/merkle-tree.ts";
export { NodeIndex } from "./tree/node-index.ts";
