import { MerkleError } from "../bytes/errors.ts";
import { checkWord, type Word, wordOf, ZERO_WORD } from "../bytes/word.ts";
import { hashWords } from "../hash/hash.ts";
import { checkRoot, pathRoot } from "../tree/merkle-path.ts";
import { checkForest, pathLength, peakIndex, treeCount } from "./geometry.ts";

const MIN_HASHED_PEAKS = 16;

/** Throws unless there is one Word for each tree of the forest. */
export function checkPeaks(forest: number, peaks: readonly Word[]): void {
  checkForest(forest);
  const expected = treeCount(forest);
  if (peaks.length !== expected) {
    throw new MerkleError("malformed", `a forest of ${forest} has ${expected} peaks, not ${peaks.length}`);
  }
  for (const peak of peaks) checkWord(peak, "a peak");
}

/**
 * The one Word that stands for a whole MMR, which a header holds as its `chain_commitment`. It hashes the leaf count
 * and then the peaks, padded with zero Words to 16 or else to an even count (`merkle/mmr/peaks.rs` in the crate
 * miden-crypto).
 */
export function hashPeaks(forest: number, peaks: readonly Word[]): Word {
  checkPeaks(forest, peaks);
  const padded = Math.max(MIN_HASHED_PEAKS, peaks.length + (peaks.length % 2));
  const words = [wordOf(forest, 0, 0, 0), ...peaks];
  while (words.length <= padded) words.push(ZERO_WORD);
  return hashWords(words);
}

/** Throws unless `path`, lowest sibling first, leads from `value` at `leaf` to its peak among the trusted `peaks`. */
export function verifyMmrPath(
  forest: number,
  peaks: readonly Word[],
  leaf: number,
  value: Word,
  path: readonly Word[],
): void {
  checkPeaks(forest, peaks);
  const expected = pathLength(leaf, forest);
  if (path.length !== expected) {
    throw new MerkleError("malformed", `leaf ${leaf} of ${forest} has a path of ${expected} nodes, not ${path.length}`);
  }
  checkRoot(peaks[peakIndex(leaf, forest)], pathRoot(leaf, value, path));
}

/** The nodes from which the peaks of `forest` follow, given those of an earlier forest. `deltaNodes` lists them. */
export interface MmrDelta {
  readonly forest: number;
  readonly data: readonly Word[];
}
