/** Proofs cut from the pages of a sparse Merkle tree (page.ts). Only a proof of absence hashes: one path. */
import type { Word } from "../bytes/word.ts";
import { leafIndexOf } from "./leaf.ts";
import {
  ancestorOfLeaf,
  type BranchNodes,
  decodeBranchPage,
  decodeLeafPage,
  isBranchPage,
  PAGE_HEIGHT,
  PAGE_WIDTH,
  type PageReader,
  pageHeight,
  pageRoot,
  readChildPage,
  readRootPage,
} from "./page.ts";
import { arrangeParts, type PartialSmtParts, type SmtOpening, type SmtSibling } from "./proof.ts";
import { SMT_DEPTH, sparsePathOf } from "./sparse-path.ts";

/** Proves the value of `key`, or its absence. */
export function openSmt(read: PageReader, key: Word): SmtOpening {
  const leafIndex = leafIndexOf(key);
  const { leaves, siblings } = collect(read, [leafIndex]);
  const byHeight = new Map(siblings.map(({ depth, digest }) => [SMT_DEPTH - depth, digest]));
  return {
    path: sparsePathOf(SMT_DEPTH, (height) => byHeight.get(height)),
    leafIndex,
    entries: leaves[0]?.entries ?? [],
  };
}

/** Proves several keys at once, exactly as a Miden node does. With no keys, the proof is the root alone. */
export function openSmtKeys(read: PageReader, keys: Iterable<Word>): PartialSmtParts {
  const { root, leaves, siblings } = collect(read, Array.from(keys, leafIndexOf));
  return arrangeParts(root, leaves, siblings);
}

/** Walks down to some leaves. Gathers those that have entries, and each non-empty subtree that it passes by. */
function collect(read: PageReader, leafIndexes: bigint[]) {
  const leaves: PartialSmtParts["leaves"] = [];
  const siblings: SmtSibling[] = [];

  const visitPage = (prefix: string, page: Uint8Array | undefined, wanted: bigint[]) => {
    if (!page) return;
    if (isBranchPage(page)) visitBranch(prefix, decodeBranchPage(page), 1, pageHeight(prefix), wanted);
    else visitLeaf(page, wanted);
  };

  const visitBranch = (prefix: string, nodes: BranchNodes, node: number, height: number, wanted: bigint[]) => {
    if (height === pageHeight(prefix) - PAGE_HEIGHT) {
      const child = node - PAGE_WIDTH;
      visitPage(prefix + child.toString(16), readChildPage(read, prefix, nodes, child), wanted);
      return;
    }
    const shift = BigInt(height - 1);
    for (const side of [0, 1]) {
      const digest = nodes[2 * node + side];
      if (!digest) continue;
      const below = wanted.filter((index) => Number((index >> shift) & 1n) === side);
      if (below.length > 0) visitBranch(prefix, nodes, 2 * node + side, height - 1, below);
      else siblings.push({ depth: SMT_DEPTH - height + 1, index: (wanted[0] >> shift) ^ 1n, digest });
    }
  };

  const visitLeaf = (page: Uint8Array, wanted: bigint[]) => {
    const entries = decodeLeafPage(page);
    const index = leafIndexOf(entries[0][0]);
    if (wanted.includes(index)) {
      leaves.push({ index, entries });
      return;
    }
    // The only non-empty nodes here are the leaf's ancestors. The proof needs the one where the last path turns off.
    const height = wanted.reduce(
      (lowest, other) => Math.min(lowest, (other ^ index).toString(2).length - 1),
      SMT_DEPTH,
    );
    const digest = ancestorOfLeaf(entries, height);
    siblings.push({ depth: SMT_DEPTH - height, index: index >> BigInt(height), digest });
  };

  const rootPage = readRootPage(read);
  if (leafIndexes.length > 0) visitPage("", rootPage, leafIndexes);
  return { root: pageRoot(rootPage), leaves, siblings };
}
