import { MerkleError } from "../bytes/errors.ts";
import { checkWord, type Word } from "../bytes/word.ts";
import { hashPeaks } from "../mmr/mmr.ts";
import { keyOf, leafKey } from "../mmr/node-key.ts";
import { type MergeListener, pushSubtree } from "../mmr/peak-stack.ts";
import { checkRoot } from "../tree/merkle-path.ts";
import { layOut, leafRuns, type MultiProof, type RangeProof, type Run, rangeRuns } from "./layout.ts";

/** Throws unless `values` are the proof's leaves in the MMR with the trusted `commitment`. Returns that MMR's peaks. */
export function verifyRange(commitment: Word, proof: RangeProof, values: readonly Word[]): Word[] {
  return verifyRuns(commitment, proof, rangeRuns(proof.forest, proof.from, proof.to), values);
}

/** As `verifyRange`, with one value for each of `proof.leaves`. */
export function verifyMulti(commitment: Word, proof: MultiProof, values: readonly Word[]): Word[] {
  return verifyRuns(commitment, proof, leafRuns(proof.forest, proof.leaves), values);
}

/** Checks the whole shape first. Then the nodes and the values, taken left to right, rebuild the forest. */
export function verifyRuns(
  commitment: Word,
  { forest, nodes }: RangeProof | MultiProof,
  runs: readonly Run[],
  values: readonly Word[],
  onMerge?: MergeListener,
): Word[] {
  const leafCount = runs.reduce((count, [from, to]) => count + to - from + 1, 0);
  checkWords(values, leafCount, "leaf value");
  const layout = layOut(forest, runs);
  checkWords(nodes, layout.length, "proof node");

  const peaks: Word[] = [];
  let node = 0;
  let value = 0;
  const pushNodesBefore = (leaf: number) => {
    for (; node < layout.length && keyOf(layout[node]) < leafKey(leaf); node++) {
      pushSubtree(peaks, keyOf(layout[node]), nodes[node], onMerge);
    }
  };
  for (const [from, to] of runs) {
    pushNodesBefore(from);
    for (let leaf = from; leaf <= to; leaf++) pushSubtree(peaks, leafKey(leaf), values[value++], onMerge);
  }
  pushNodesBefore(forest);
  checkRoot(commitment, hashPeaks(forest, peaks));
  return peaks;
}

function checkWords(words: readonly Word[], expected: number, name: string): void {
  if (words.length !== expected) {
    throw new MerkleError("malformed", `expected ${expected} ${name}s, got ${words.length}`);
  }
  for (const word of words) checkWord(word, `a ${name}`);
}
