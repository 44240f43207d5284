import type { Word } from "../bytes/word.ts";
import { merge } from "../hash/hash.ts";
import { childKeys, isRightChild, type NodeKey, parentKey } from "./node-key.ts";

/** Called with each two siblings just before they are hashed into their parent. */
export type MergeListener = (leftKey: NodeKey, left: Word, rightKey: NodeKey, right: Word) => void;

/**
 * Appends a perfect subtree, which must start where the forest under `peaks` ends. While the last two trees are of
 * equal height it joins them, like the carry in a binary addition.
 *
 * Growing an MMR, applying a delta and verifying a proof are all this step, repeated.
 */
export function pushSubtree(peaks: Word[], key: NodeKey, root: Word, onMerge?: MergeListener): void {
  let node = root;
  for (let at = key; isRightChild(at); at = parentKey(at)) {
    const left = peaks[peaks.length - 1];
    peaks.length--;
    onMerge?.(childKeys(parentKey(at))[0], left, at, node);
    node = merge(left, node);
  }
  peaks.push(node);
}
