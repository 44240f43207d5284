// Tiles cut the MMR into pieces that never change once full, so that they can be stored and cached for ever. A full
// tile is *sealed*; the rightmost one of each level, which is still filling, is *open*. docs/architecture.md has a
// drawing.
//
// The tile at (level, index) holds heights 8 * level to 8 * level + 7 over its 256 bottom nodes; its root is a bottom
// node of the level above. Nodes lie in post-order, the order in which they come to exist, so an open tile's bytes are
// a prefix of those that it will have when sealed.

import { MerkleError } from "../bytes/errors.ts";
import { WORD_BYTES, type Word } from "../bytes/word.ts";
import { type MmrNode, treeCount } from "./geometry.ts";

export const TILE_HEIGHT = 8;
export const TILE_WIDTH = 2 ** TILE_HEIGHT;

export interface TileId {
  readonly level: number;
  readonly index: number;
}

/** The size of a tile with `width` bottom nodes: 16,320 bytes when full. */
export function tileBytes(width: number): number {
  if (!Number.isInteger(width) || width < 0 || width > TILE_WIDTH) {
    throw new MerkleError("out-of-range", `a tile is 0 to ${TILE_WIDTH} nodes wide, not ${width}`);
  }
  return WORD_BYTES * (2 * width - (width === TILE_WIDTH ? 2 : treeCount(width)));
}

export function tileOf({ height, index }: MmrNode): TileId {
  return { level: Math.floor(height / TILE_HEIGHT), index: Math.floor(index / (TILE_WIDTH >> (height % TILE_HEIGHT))) };
}

/** A view of `node` in `tile`, which must be the one that `tileOf` names. */
export function nodeInTile(tile: Uint8Array, node: MmrNode): Word {
  const row = node.height % TILE_HEIGHT;
  // A node is written `row` places after the last bottom node under it.
  const last = (((node.index % (TILE_WIDTH >> row)) + 1) << row) - 1;
  const at = tileBytes(last) + row * WORD_BYTES;
  if (at + WORD_BYTES > tile.length) {
    throw new MerkleError("not-covered", `a tile of ${tile.length} bytes lacks node ${node.height}/${node.index}`);
  }
  return tile.subarray(at, at + WORD_BYTES);
}

/** How many bottom nodes the rightmost, unfinished tile of a level has. */
export function openTileWidth(level: number, forest: number): number {
  return Math.floor(forest / TILE_WIDTH ** level) % TILE_WIDTH;
}
