import { MerkleError } from "../bytes/errors.ts";
import { checkWord, WORD_BYTES, type Word } from "../bytes/word.ts";
import { merge } from "../hash/hash.ts";
import { checkForest, isFinal, type MmrNode, peakNodes } from "./geometry.ts";
import { nodeInTile, openTileWidth, TILE_HEIGHT, TILE_WIDTH, type TileId, tileBytes, tileOf } from "./tile.ts";

export interface SealedTile extends TileId {
  readonly bytes: Uint8Array;
}

/**
 * All of an MMR that appending to it needs: the open tile of each level (see tile.ts). Between them they hold every
 * peak, in at most 80 KB.
 */
export class Frontier {
  #forest: number;
  /** By level, each with room for a full tile. */
  readonly #tiles: Uint8Array[] = [];

  /** Resumes from what `forest` and `openTiles()` gave. The tiles are copied, and their hashes taken on trust. */
  constructor(forest = 0, openTiles: readonly Uint8Array[] = []) {
    checkForest(forest);
    this.#forest = forest;
    for (let level = 0; level < openTiles.length || TILE_WIDTH ** level <= forest; level++) {
      const tile = openTiles.at(level) ?? new Uint8Array(0);
      const expected = this.#openBytes(level);
      if (tile.length !== expected) {
        throw new MerkleError(
          "malformed",
          `the open tile at level ${level} of a forest of ${forest} has ${expected} bytes, not ${tile.length}`,
        );
      }
      if (TILE_WIDTH ** level <= forest) this.#tile(level).set(tile);
    }
  }

  get forest(): number {
    return this.#forest;
  }

  /** Copies, by level, up to the highest level that has a node. Just after a seal, a level's tile is empty. */
  openTiles(): Uint8Array[] {
    return this.#tiles.map((tile, level) => tile.slice(0, this.#openBytes(level)));
  }

  /** Largest first. */
  peaks(): Word[] {
    return peakNodes(this.#forest).map((node) => this.node(node));
  }

  /** A copy of a node that lies in an open tile. */
  node(node: MmrNode): Word {
    const { level, index } = tileOf(node);
    const tile = this.#tiles.at(level);
    if (!tile || index !== Math.floor(this.#forest / TILE_WIDTH ** (level + 1)) || !isFinal(node, this.#forest)) {
      throw new MerkleError("not-covered", `node ${node.height}/${node.index} is in no open tile`);
    }
    return nodeInTile(tile, node).slice();
  }

  /** Returns the tiles that this leaf filled, lowest first: usually none. Costs one hash on average. */
  append(leaf: Word): SealedTile[] {
    checkWord(leaf, "the leaf");
    checkForest(this.#forest + 1);
    const sealed: SealedTile[] = [];
    let node = leaf;
    let index = this.#forest;
    for (let level = 0; ; level++) {
      const tile = this.#tile(level);
      let at = this.#openBytes(level);
      for (let row = 0; row < TILE_HEIGHT; row++) {
        tile.set(node, at);
        at += WORD_BYTES;
        if (index % 2 === 0) {
          this.#forest++;
          return sealed;
        }
        node = merge(nodeInTile(tile, { height: row, index: index - 1 }), node);
        index = (index - 1) / 2;
      }
      sealed.push({ level, index, bytes: tile.slice() });
    }
  }

  clone(): Frontier {
    return new Frontier(this.#forest, this.openTiles());
  }

  #tile(level: number): Uint8Array {
    this.#tiles[level] ??= new Uint8Array(tileBytes(TILE_WIDTH));
    return this.#tiles[level];
  }

  #openBytes(level: number): number {
    return tileBytes(openTileWidth(level, this.#forest));
  }
}
