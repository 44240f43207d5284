// A header bundle holds up to 256 consecutive signed headers behind their level-0 MMR tile, so that one read gives a
// header and the lowest eight nodes of its path. Integers are little-endian.
//
//   bundle = version u8, count u16, tile, (count + 1) offsets u32, entries
//   entry  = sub-commitment, recordsLength u32, blockLength u32, noteCount u32, packOffset u32, packSlot u8,
//            signature count u8, signatures, header
//
// An entry of format 1 has no packOffset or packSlot, since each body then had an object to itself.

import { WORD_BYTES, type Word } from "#merkle/bytes";
import { TILE_WIDTH, tileBytes } from "#merkle/mmr";
import { SIGNATURE_BYTES } from "#protocol/block";
import { checkFormat, FORMAT_VERSION, viewOf } from "./envelope.ts";

const TILE_AT = 3;
/** A sealed bundle's first bytes, which are enough for its `tile`. */
export const TILE_SECTION_BYTES = TILE_AT + tileBytes(TILE_WIDTH);
const PLACE_AT = WORD_BYTES + 12;
const PLACE_BYTES = 5;
const SIGNATURES_AT = PLACE_AT + PLACE_BYTES + 1;

export interface HeaderEntry {
  /** The BlockHeader message. */
  header: Uint8Array;
  /** Packed, 65 bytes each. */
  signatures: Uint8Array;
  sub: Word;
  noteCount: number;
  /** The first two sections of the block's body (see block-body.ts). Both are 0 for an empty block, which has none. */
  recordsLength: number;
  blockLength: number;
  /** The position, in this bundle, of the block after which the body's pack is named. */
  packSlot: number;
  /** Where the body starts in that pack. */
  packOffset: number;
}

/** Where a block's body lies: at `offset` in the pack that is named after block `pack`. */
export interface BodyPlace {
  pack: number;
  offset: number;
}

export const bundleOf = (blockNum: number): number => Math.floor(blockNum / TILE_WIDTH);

export class HeaderBundle {
  readonly bytes: Uint8Array;
  readonly count: number;
  readonly tile: Uint8Array;
  readonly #view: DataView;

  constructor(bytes: Uint8Array) {
    checkFormat(bytes, "header bundle");
    this.bytes = bytes;
    this.#view = viewOf(bytes);
    this.count = this.#view.getUint16(1, true);
    this.tile = bytes.subarray(TILE_AT, TILE_AT + tileBytes(this.count));
  }

  static of(tile: Uint8Array, entries: readonly HeaderEntry[]): HeaderBundle {
    const offsetsAt = TILE_AT + tile.length;
    let at = offsetsAt + 4 * (entries.length + 1);
    const size = entries.reduce(
      (sum, entry) => sum + SIGNATURES_AT + entry.signatures.length + entry.header.length,
      at,
    );
    const bytes = new Uint8Array(size);
    const view = viewOf(bytes);
    bytes[0] = FORMAT_VERSION;
    view.setUint16(1, entries.length, true);
    bytes.set(tile, TILE_AT);
    entries.forEach((entry, slot) => {
      view.setUint32(offsetsAt + 4 * slot, at, true);
      bytes.set(entry.sub, at);
      view.setUint32(at + WORD_BYTES, entry.recordsLength, true);
      view.setUint32(at + WORD_BYTES + 4, entry.blockLength, true);
      view.setUint32(at + WORD_BYTES + 8, entry.noteCount, true);
      view.setUint32(at + PLACE_AT, entry.packOffset, true);
      bytes[at + PLACE_AT + 4] = entry.packSlot;
      bytes[at + SIGNATURES_AT - 1] = entry.signatures.length / SIGNATURE_BYTES;
      bytes.set(entry.signatures, at + SIGNATURES_AT);
      at += SIGNATURES_AT + entry.signatures.length;
      bytes.set(entry.header, at);
      at += entry.header.length;
    });
    view.setUint32(offsetsAt + 4 * entries.length, at, true);
    return new HeaderBundle(bytes);
  }

  /** The entry of a block that this bundle holds, as views of its bytes. */
  entry(blockNum: number): HeaderEntry {
    const view = this.#view;
    const at = this.#entryAt(blockNum % TILE_WIDTH);
    const signaturesAt = at + SIGNATURES_AT - (this.#hasPlaces ? 0 : PLACE_BYTES);
    const headerAt = signaturesAt + SIGNATURE_BYTES * view.getUint8(signaturesAt - 1);
    const { pack, offset } = this.place(blockNum);
    return {
      header: this.bytes.subarray(headerAt, this.#entryAt((blockNum % TILE_WIDTH) + 1)),
      signatures: this.bytes.subarray(signaturesAt, headerAt),
      sub: this.bytes.subarray(at, at + WORD_BYTES),
      recordsLength: this.recordsLength(blockNum),
      blockLength: view.getUint32(at + WORD_BYTES + 4, true),
      noteCount: view.getUint32(at + WORD_BYTES + 8, true),
      packSlot: pack % TILE_WIDTH,
      packOffset: offset,
    };
  }

  recordsLength(blockNum: number): number {
    return this.#view.getUint32(this.#entryAt(blockNum % TILE_WIDTH) + WORD_BYTES, true);
  }

  /** It means nothing for an empty block. */
  place(blockNum: number): BodyPlace {
    if (!this.#hasPlaces) return { pack: blockNum, offset: 0 };
    const slot = blockNum % TILE_WIDTH;
    const at = this.#entryAt(slot) + PLACE_AT;
    return { pack: blockNum - slot + this.bytes[at + 4], offset: this.#view.getUint32(at, true) };
  }

  entries(): HeaderEntry[] {
    return Array.from({ length: this.count }, (_, slot) => this.entry(slot));
  }

  get #hasPlaces(): boolean {
    return this.bytes[0] > 1;
  }

  #entryAt(slot: number): number {
    return this.#view.getUint32(TILE_AT + this.tile.length + 4 * slot, true);
  }
}
