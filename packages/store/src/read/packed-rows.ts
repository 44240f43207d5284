// Many rows of an index as one hex string, which D1 returns far faster than it does as many rows. A packed row is its
// position (8 bytes) and its length (4 bytes), both big-endian, and then its record.

import { viewOf } from "../format/envelope.ts";

export const ROW_PREAMBLE_BYTES = 12;

export type PackedRow = [pos: number, record: Uint8Array];

/** The SQL that packs one row. */
export const packed = (pos: string, blob: string): string =>
  `printf('%016x%08x', ${pos}, length(${blob})) || hex(${blob})`;

/** Packed rows, of which any can be read by its offset. */
export class PackedRows {
  readonly bytes: Uint8Array;
  readonly #view: DataView;

  /** The texts are decoded where they lie: joining those of a full page would take 8 MB more. */
  constructor(texts: readonly string[]) {
    this.bytes = new Uint8Array(texts.reduce((sum, hex) => sum + hex.length / 2, 0));
    let filled = 0;
    for (const hex of texts) filled += this.bytes.subarray(filled).setFromHex(hex).written;
    this.#view = viewOf(this.bytes);
  }

  offsets(): number[] {
    const offsets: number[] = [];
    for (let at = 0; at < this.bytes.length; at = this.#endOf(at)) offsets.push(at);
    return offsets;
  }

  positionAt(offset: number): number {
    return this.#view.getUint32(offset) * 2 ** 32 + this.#view.getUint32(offset + 4);
  }

  rowAt(offset: number): PackedRow {
    return [this.positionAt(offset), this.bytes.subarray(offset + ROW_PREAMBLE_BYTES, this.#endOf(offset))];
  }

  all(): PackedRow[] {
    return this.offsets().map((offset) => this.rowAt(offset));
  }

  #endOf(offset: number): number {
    return offset + ROW_PREAMBLE_BYTES + this.#view.getUint32(offset + 8);
  }
}
