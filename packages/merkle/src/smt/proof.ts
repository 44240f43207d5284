/** The two forms in which a sparse Merkle tree is proven, apart from how any tree is stored. */

import type { Word } from "../bytes/word.ts";
import type { SmtEntry } from "./leaf.ts";
import { SMT_DEPTH, type SparsePath } from "./sparse-path.ts";

/** Miden's `SmtProof`: one leaf and its path. A key of that leaf which is not among the entries is proven absent. */
export interface SmtOpening {
  path: SparsePath;
  leafIndex: bigint;
  entries: SmtEntry[];
}

/**
 * Miden's `PartialSmt` in its message: several openings, with no node that the others imply. Every list ascends, and
 * whatever is not listed is empty, so an absent key may have no leaf here. The source is `conversion/merkle.rs` in the
 * crate miden-objects.
 */
export interface PartialSmtParts {
  root: Word;
  /** The non-empty siblings of the opened paths, at depths 1 to 63. */
  nodeLevels: { depth: number; nodes: { index: bigint; digest: Word }[] }[];
  /** The opened leaves that have entries. */
  leaves: { index: bigint; entries: SmtEntry[] }[];
  /** The non-empty siblings at depth 64. */
  valueOnlyLeaves: { index: bigint; value: Word }[];
}

/** A subtree that a proof gives by its hash alone. */
export interface SmtSibling {
  depth: number;
  index: bigint;
  digest: Word;
}

/** Puts leaves and siblings, in any order, into the order of `PartialSmtParts`. */
export function arrangeParts(root: Word, leaves: PartialSmtParts["leaves"], siblings: SmtSibling[]): PartialSmtParts {
  const byIndex = (a: { index: bigint }, b: { index: bigint }) => (a.index < b.index ? -1 : 1);
  const parts: PartialSmtParts = { root, nodeLevels: [], leaves: [...leaves].sort(byIndex), valueOnlyLeaves: [] };
  for (const { depth, index, digest } of [...siblings].sort((a, b) => a.depth - b.depth || byIndex(a, b))) {
    const level = parts.nodeLevels.at(-1);
    if (depth === SMT_DEPTH) parts.valueOnlyLeaves.push({ index, value: digest });
    else if (level?.depth === depth) level.nodes.push({ index, digest });
    else parts.nodeLevels.push({ depth, nodes: [{ index, digest }] });
  }
  return parts;
}
