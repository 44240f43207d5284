// Many rows as one string, which D1 returns far faster than it does as many rows. It has three parts, with a space
// between them: the rows' labels and their lengths, each as a JSON array, and then all of their bytes in hex.

import { StoreError } from "../format/errors.ts";

/** The most that a position and a length add to a row, counted as bytes: two characters each. */
export const ROW_PREAMBLE_BYTES = 12;

/** Row `i` has `labels[i]`, and its bytes are `values[i]`. Those are all views of one buffer. */
export interface Unpacked<Label> {
  labels: Label[];
  values: Uint8Array[];
}

/** The aggregate that packs a query's rows. A label must have no space in it. */
export const packed = (label: string, blob: string): string =>
  `json_group_array(${label}) || ' ' || json_group_array(length(${blob})) || ' ' || hex(group_concat(${blob}, ''))`;

/** As `packed`, but with all the blobs as one row, in the order of the column `order`. */
export const packedAsOne = (label: string, blob: string, order: string): string =>
  `printf('[%d] [%d] ', ${label}, total(length(${blob}))) || hex(group_concat(${blob}, '' order by ${order}))`;

/** Takes one or more results of `packed`, with a space between them. */
export function unpack<Labels extends unknown[]>(text: string): { [I in keyof Labels]: Unpacked<Labels[I]> } {
  const parts = text.split(" ");
  const all: Unpacked<unknown>[] = [];
  for (let at = 0; at < parts.length; at += 3) {
    all.push({ labels: JSON.parse(parts[at]), values: decode([parts[at + 2]], JSON.parse(parts[at + 1])) });
  }
  return all as { [I in keyof Labels]: Unpacked<Labels[I]> };
}

/** The same from rows that came one by one, as those must that can pass D1's 2 MB for a string together. */
export function fromRows<Label>(
  rows: readonly (readonly [label: Label, hex: string, ...unknown[]])[],
): Unpacked<Label> {
  const texts = rows.map((row) => row[1]);
  const lengths = texts.map((hex) => hex.length / 2);
  return { labels: rows.map((row) => row[0]), values: decode(texts, lengths) };
}

/** The texts are decoded where they lie: joining those of a full page would take 8 MB more. */
function decode(texts: readonly string[], lengths: readonly number[]): Uint8Array[] {
  const buffer = new ArrayBuffer(lengths.reduce((sum, length) => sum + length, 0));
  let filled = 0;
  for (const hex of texts) filled += new Uint8Array(buffer, filled).setFromHex(hex).written;
  // SQLite joins blobs as text. It keeps their zero bytes, but does not promise to.
  if (filled !== buffer.byteLength) throw new StoreError("unavailable", "the database cut its rows short");
  let end = 0;
  return lengths.map((length) => {
    end += length;
    return new Uint8Array(buffer, end - length, length);
  });
}
