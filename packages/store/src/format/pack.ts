// A pack is one R2 object that holds a part for each of several blocks: their bodies, or their proofs. A put takes about
// 300 ms whatever its size, so catching up is bound by the number of objects. Integers are little-endian.
//
//   pack = version u8, count u16, count × (block number u32, length u32), parts
//
// A pack is named after its first block and is never overwritten. Followers may cut a run of blocks differently, but
// only one pack can take a name, and that pack decides where the next begins. So all agree on where each block lies.
//
// Format 1 gave each body and each proof an object to itself, under the name that its pack would have. Such an object
// is read as a pack of one part with no table.

import { concat } from "#merkle/bytes";
import { checkFormat, FORMAT_VERSION, viewOf } from "./envelope.ts";

const TABLE_AT = 3;
const ROW_BYTES = 8;
/**
 * How an object of format 1 opens: a body with its version, and a proof with the tag of its one protobuf field. That
 * tag is 10, so no format of packs may take the version 10.
 */
const FORMAT_1_OPENINGS = [1, 0x0a];

/**
 * Proofs are grouped from block 1 on, since genesis has none. A group opens with a pack of as many of its proofs as
 * there were at the time, and each later proof of the group is a pack of one. So a new proof is stored at once, and any
 * proof is found from its block number in two reads.
 */
export const PROOFS_PER_GROUP = 64;

export const firstOfProofGroup = (blockNum: number): number => blockNum - ((blockNum - 1) % PROOFS_PER_GROUP);

export const packTableBytes = (count: number): number => TABLE_AT + count * ROW_BYTES;

export interface NewPart {
  blockNum: number;
  pieces: readonly Uint8Array[];
}

export interface PackPart {
  blockNum: number;
  /** From the start of the object. */
  offset: number;
  length: number;
}

export function encodePack(parts: readonly NewPart[]): Uint8Array {
  const table = new Uint8Array(packTableBytes(parts.length));
  const view = viewOf(table);
  table[0] = FORMAT_VERSION;
  view.setUint16(1, parts.length, true);
  for (const [row, { blockNum, pieces }] of parts.entries()) {
    const length = pieces.reduce((sum, piece) => sum + piece.length, 0);
    view.setUint32(packTableBytes(row), blockNum, true);
    view.setUint32(packTableBytes(row) + 4, length, true);
  }
  return concat([table, ...parts.flatMap(({ pieces }) => pieces)]);
}

/** The parts of the pack named after block `first`. `start` must reach to the end of its table; `size` is the whole's. */
export function readPackTable(start: Uint8Array, first: number, size = start.length): PackPart[] {
  if (FORMAT_1_OPENINGS.includes(start[0])) return [{ blockNum: first, offset: 0, length: size }];
  checkFormat(start, "pack");
  const view = viewOf(start);
  const count = view.getUint16(1, true);
  let end = packTableBytes(count);
  return Array.from({ length: count }, (_, row) => {
    const length = view.getUint32(packTableBytes(row) + 4, true);
    end += length;
    return { blockNum: view.getUint32(packTableBytes(row), true), offset: end - length, length };
  });
}

export const bytesOfPart = (pack: Uint8Array, { offset, length }: PackPart): Uint8Array =>
  pack.subarray(offset, offset + length);
