import { concat } from "../bytes/bytes.ts";
import { MerkleError } from "../bytes/errors.ts";
import { checkWord, isZeroWord, WORD_BYTES, type Word, ZERO_WORD } from "../bytes/word.ts";
import { hashAncestors, merge } from "../hash/hash.ts";

/** The depth of Miden's sparse Merkle tree, and the most that a path's mask can describe. */
export const SMT_DEPTH = 64;

/** `buildSparseTree` takes its indexes as plain numbers. */
const MAX_BUILT_DEPTH = 32;

/**
 * Miden's `SparseMerklePath`: a Merkle path without the siblings that are empty subtrees.
 * Its two fields run in opposite directions. The source is `merkle/sparse_path.rs` in the crate miden-crypto.
 */
export interface SparsePath {
  /** Bit d - 1 is set where the sibling at depth d (1 is just below the root) is empty. */
  emptyNodesMask: bigint;
  /** The other siblings, from the leaf up. */
  siblings: Word[];
}

let emptyRoots: Word[] | undefined;

/** The root of a subtree of that height whose leaves are all zero. The first call costs 64 hashes. */
export function emptyRoot(height: number): Word {
  if (!emptyRoots) {
    const roots = [ZERO_WORD];
    for (let below = 0; below < SMT_DEPTH; below++) roots.push(merge(roots[below], roots[below]));
    emptyRoots = roots;
  }
  const root = emptyRoots[height];
  if (!root) throw new MerkleError("out-of-range", `height ${height} is not between 0 and ${SMT_DEPTH}`);
  return root;
}

/** How many levels the path climbs. Refuses a path that no tree could have. */
export function sparsePathDepth({ emptyNodesMask, siblings }: SparsePath): number {
  if (BigInt.asUintN(SMT_DEPTH, emptyNodesMask) !== emptyNodesMask) {
    throw new MerkleError("malformed", `the mask of a sparse path must fit ${SMT_DEPTH} bits`);
  }
  const depth = emptyNodesMask.toString(2).replaceAll("0", "").length + siblings.length;
  if (depth > SMT_DEPTH) {
    throw new MerkleError("malformed", `a sparse path has at most ${SMT_DEPTH} levels, not ${depth}`);
  }
  if (emptyNodesMask >> BigInt(depth) !== 0n) {
    throw new MerkleError("malformed", `the mask of a sparse path has bits past its depth of ${depth}`);
  }
  return depth;
}

/** Every sibling of the path, the empty ones included, from the leaf up. */
export function expandSparsePath(path: SparsePath): Word[] {
  const depth = sparsePathDepth(path);
  for (const sibling of path.siblings) checkWord(sibling, "a sibling");
  const emptyByHeight = path.emptyNodesMask.toString(2).padStart(depth, "0");
  let next = 0;
  return Array.from({ length: depth }, (_, height) =>
    emptyByHeight[height] === "1" ? emptyRoot(height) : path.siblings[next++],
  );
}

/** The path whose sibling at each height is `siblingAt(height)`, or empty where that gives nothing. No hashing. */
export function sparsePathOf(depth: number, siblingAt: (height: number) => Word | undefined): SparsePath {
  const siblings: Word[] = [];
  let emptyByHeight = "0b0";
  for (let height = 0; height < depth; height++) {
    const sibling = siblingAt(height);
    if (sibling) siblings.push(sibling);
    emptyByHeight += sibling ? "0" : "1";
  }
  return { emptyNodesMask: BigInt(emptyByHeight), siblings };
}

/**
 * The root that `leaf` at `position` has under `path`. A path states its own depth, so a verifier must also
 * compare `sparsePathDepth` with the depth of its tree: a shorter path proves an inner node.
 */
export function sparsePathRoot(path: SparsePath, position: bigint, leaf: Word): Word {
  const siblings = expandSparsePath(path);
  if (BigInt.asUintN(siblings.length, position) !== position) {
    throw new MerkleError("out-of-range", `a tree of depth ${siblings.length} has no position ${position}`);
  }
  checkWord(leaf, "leaf");
  return siblings.length === 0 ? leaf : hashAncestors(leaf, position, concat(siblings)).slice(-WORD_BYTES);
}

export interface SparseTree {
  root: Word;
  path(index: number): SparsePath;
}

/** A whole tree whose other leaves are zero, such as a block's note tree. Hashes each non-empty node once. */
export function buildSparseTree(depth: number, leaves: ReadonlyMap<number, Word>): SparseTree {
  if (!Number.isInteger(depth) || depth < 0 || depth > MAX_BUILT_DEPTH) {
    throw new MerkleError("out-of-range", `depth ${depth} is not between 0 and ${MAX_BUILT_DEPTH}`);
  }
  const checkIndex = (index: number) => {
    if (!Number.isInteger(index) || index < 0 || index >= 2 ** depth) {
      throw new MerkleError("out-of-range", `a tree of depth ${depth} has no leaf ${index}`);
    }
  };

  // The root is node 1, and the children of node n are 2n and 2n + 1.
  const nodes = new Map<number, Word>();
  for (const [index, leaf] of leaves) {
    checkIndex(index);
    checkWord(leaf, `leaf ${index}`);
    if (!isZeroWord(leaf)) nodes.set(2 ** depth + index, leaf);
  }
  let level = [...nodes.keys()];
  for (let height = 0; height < depth && level.length > 0; height++) {
    const empty = emptyRoot(height);
    const parents: number[] = [];
    for (const child of level) {
      const parent = Math.floor(child / 2);
      if (nodes.has(parent)) continue;
      nodes.set(parent, merge(nodes.get(2 * parent) ?? empty, nodes.get(2 * parent + 1) ?? empty));
      parents.push(parent);
    }
    level = parents;
  }

  return {
    root: nodes.get(1) ?? emptyRoot(depth),
    path(index) {
      checkIndex(index);
      return sparsePathOf(depth, (height) => nodes.get(2 ** (depth - height) + (((index >>> height) ^ 1) >>> 0)));
    },
  };
}
