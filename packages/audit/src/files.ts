// Fetches a gateway's downloads, unverified.

import type { Rpc } from "#client/internal";
import { openTileWidth, TILE_WIDTH, type TileId, tileBytes } from "#merkle/mmr";
import { type Download, downloadPath, FileReader } from "#protocol/downloads";

export type Tile = TileId & { width: number };

export const download = (rpc: Rpc, file: Download): Promise<Uint8Array> =>
  rpc.download(downloadPath(rpc.endpoint.genesis, file));

export async function downloadTile(rpc: Rpc, { level, index, width }: Tile): Promise<Uint8Array> {
  const file = new FileReader(await download(rpc, { kind: "tile", level, index, width }), "tile");
  file.within(file.u8(), level, level, "the level");
  file.within(file.u32(), index, index, "the index");
  file.within(file.u16(), width, width, "the width");
  return file.end(file.bytes(tileBytes(width)));
}

/** The rightmost tile of each level. One that has just been started has a width of 0. */
export function openTilesOf(forest: number): Tile[] {
  const tiles: Tile[] = [];
  for (let level = 0; TILE_WIDTH ** level <= forest; level++) {
    tiles.push({ level, index: Math.floor(forest / TILE_WIDTH ** (level + 1)), width: openTileWidth(level, forest) });
  }
  return tiles;
}
