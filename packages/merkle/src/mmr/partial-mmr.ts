import { equalBytes } from "../bytes/bytes.ts";
import { MerkleError } from "../bytes/errors.ts";
import { checkWord, type Word } from "../bytes/word.ts";
import { merge } from "../hash/hash.ts";
import { checkRoot } from "../tree/merkle-path.ts";
import { checkForest, checkLeaf, deltaNodes, isFinal, pathNodes } from "./geometry.ts";
import { checkPeaks, hashPeaks, type MmrDelta, verifyMmrPath } from "./mmr.ts";
import { childKeys, keyOf, leafKey, NO_NODE, type NodeKey, parentKey, siblingKey, widthOf } from "./node-key.ts";
import { decodePartialMmr, encodePartialMmr, type MmrEntry, type PartialMmrParts } from "./partial-mmr-codec.ts";
import { pushSubtree } from "./peak-stack.ts";
import { type MmrPosition, positionOfKey } from "./position.ts";

export interface InnerNode {
  readonly position: MmrPosition;
  readonly value: Word;
  readonly left: Word;
  readonly right: Word;
}

/**
 * The peaks of an MMR, and the paths of some *tracked* leaves, kept current as the MMR grows: Miden's `PartialMmr`.
 * Every operation checks all of its input before it writes, so one that fails changes nothing.
 */
export class PartialMmr {
  #forest: number;
  readonly #peaks: Word[];
  /** Each tracked leaf and the siblings on its path. */
  readonly #nodes = new Map<NodeKey, Word>();
  readonly #tracked = new Set<number>();

  private constructor(forest: number, peaks: readonly Word[]) {
    checkPeaks(forest, peaks);
    this.#forest = forest;
    this.#peaks = [...peaks];
  }

  /** The peaks are taken on trust: compare `commitment()` with a header's. */
  static fromPeaks(forest: number, peaks: readonly Word[]): PartialMmr {
    return new PartialMmr(forest, peaks);
  }

  /** Verifies each tracked leaf against its peak. Nodes that no tracked leaf needs are kept unchecked, as in Miden. */
  static fromParts({ forest, peaks, nodes, tracked }: PartialMmrParts): PartialMmr {
    const mmr = new PartialMmr(forest, peaks);
    for (const [position, value] of nodes) {
      const name = `node ${position.inOrder}`;
      if (!isFinal(position, forest)) throw new MerkleError("out-of-range", `${name} is not in a forest of ${forest}`);
      if (mmr.#nodes.has(keyOf(position))) throw new MerkleError("malformed", `${name} is given twice`);
      checkWord(value, name);
      mmr.#nodes.set(keyOf(position), value);
    }
    for (const leaf of tracked) {
      mmr.#tracked.add(leaf);
      verifyMmrPath(forest, peaks, leaf, mmr.get(leaf), mmr.open(leaf));
    }
    return mmr;
  }

  static fromBytes(bytes: Uint8Array): PartialMmr {
    return PartialMmr.fromParts(decodePartialMmr(bytes));
  }

  get forest(): number {
    return this.#forest;
  }

  /** Largest first. */
  peaks(): Word[] {
    return [...this.#peaks];
  }

  /** The chain commitment. */
  commitment(): Word {
    return hashPeaks(this.#forest, this.#peaks);
  }

  isTracked(leaf: number): boolean {
    return this.#tracked.has(leaf);
  }

  /** Leaf numbers, ascending. */
  tracked(): number[] {
    return [...this.#tracked].sort((a, b) => a - b);
  }

  /** The value of a tracked leaf. */
  get(leaf: number): Word {
    this.#checkTracked(leaf);
    return this.#node(leafKey(leaf));
  }

  /** The path of a tracked leaf in the current forest, lowest sibling first. */
  open(leaf: number): Word[] {
    this.#checkTracked(leaf);
    return pathNodes(leaf, this.#forest).map((node) => this.#node(keyOf(node)));
  }

  /** Every stored node, left to right. */
  nodes(): MmrEntry[] {
    return [...this.#nodes].sort(([a], [b]) => a - b).map(([key, value]) => [positionOfKey(key), value]);
  }

  /** Each ancestor of these tracked leaves once, with its children, climbing from each leaf in turn. One hash each. */
  *innerNodes(leaves: Iterable<number> = this.tracked()): Generator<InnerNode> {
    const seen = new Set<NodeKey>();
    for (const leaf of leaves) {
      let value = this.get(leaf);
      for (let key = leafKey(leaf); !seen.has(parentKey(key)); key = parentKey(key)) {
        const sibling = siblingKey(key, this.#forest);
        if (sibling === NO_NODE) break;
        const [left, right] = sibling < key ? [this.#node(sibling), value] : [value, this.#node(sibling)];
        value = merge(left, right);
        seen.add(parentKey(key));
        yield { position: positionOfKey(parentKey(key)), value, left, right };
      }
    }
  }

  /** Appends a leaf. Like every change, it returns the nodes that it stored or dropped, for a database to mirror. */
  add(value: Word, track = false): MmrEntry[] {
    checkWord(value, "the leaf");
    checkForest(this.#forest + 1);
    const key = leafKey(this.#forest);
    const added: MmrEntry[] = [];
    if (track) {
      this.#tracked.add(this.#forest);
      this.#store(key, value, added);
    }
    this.#push(key, value, added);
    return added;
  }

  /** Grows to the delta's forest. Given the `commitment` that this should lead to, refuses a delta that does not. */
  apply({ forest, data }: MmrDelta, commitment?: Word): MmrEntry[] {
    const keys = deltaNodes(this.#forest, forest).map(keyOf);
    if (data.length !== keys.length) {
      throw new MerkleError(
        "malformed",
        `a delta from ${this.#forest} to ${forest} leaves has ${keys.length} nodes, not ${data.length}`,
      );
    }
    for (const value of data) checkWord(value, "a node of the delta");
    if (commitment) {
      const peaks = this.peaks();
      for (const [i, key] of keys.entries()) pushSubtree(peaks, key, data[i]);
      checkRoot(commitment, hashPeaks(forest, peaks));
    }
    const added: MmrEntry[] = [];
    for (const [i, key] of keys.entries()) this.#push(key, data[i], added);
    return added;
  }

  /** Starts to track a leaf, if `path` leads from it to its peak in the current forest. */
  track(leaf: number, value: Word, path: readonly Word[]): MmrEntry[] {
    verifyMmrPath(this.#forest, this.#peaks, leaf, value, path);
    const added: MmrEntry[] = [];
    this.#tracked.add(leaf);
    this.#store(leafKey(leaf), value, added);
    for (const [i, node] of pathNodes(leaf, this.#forest).entries()) this.#store(keyOf(node), path[i], added);
    return added;
  }

  /** Drops the nodes that only this leaf needed. Does nothing for a leaf that is not tracked. */
  untrack(leaf: number): MmrEntry[] {
    const removed: MmrEntry[] = [];
    if (!this.#tracked.delete(leaf) || this.#tracked.has(leaf % 2 === 0 ? leaf + 1 : leaf - 1)) return removed;
    this.#drop(leafKey(leaf), removed);
    for (let key = leafKey(leaf); siblingKey(key, this.#forest) !== NO_NODE; key = parentKey(key)) {
      this.#drop(siblingKey(key, this.#forest), removed);
      // A stored ancestor is on the path of another leaf, which shares the rest of this one's.
      if (this.#nodes.has(key)) break;
    }
    return removed;
  }

  toParts(): PartialMmrParts {
    return { forest: this.#forest, peaks: this.peaks(), nodes: this.nodes(), tracked: this.tracked() };
  }

  /** The bytes that Miden's `PartialMmr::to_bytes` gives. */
  toBytes(): Uint8Array {
    return encodePartialMmr(this.toParts());
  }

  /** When two trees join, each is the next sibling on every path in the other. */
  #push(key: NodeKey, root: Word, added: MmrEntry[]): void {
    pushSubtree(this.#peaks, key, root, (leftKey, left, rightKey, right) => {
      if (this.#tracksUnder(rightKey)) this.#store(leftKey, left, added);
      if (this.#tracksUnder(leftKey)) this.#store(rightKey, right, added);
    });
    this.#forest += widthOf(key);
  }

  /** Whether a tracked leaf lies under `key`. If one does, its path includes a child of `key`, which is then stored. */
  #tracksUnder(key: NodeKey): boolean {
    if (widthOf(key) === 1) return this.#tracked.has((key - 1) / 2);
    return childKeys(key).some((child) => this.#nodes.has(child));
  }

  #store(key: NodeKey, value: Word, added: MmrEntry[]): void {
    const old = this.#nodes.get(key);
    if (old && equalBytes(old, value)) return;
    this.#nodes.set(key, value);
    added.push([positionOfKey(key), value]);
  }

  #drop(key: NodeKey, removed: MmrEntry[]): void {
    removed.push([positionOfKey(key), this.#node(key)]);
    this.#nodes.delete(key);
  }

  #node(key: NodeKey): Word {
    const value = this.#nodes.get(key);
    if (!value) throw new MerkleError("malformed", `node ${key}, which a tracked leaf needs, is missing`);
    return value;
  }

  #checkTracked(leaf: number): void {
    checkLeaf(leaf, this.#forest);
    if (!this.#tracked.has(leaf)) throw new MerkleError("not-covered", `leaf ${leaf} is not tracked`);
  }
}
