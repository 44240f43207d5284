import { MerkleError } from "../bytes/errors.ts";
import type { Word } from "../bytes/word.ts";
import { checkLeaf, pathNodes, peakNodes } from "../mmr/geometry.ts";
import { keyOf, type NodeKey } from "../mmr/node-key.ts";
import { type MultiProof, type NodeReader, proveMulti, proveRange, type RangeProof, rangeRuns } from "./layout.ts";
import { verifyRuns } from "./verify.ts";

/**
 * Keeps every node that was read or computed while a range was verified. That is enough to prove any leaves of the
 * range under the same commitment, with no other data and no more hashing. The proofs equal those of the whole MMR.
 */
export class ProofStore {
  readonly forest: number;
  readonly from: number;
  readonly to: number;
  readonly #nodes = new Map<NodeKey, Word>();

  // The check is here and not in `verify`, because plain JavaScript can call a private constructor.
  private constructor(commitment: Word, proof: RangeProof, values: readonly Word[]) {
    this.forest = proof.forest;
    this.from = proof.from;
    this.to = proof.to;
    const runs = rangeRuns(this.forest, this.from, this.to);
    const peaks = verifyRuns(commitment, proof, runs, values, (leftKey, left, rightKey, right) => {
      this.#nodes.set(leftKey, left).set(rightKey, right);
    });
    for (const [i, peak] of peakNodes(this.forest).entries()) this.#nodes.set(keyOf(peak), peaks[i]);
  }

  /** The only way to make a store. Throws as `verifyRange` does. */
  static verify(commitment: Word, proof: RangeProof, values: readonly Word[]): ProofStore {
    return new ProofStore(commitment, proof, values);
  }

  peaks(): Word[] {
    return peakNodes(this.forest).map(this.#read);
  }

  get(leaf: number): Word {
    this.#checkCovered(leaf);
    return this.#read({ height: 0, index: leaf });
  }

  /** The leaf's MMR path, lowest sibling first, as `PartialMmr.track` takes it. */
  open(leaf: number): Word[] {
    this.#checkCovered(leaf);
    return pathNodes(leaf, this.forest).map(this.#read);
  }

  proveRange(from: number, to: number): RangeProof {
    this.#checkCovered(from);
    this.#checkCovered(to);
    return proveRange(this.forest, from, to, this.#read);
  }

  proveMulti(leaves: readonly number[]): MultiProof {
    for (const leaf of leaves) this.#checkCovered(leaf);
    return proveMulti(this.forest, leaves, this.#read);
  }

  #checkCovered(leaf: number): void {
    checkLeaf(leaf, this.forest);
    if (leaf < this.from || leaf > this.to) {
      throw new MerkleError("not-covered", `leaf ${leaf} is outside the stored range, ${this.from} to ${this.to}`);
    }
  }

  readonly #read: NodeReader = (node) => {
    const word = this.#nodes.get(keyOf(node));
    if (!word) throw new MerkleError("not-covered", `the store lacks node ${node.height}/${node.index}`);
    return word;
  };
}
