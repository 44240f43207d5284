// What a range call finds: the records that match its keys, block by block.

import { blockAt } from "../format/positions.ts";
import type { PackedRow } from "./packed-rows.ts";

/** Both ends are included. */
export interface BlockRange {
  from: number;
  to: number;
}

export interface BlockMatches {
  blockNum: number;
  records: Uint8Array[];
  /** Of the records together. */
  size: number;
}

export interface Matches {
  /** Every match up to `checkedTo`, in chain order. */
  blocks: BlockMatches[];
  checkedTo: number;
  /** For notes from D1, the `note_blocks` rows of sealed blocks. */
  noteBlocks?: Map<number, Uint8Array>;
  /** For matches from D1, the oldest block whose state it still held. */
  floor?: number;
}

/** Records must be added in chain order. */
export function addMatch(blocks: BlockMatches[], blockNum: number, record: Uint8Array): void {
  const last = blocks.at(-1);
  if (last?.blockNum === blockNum) {
    last.records.push(record);
    last.size += record.length;
  } else {
    blocks.push({ blockNum, records: [record], size: record.length });
  }
}

/** It sorts `rows`. */
export function matchesOfRows(rows: PackedRow[]): BlockMatches[] {
  const blocks: BlockMatches[] = [];
  for (const [pos, record] of rows.sort((a, b) => a[0] - b[0])) addMatch(blocks, blockAt(pos), record);
  return blocks;
}
