import { equalBytes } from "#merkle/bytes";
import { type DigestList, digestMatches, type LiveBlock, liveBlockBytes, type Update } from "#protocol/live";

/** About an hour of Miden's blocks, unless they are large. A wallet that is further behind asks the gateway. */
const MAX_BLOCKS = 1200;
const MAX_BYTES = 4 << 20;

/**
 * What a listener has heard. Updates may be lost, repeated or reordered, so there can be gaps between the blocks.
 * Blocks that are neighbours here are always parent and child.
 */
export class RecentBlocks {
  /** The highest that an update has named. */
  tip = -1;
  provenTip = 0;
  readonly #blocks = new Map<number, LiveBlock>();
  #bytes = 0;

  add({ tip, provenTip, blocks }: Update): void {
    for (const block of blocks) {
      if (this.#contradicts(block)) {
        // A test network was started again from the same genesis. Nothing heard before is true of it.
        this.#blocks.clear();
        this.#bytes = this.tip = this.provenTip = 0;
      }
      if (this.#blocks.has(block.blockNum)) continue;
      this.#blocks.set(block.blockNum, block);
      this.#bytes += liveBlockBytes(block);
    }
    for (const [blockNum, oldest] of this.#blocks) {
      if (this.#blocks.size <= MAX_BLOCKS && this.#bytes <= MAX_BYTES) break;
      this.#blocks.delete(blockNum);
      this.#bytes -= liveBlockBytes(oldest);
    }
    this.tip = Math.max(this.tip, tip);
    this.provenTip = Math.max(this.provenTip, provenTip);
  }

  /** Blocks `from` to `to`, or undefined if any of them is missing or the range runs backwards. */
  range(from: number, to: number): LiveBlock[] | undefined {
    const blocks: LiveBlock[] = [];
    for (let blockNum = from; blockNum <= to; blockNum++) {
      const block = this.#blocks.get(blockNum);
      if (!block) return undefined;
      blocks.push(block);
    }
    return from <= to ? blocks : undefined;
  }

  /** True only if every block of the range is here, and no digest of theirs lists any of `keys`. */
  isQuiet(from: number, to: number, list: DigestList, keys: readonly number[]): boolean {
    return this.range(from, to)?.every(({ digest }) => !digestMatches(digest, list, keys)) ?? false;
  }

  #contradicts({ blockNum, commitment, parent }: LiveBlock): boolean {
    const pairs = [
      [this.#blocks.get(blockNum - 1)?.commitment, parent],
      [this.#blocks.get(blockNum)?.commitment, commitment],
      [this.#blocks.get(blockNum + 1)?.parent, commitment],
    ] as const;
    return pairs.some(([held, heard]) => held && !equalBytes(held, heard));
  }
}
