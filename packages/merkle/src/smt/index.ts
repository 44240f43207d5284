// Sparse Merkle trees (SMTs) of depth 64, which hold Miden's accounts, vaults and storage maps. A tree is stored as
// pages of four levels: these functions update the pages, open keys from them, and verify an opening.

export { hashLeaf, leafIndexOf, MAX_LEAF_ENTRIES, type SmtEntry, type SmtWrite } from "./leaf.ts";
export { Smt } from "./memory-smt.ts";
export { openSmt, openSmtKeys } from "./opening.ts";
export { childRoot, isBranchPage, leafPath, type PageReader, pageRoot } from "./page.ts";
export { PartialSmt } from "./partial-smt.ts";
export type { PartialSmtParts, SmtOpening } from "./proof.ts";
export { type SmtUpdate, updateSmt } from "./smt.ts";
export {
  buildSparseTree,
  emptyRoot,
  expandSparsePath,
  SMT_DEPTH,
  type SparsePath,
  type SparseTree,
  sparsePathRoot,
} from "./sparse-path.ts";
