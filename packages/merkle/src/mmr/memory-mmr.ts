import { MerkleError } from "../bytes/errors.ts";
import type { Word } from "../bytes/word.ts";
import { type MultiProof, type NodeReader, proveMulti, proveRange, type RangeProof } from "../range-proof/layout.ts";
import { Frontier } from "./frontier.ts";
import { checkLeaf, deltaNodes, pathNodes, peakNodes } from "./geometry.ts";
import { hashPeaks, type MmrDelta } from "./mmr.ts";
import { nodeInTile, tileOf } from "./tile.ts";

/**
 * A whole MMR in memory, 64 bytes a leaf, in the same tiles that a gateway stores. Every method that takes a `forest`
 * answers as of that earlier leaf count. Only `add` and `commitment` hash.
 */
export class Mmr {
  readonly #frontier = new Frontier();
  /** By level, then index. */
  readonly #sealed: Uint8Array[][] = [];

  constructor(leaves: Iterable<Word> = []) {
    for (const leaf of leaves) this.add(leaf);
  }

  get forest(): number {
    return this.#frontier.forest;
  }

  add(value: Word): void {
    for (const { level, bytes } of this.#frontier.append(value)) {
      this.#sealed[level] ??= [];
      this.#sealed[level].push(bytes);
    }
  }

  get(leaf: number): Word {
    checkLeaf(leaf, this.forest);
    return this.#read({ height: 0, index: leaf });
  }

  peaks(forest = this.forest): Word[] {
    return peakNodes(this.#reached(forest)).map(this.#read);
  }

  commitment(forest = this.forest): Word {
    return hashPeaks(forest, this.peaks(forest));
  }

  /** The siblings between a leaf and its peak, lowest first. */
  open(leaf: number, forest = this.forest): Word[] {
    return pathNodes(leaf, this.#reached(forest)).map(this.#read);
  }

  /** What a `PartialMmr` of `from` leaves needs to reach `forest`. */
  delta(from: number, forest = this.forest): MmrDelta {
    return { forest, data: deltaNodes(from, this.#reached(forest)).map(this.#read) };
  }

  proveRange(from: number, to: number, forest = this.forest): RangeProof {
    return proveRange(this.#reached(forest), from, to, this.#read);
  }

  proveMulti(leaves: readonly number[], forest = this.forest): MultiProof {
    return proveMulti(this.#reached(forest), leaves, this.#read);
  }

  #reached(forest: number): number {
    if (forest > this.forest) throw new MerkleError("out-of-range", `the MMR has ${this.forest} leaves, not ${forest}`);
    return forest;
  }

  readonly #read: NodeReader = (node) => {
    const { level, index } = tileOf(node);
    const tile = this.#sealed.at(level)?.at(index);
    return tile ? nodeInTile(tile, node).slice() : this.#frontier.node(node);
  };
}
