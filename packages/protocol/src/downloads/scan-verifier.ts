// Checks scan bundles against a trusted tip with one range proof. A range that runs to the end of the MMR needs no
// nodes but those on its left, which are the peaks before its first block. So the proof is the same whatever the tip,
// the blocks can pass through one bundle at a time, and the end of one scan is the proof for the next.
//
//   peaks = leaves u32, the peaks of the MMR over blocks 0 to leaves - 1, largest first
import { merge } from "../../../merkle/src/hash.ts";
import { checkRoot } from "../../../merkle/src/merkle-path.ts";
import { checkPeaks, hashPeaks } from "../../../merkle/src/mmr.ts";
import { treeCount } from "../../../merkle/src/mmr-geometry.ts";
import { leafKey } from "../../../merkle/src/node-key.ts";
import { pushSubtree } from "../../../merkle/src/peak-stack.ts";
import { buildSparseTree, emptyRoot } from "../../../merkle/src/sparse-path.ts";
import type { Word } from "../../../merkle/src/word.ts";
import type { BlockHeader } from "../gen/block_pb.ts";
import { NOTE_TREE_DEPTH } from "../limits.ts";
import { FileReader, FileWriter } from "./codec.ts";
import { checking, ProofError } from "./errors.ts";
import { chainCommitmentOf, commitmentOf } from "./handovers.ts";
import { idOf, type NoteEntry } from "./note-entry.ts";
import type { ScanBlock } from "./scan-bundle.ts";
import { blockNumOf } from "./signed-header.ts";

export function encodePeaks(leaves: number, peaks: readonly Word[]): Uint8Array<ArrayBuffer> {
  return new FileWriter("peaks").u32(leaves).all(peaks).finish();
}

export function decodePeaks(bytes: Uint8Array, leaves: number): Word[] {
  const file = new FileReader(bytes, "peaks");
  file.within(file.u32(), leaves, leaves, "the number of leaves");
  return file.end(file.words(treeCount(leaves)));
}

/** Its Words, but for the ID, are views of the bundle: copy those that outlive it. */
export interface ScannedNote extends NoteEntry {
  blockNum: number;
  id: Word;
}

/** Nothing that `add` returns is proven until `finish` has returned. */
export class ScanVerifier {
  readonly #from: number;
  /** Of the blocks before the last one added, which is what that block's header commits to. */
  readonly #peaks: Word[];
  #last: Word | undefined;
  #next: number;

  /** `peaks` are those of the MMR over the blocks before `from`. They need not be trusted. */
  constructor(from: number, peaks: readonly Word[]) {
    checkPeaks(from, peaks);
    this.#from = from;
    this.#next = from;
    this.#peaks = [...peaks];
  }

  /** Takes the next blocks in order, and returns their notes. */
  add(blocks: readonly ScanBlock[]): ScannedNote[] {
    return blocks.flatMap(({ blockNum, sub, notes }) => {
      if (blockNum !== this.#next) throw new ProofError("malformed", `block ${this.#next} is next, not ${blockNum}`);
      const scanned = notes.map((note) => ({ ...note, blockNum, id: idOf(note) }));
      if (this.#last) pushSubtree(this.#peaks, leafKey(blockNum - 1), this.#last);
      this.#last = merge(sub, noteRootOf(scanned));
      this.#next++;
      return scanned;
    });
  }

  /**
   * Throws unless the blocks added are the chain's, with every note, up to and including the trusted `tip`. Returns
   * the peaks for a scan that starts after it.
   */
  finish(tip: BlockHeader): Word[] {
    const blockNum = blockNumOf(tip);
    const last = this.#last;
    if (!last || this.#next !== blockNum + 1) {
      throw new ProofError("malformed", `the scan stops before block ${this.#next}, but the tip is ${blockNum}`);
    }
    checking("root-mismatch", `blocks ${this.#from} to ${blockNum} are not the ones that the tip commits to`, () => {
      checkRoot(chainCommitmentOf(tip), hashPeaks(blockNum, this.#peaks));
      checkRoot(commitmentOf(tip), last);
    });
    const peaks = [...this.#peaks];
    pushSubtree(peaks, leafKey(blockNum), last);
    return peaks;
  }
}

function noteRootOf(notes: readonly ScannedNote[]): Word {
  if (notes.length === 0) return emptyRoot(NOTE_TREE_DEPTH);
  return buildSparseTree(NOTE_TREE_DEPTH, new Map(notes.map(({ index, id }) => [index, id]))).root;
}
