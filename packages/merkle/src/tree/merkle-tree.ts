import { concat } from "../bytes/bytes.ts";
import { MerkleError } from "../bytes/errors.ts";
import { checkWord, WORD_BYTES, type Word } from "../bytes/word.ts";
import { mergePairs } from "../hash/hash.ts";
import { checkRoot, pathRoot } from "./merkle-path.ts";
import type { NodeIndex } from "./node-index.ts";

/** 64 MB of nodes. */
const MAX_DEPTH = 20;

/** A perfect binary tree with every node in memory. */
export class MerkleTree {
  /** Packed Words, by depth. */
  readonly #levels: Uint8Array[];

  /** The leaves number a power of two, from 2 to 2^20. They are not hashed again. */
  constructor(leaves: readonly Word[]) {
    const count = leaves.length;
    if (count < 2 || count > 2 ** MAX_DEPTH || (count & (count - 1)) !== 0) {
      throw new MerkleError("out-of-range", `a tree has a power of two of leaves, 2 to 2^${MAX_DEPTH}, not ${count}`);
    }
    for (const leaf of leaves) checkWord(leaf, "a leaf");
    this.#levels = [concat(leaves)];
    while (this.#levels[0].length > WORD_BYTES) this.#levels.unshift(mergePairs(this.#levels[0]));
  }

  /** Throws unless `path`, lowest sibling first, leads from `value` at `index` to the trusted `root`. */
  static verify(root: Word, index: NodeIndex, value: Word, path: readonly Word[]): void {
    if (path.length !== index.depth) {
      throw new MerkleError("malformed", `a path from depth ${index.depth} has as many nodes, not ${path.length}`);
    }
    checkRoot(root, pathRoot(index.position, value, path));
  }

  get depth(): number {
    return this.#levels.length - 1;
  }

  get root(): Word {
    return this.#levels[0].slice();
  }

  /** A leaf or an inner node. */
  get({ depth, position }: NodeIndex): Word {
    if (depth > this.depth) throw new MerkleError("out-of-range", `the tree ends at depth ${this.depth}, not ${depth}`);
    const at = Number(position) * WORD_BYTES;
    return this.#levels[depth].slice(at, at + WORD_BYTES);
  }

  /** The siblings between a node and the root, lowest first. */
  prove(index: NodeIndex): Word[] {
    const path: Word[] = [];
    for (let node = index; node.depth > 0; node = node.parent()) path.push(this.get(node.sibling()));
    return path;
  }
}
