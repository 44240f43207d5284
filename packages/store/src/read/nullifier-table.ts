import { lastPositionOf, positionOf } from "../format/positions.ts";
import { KeyIndex } from "./key-index.ts";
import { type BlockMatches, type BlockRange, matchesOfRows } from "./matches.ts";
import type { PackedRow, PackedRows } from "./packed-rows.ts";

/** A nullifier takes 63 bytes here. Half of a chain's would be of no use, since a call names prefixes at random. */
export const MAX_HELD_NULLIFIERS = 100_000;

/** The rows that one query returned. */
interface Slice {
  rows: PackedRows;
  /** From a prefix to the offsets of its rows. */
  index: KeyIndex;
  lowest: number;
  highest: number;
}

/** Every nullifier of the chain up to one block, by prefix. Requests are given it only once it is whole. */
export class NullifierTable {
  readonly last: number;
  readonly #slices: Slice[] = [];

  constructor(last: number) {
    this.last = last;
  }

  get count(): number {
    return this.#slices.reduce((sum, { index }) => sum + index.size, 0);
  }

  /** `prefixes` has the prefix of each row. */
  add(prefixes: readonly number[], rows: PackedRows): void {
    const index = KeyIndex.EMPTY.with(prefixes, rows.offsets());
    this.#slices.push({ rows, index, lowest: Math.min(...prefixes), highest: Math.max(...prefixes) });
  }

  /** The range must end by `last`. */
  search(prefixes: readonly number[], { from, to }: BlockRange): BlockMatches[] {
    const [start, end] = [positionOf(from, 0), lastPositionOf(to)];
    const found: PackedRow[] = [];
    for (const { rows, index, lowest, highest } of this.#slices) {
      const take = (offset: number) => {
        const pos = rows.positionAt(offset);
        if (start <= pos && pos <= end) found.push(rows.rowAt(offset));
      };
      for (const prefix of prefixes) if (lowest <= prefix && prefix <= highest) index.each(prefix, take);
    }
    return matchesOfRows(found);
  }
}
