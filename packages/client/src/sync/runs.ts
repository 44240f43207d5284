// Reading blocks whole. The client downloads all that each block commits to, and works out the block's commitment from it.
// Each header names the one before it, so if a run of blocks ends at a block of the verified chain, nothing in the run was
// invented or left out. That costs one request for each run, and no hashing of the MMR.

import { equalBytes } from "#merkle/bytes";
import { type RecomputedBlock, recomputeBlocks } from "#protocol/downloads";
import { required } from "#protocol/wire";
import { lie } from "../errors.ts";
import type { Range } from "../rpc/rpc.ts";
import type { Round } from "./round.ts";
import { sourceOf } from "./source.ts";

/** A run is held in memory until it is proven. It ends with the file that brings it to either of these. */
export const RUN_LIMITS = { blocks: 16_384, notesAndTransactions: 4096 };

/** Consecutive blocks that are proven to be on the client's chain. */
export interface Run {
  from: number;
  to: number;
  /** Only those with a transaction or a note. */
  blocks: RecomputedBlock[];
}

/** Reads a range of blocks, and proves each run by its last block. `progress` counts the blocks that have been read. */
export async function* provenRuns(
  { rpc, chain }: Pick<Round, "rpc" | "chain">,
  [from, to]: Range,
  progress?: Round["progress"],
  onFile?: () => void,
): AsyncGenerator<Run> {
  if (from > to) return;
  let run: Run = { from, to, blocks: [] };
  let size = 0;
  let last: RecomputedBlock | undefined;
  for await (const records of sourceOf(rpc).blockRecords(from, to)) {
    onFile?.();
    for (last of recomputeBlocks(records, last)) {
      const count = last.notes.length + last.transactions.length;
      if (count > 0) run.blocks.push(last);
      size += count;
    }
    const { blockNum, commitment } = required(last, "a block");
    if (size >= RUN_LIMITS.notesAndTransactions || blockNum - run.from + 1 >= RUN_LIMITS.blocks || blockNum === to) {
      if (!equalBytes(commitment, (await chain.fetchBlock(rpc, blockNum)).commitment))
        throw mismatch(run.from, blockNum);
      yield { ...run, to: blockNum };
      [run, size] = [{ from: blockNum + 1, to, blocks: [] }, 0];
    }
    progress?.({ phase: "notes", done: blockNum - from + 1, total: to - from + 1 });
  }
}

export const mismatch = (from: number, to: number) =>
  lie(`the scan of blocks ${from} to ${to} does not match the chain: a note or a transaction was withheld or altered`);
