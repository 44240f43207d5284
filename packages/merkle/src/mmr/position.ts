import { MerkleError } from "../bytes/errors.ts";
import { checkForest, checkLeaf, isFinal, MAX_FOREST, MAX_HEIGHT, type MmrNode, treeCount } from "./geometry.ts";
import { keyOf, type NodeKey, nodeOfKey } from "./node-key.ts";

const NODE_COUNT = 2 * MAX_FOREST - 1;

/**
 * The place of a node in an MMR, which is the same however far the MMR grows. Leaf numbers are `number`s and the two
 * numberings of nodes are `bigint`s, so that the compiler refuses one for the other.
 */
export class MmrPosition implements MmrNode {
  /** 0 for a leaf. */
  readonly height: number;
  /** Counts the nodes of this height from the left. */
  readonly index: number;

  constructor(height: number, index: number) {
    if (!Number.isInteger(height) || height < 0 || height > MAX_HEIGHT) {
      throw new MerkleError("out-of-range", `an MMR has heights 0 to ${MAX_HEIGHT}, not ${height}`);
    }
    if (!Number.isInteger(index) || index < 0 || !isFinal({ height, index }, MAX_FOREST)) {
      throw new MerkleError("out-of-range", `an MMR has no node ${index} at height ${height}`);
    }
    this.height = height;
    this.index = index;
  }

  static fromLeaf(leaf: number): MmrPosition {
    checkLeaf(leaf, MAX_FOREST);
    return new MmrPosition(0, leaf);
  }

  static fromInOrder(position: bigint): MmrPosition {
    if (position < 1 || position > NODE_COUNT) {
      throw new MerkleError("out-of-range", `in-order positions run from 1 to 2^33 - 1, not ${position}`);
    }
    return positionOfKey(Number(position) as NodeKey);
  }

  static fromPostOrder(position: bigint): MmrPosition {
    if (position < 0 || position >= NODE_COUNT) {
      throw new MerkleError("out-of-range", `post-order positions run from 0 to 2^33 - 2, not ${position}`);
    }
    // Descend from the highest root. A subtree's root is its last node, and its left half has 2^height - 1.
    let rest = Number(position);
    let height = MAX_HEIGHT;
    let index = 0;
    for (; rest !== 2 ** (height + 1) - 2; height--) {
      const right = rest >= 2 ** height - 1;
      if (right) rest -= 2 ** height - 1;
      index = 2 * index + (right ? 1 : 0);
    }
    return new MmrPosition(height, index);
  }

  /** Left to right, counted from 1: Miden's `InOrderIndex`. */
  get inOrder(): bigint {
    return BigInt(keyOf(this));
  }

  /** The order in which nodes come to exist, counted from 0. */
  get postOrder(): bigint {
    const lastLeaf = (this.index + 1) * 2 ** this.height - 1;
    return BigInt(2 * lastLeaf - treeCount(lastLeaf) + this.height);
  }

  /** The leaf number, if this is a leaf. */
  get leaf(): number | undefined {
    return this.height === 0 ? this.index : undefined;
  }

  parent(): MmrPosition {
    return this.ancestor(this.height + 1);
  }

  sibling(): MmrPosition {
    return new MmrPosition(this.height, this.index % 2 === 0 ? this.index + 1 : this.index - 1);
  }

  /** The node at `height` over this one. */
  ancestor(height: number): MmrPosition {
    if (height < this.height) {
      throw new MerkleError("out-of-range", `a node at height ${this.height} has no ancestor at height ${height}`);
    }
    return new MmrPosition(height, Math.floor(this.index / 2 ** (height - this.height)));
  }

  /** From the parent up to the peak: those that exist in `forest`. */
  ancestors(forest: number): MmrPosition[] {
    const found: MmrPosition[] = [];
    for (let height = this.height + 1; height <= MAX_HEIGHT && this.ancestor(height).isFinal(forest); height++) {
      found.push(this.ancestor(height));
    }
    return found;
  }

  /** Whether every leaf under this node is in `forest`. From then on its hash exists and never changes. */
  isFinal(forest: number): boolean {
    checkForest(forest);
    return isFinal(this, forest);
  }
}

export function positionOfKey(key: NodeKey): MmrPosition {
  const { height, index } = nodeOfKey(key);
  return new MmrPosition(height, index);
}
