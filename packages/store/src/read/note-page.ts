// SyncNotes: the matches of `readMatches`, each block with its header and its path in the MMR.

import { WORD_BYTES } from "#merkle/bytes";
import { type MmrNode, pathLength, pathNodes, TILE_HEIGHT, TILE_WIDTH } from "#merkle/mmr";
import { noteSyncBlock } from "../answers/pages.ts";
import { merklePath } from "../answers/values.ts";
import { encode, NOTHING, type Piece } from "../answers/wire.ts";
import { type BlockMatches, cutPage } from "../db/matches.ts";
import { NOTES } from "../db/sync-index.ts";
import { StoreError } from "../format/errors.ts";
import { bundleOf } from "../format/header-bundle.ts";
import type { BlockRange } from "../format/positions.ts";
import type { ChainView } from "./chain-view.ts";
import { isAtEdge, readEntry, readNodes } from "./headers.ts";
import { readMatches } from "./matches.ts";

/** A sibling as a field of MerklePath. */
const SIBLING_BYTES = WORD_BYTES + 4;
const LOW_PATH_BYTES = TILE_HEIGHT * SIBLING_BYTES;
/** No header is shorter: seven Words and one validator. */
const MIN_HEADER_BYTES = 290;

/**
 * A page of SyncNotes: a NoteSyncBlock field for each block with a matching note, with its path in the MMR of
 * `range.to + 1` leaves. A path's nodes never change, so it is a prefix of the stored low siblings and the upper tiles'.
 */
export async function readNotePage(
  view: ChainView,
  tags: ReadonlySet<number>,
  range: BlockRange,
): Promise<{ fields: Piece[]; checkedTo: number }> {
  const forest = range.to + 1;
  const overhead = (blockNum: number) => MIN_HEADER_BYTES + SIBLING_BYTES * pathLength(blockNum, forest);
  const { blocks, checkedTo, noteBlocks } = await readMatches(view, NOTES, tags, range, overhead);
  if (blocks.length === 0) return { fields: [], checkedTo };
  const upperPaths = await readUpperPaths(view, blocks, forest);

  const encoded: { blockNum: number; field: Piece }[] = [];
  for (const { blockNum, records } of blocks) {
    const pathAndHeader = noteBlocks?.get(blockNum);
    if (!pathAndHeader && noteBlocks && !isAtEdge(view, blockNum)) {
      throw new StoreError("unavailable", `the index lacks the header of block ${blockNum}`);
    }
    const header = pathAndHeader?.subarray(LOW_PATH_BYTES) ?? (await readEntry(view, blockNum)).header;
    const lowPath = pathAndHeader
      ? [pathAndHeader.subarray(0, Math.min(LOW_PATH_BYTES, SIBLING_BYTES * pathLength(blockNum, forest)))]
      : merklePath(await readNodes(view, pathNodes(blockNum, forest).slice(0, TILE_HEIGHT)));
    const path = [...lowPath, upperPaths.get(bundleOf(blockNum)) ?? NOTHING];
    encoded.push({ blockNum, field: noteSyncBlock({ header, path, notes: records }) });
  }
  const page = cutPage(encoded, checkedTo, ({ field }) => field.length);
  return { fields: page.blocks.map(({ field }) => field), checkedTo: page.checkedTo };
}

/** The siblings above height 8, which all the blocks of a bundle share, encoded once for each bundle. */
async function readUpperPaths(
  view: ChainView,
  blocks: BlockMatches[],
  forest: number,
): Promise<Map<number, Uint8Array>> {
  const paths = new Map<number, MmrNode[]>();
  for (const { blockNum } of blocks) {
    const bundle = bundleOf(blockNum);
    if (!paths.has(bundle)) paths.set(bundle, pathNodes(bundle * TILE_WIDTH, forest).slice(TILE_HEIGHT));
  }
  // In one buffer, since making a buffer costs more than filling it.
  const encoded = encode(merklePath(await readNodes(view, [...paths.values()].flat())));
  const upperPaths = new Map<number, Uint8Array>();
  let end = 0;
  for (const [bundle, { length }] of paths) {
    upperPaths.set(bundle, encoded.subarray(end, end + length * SIBLING_BYTES));
    end += length * SIBLING_BYTES;
  }
  return upperPaths;
}
