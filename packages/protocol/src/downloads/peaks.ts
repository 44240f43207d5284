// The range proof of a scan. A range that runs to the end of the MMR needs no nodes but those on its left, which are
// the peaks before its first block. So it is the same whatever the tip, and the end of one scan gives the next its own.
//
//   peaks = leaves u32, the peaks of the MMR over blocks 0 to leaves - 1, largest first

import type { Word } from "#merkle/bytes";
import { treeCount } from "#merkle/mmr";
import { FileReader, FileWriter } from "./codec.ts";

export function encodePeaks(leaves: number, peaks: readonly Word[]): Uint8Array<ArrayBuffer> {
  return new FileWriter("peaks").u32(leaves).all(peaks).finish();
}

export function decodePeaks(bytes: Uint8Array, leaves: number): Word[] {
  const file = new FileReader(bytes, "peaks");
  file.within(file.u32(), leaves, leaves, "the number of leaves");
  return file.end(file.words(treeCount(leaves)));
}
