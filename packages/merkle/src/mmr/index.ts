// The Merkle mountain range (MMR), the append-only list of trees whose leaves are the chain's blocks. It has the
// arithmetic that says which nodes a path or a delta needs, the tiles in which nodes are stored, and the frontier,
// which is the part that appending needs.

export { Frontier, type SealedTile } from "./frontier.ts";
export {
  deltaNodes,
  MAX_FOREST,
  type MmrNode,
  pathLength,
  pathNodes,
  peakIndex,
  peakNodes,
  treeCount,
} from "./geometry.ts";
export { Mmr } from "./memory-mmr.ts";
export { hashPeaks, verifyMmrPath } from "./mmr.ts";
export { PartialMmr } from "./partial-mmr.ts";
export { decodePartialMmr, encodePartialMmr } from "./partial-mmr-codec.ts";
export { nodeInTile, openTileWidth, TILE_HEIGHT, TILE_WIDTH, type TileId, tileBytes, tileOf } from "./tile.ts";
