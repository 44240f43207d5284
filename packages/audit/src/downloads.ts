// The downloads against verified blocks.

import { lie, type Rpc } from "#client/internal";
import { concat, equalBytes, wordFromHex, wordToHex } from "#merkle/bytes";
import { type Frontier, openTileWidth, TILE_WIDTH, type TileId, tileBytes } from "#merkle/mmr";
import type { VerifySignature } from "#protocol/block";
import {
  blockNumOf,
  commitmentOf,
  type Download,
  decodeHandovers,
  decodePeaks,
  decodeScanBundle,
  downloadPath,
  encodeHeaders,
  encodeScanBundle,
  FileReader,
  halvesOf,
  MAX_HANDOVERS,
  MIN_HEADER_BYTES,
  readSignedHeader,
  type Span,
  scanSpans,
  verifyHandovers,
} from "#protocol/downloads";
import type { Findings } from "./findings.ts";
import type { AuditedBlock, Window } from "./walk.ts";

type Tile = TileId & { width: number };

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

export class DownloadAudit {
  readonly #rpc: Rpc;
  readonly #findings: Findings;
  /** Commitments by block, of as many as a file can hold. */
  readonly #handovers = new Map<number, string>();

  constructor(rpc: Rpc, findings: Findings) {
    this.#rpc = rpc;
    this.#findings = findings;
  }

  async window(blocks: Window): Promise<void> {
    const { blockNum: to, peaks } = blocks[blocks.length - 1];
    await this.#headers(blocks, to);
    for (const span of scanSpans(blocks[0].blockNum, to)) await this.#scan(blocks, span);
    await this.#check(`the file of the peaks over blocks 0 to ${to}`, async () => {
      const served = decodePeaks(await download(this.#rpc, { kind: "peaks", leaves: to + 1 }), to + 1);
      if (!equalBytes(concat(served), concat(peaks))) throw lie("they are not those of the blocks");
    });
    for (const { blockNum, commitment, sealed, isHandover } of blocks) {
      for (const { level, index, bytes } of sealed) await this.#tile({ level, index, width: TILE_WIDTH }, bytes);
      if (isHandover && this.#handovers.size < MAX_HANDOVERS) this.#handovers.set(blockNum, wordToHex(commitment));
    }
  }

  /** The files that no block has completed: the open tiles and the list of handovers. */
  async finish(from: number, frontier: Frontier, verify: VerifySignature): Promise<void> {
    const expected = frontier.openTiles();
    for (const tile of openTilesOf(frontier.forest)) if (tile.width > 0) await this.#tile(tile, expected[tile.level]);

    const seen = this.#handovers;
    const blockNum = seen.size < MAX_HANDOVERS ? frontier.forest - 1 : Math.max(...seen.keys());
    await this.#check("the list of handovers", async () => {
      const handovers = decodeHandovers(await download(this.#rpc, { kind: "handovers", blockNum }));
      verifyHandovers(handovers, wordFromHex(this.#rpc.endpoint.genesis), verify);
      const listed = new Map(
        handovers.links.map(({ header }) => [blockNumOf(header), wordToHex(commitmentOf(header))]),
      );
      const odd = [...seen.keys(), ...listed.keys()].find((n) => n >= from && seen.get(n) !== listed.get(n));
      if (odd !== undefined) throw lie(`it disagrees with block ${odd} about a change of validators`);
    });
  }

  #headers(blocks: Window, to: number): Promise<boolean> {
    const [index, width] = [Math.floor(to / TILE_WIDTH), (to % TILE_WIDTH) + 1];
    return this.#check(`header bundle ${index}`, async () => {
      const file = new FileReader(await download(this.#rpc, { kind: "headers", index, width }), "headers");
      file.within(file.u16(), width, width, "the number of headers");
      const served = file.end(file.list(width, MIN_HEADER_BYTES, () => readSignedHeader(file)));
      for (const block of blocks) {
        if (equalBytes(encodeHeaders([served[block.blockNum % TILE_WIDTH]]), encodeHeaders([block]))) continue;
        this.#findings.add("downloads", `header bundle ${index} has an altered header for block ${block.blockNum}`);
      }
    });
  }

  #scan(blocks: Window, span: Span): Promise<boolean> {
    const name = `the scan bundle of blocks ${span.from} to ${span.to}`;
    return this.#check(name, async () => {
      const served = decodeScanBundle(await download(this.#rpc, { kind: "scan", ...span }), span);
      if (served === "split") {
        for (const half of halvesOf(span)) await this.#scan(blocks, half);
        return;
      }
      for (const entry of served) {
        const block: AuditedBlock = blocks[entry.blockNum - blocks[0].blockNum];
        if (equalBytes(encodeScanBundle(span, [entry]), encodeScanBundle(span, [block]))) continue;
        this.#findings.add("downloads", `${name} has an altered entry for block ${block.blockNum}`);
      }
    });
  }

  #tile(tile: Tile, expected: Uint8Array): Promise<boolean> {
    return this.#check(`tile ${tile.index} of level ${tile.level}`, async () => {
      if (!equalBytes(await downloadTile(this.#rpc, tile), expected))
        throw lie("its nodes are not those of the blocks");
    });
  }

  #check(subject: string, run: () => Promise<void>): Promise<boolean> {
    return this.#findings.check("downloads", subject, run);
  }
}
