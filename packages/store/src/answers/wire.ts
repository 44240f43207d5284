// Protobuf by concatenation. An answer is a tree of stored fragments whose sizes are known before a byte is copied,
// and it is copied once.

import type { Word } from "#merkle/bytes";
import type { SparsePath } from "#merkle/smt";
import type { AccountId } from "#protocol/account";

const VARINT = 0;
const FIXED64 = 1;
const DELIMITED = 2;
const FIXED32 = 5;

/** A field with a number below 16, so with a one-byte tag. */
interface Field {
  readonly length: number;
  readonly tag: number;
  /** A scalar's value, or the length of the parts. */
  readonly value: number;
  readonly parts?: readonly Piece[];
}

/** Encoded bytes, or a field still to be encoded. */
export type Piece = Uint8Array | Field;

export const NOTHING: Uint8Array = new Uint8Array(0);

function varintLength(value: number): number {
  let length = 1;
  for (let rest = value; rest > 127; rest = Math.floor(rest / 128)) length++;
  return length;
}

export function lengthOf(pieces: readonly Piece[]): number {
  let length = 0;
  for (const piece of pieces) length += piece.length;
  return length;
}

/** The size of a length-delimited field around `length` bytes. */
export const nestedLength = (length: number): number => 1 + varintLength(length) + length;

/** A message, bytes or string field. */
export function nested(number: number, parts: readonly Piece[]): Piece {
  const value = lengthOf(parts);
  return { length: nestedLength(value), tag: number * 8 + DELIMITED, value, parts };
}

/** Like `fixed32` and `fixed64`, it omits a zero, as proto3 does. */
export const varint = (number: number, value: number): Piece =>
  value === 0 ? NOTHING : { length: 1 + varintLength(value), tag: number * 8 + VARINT, value };

export const fixed32 = (number: number, value: number): Piece =>
  value === 0 ? NOTHING : { length: 5, tag: number * 8 + FIXED32, value };

const scratch = new Uint8Array(9);
const scratchView = new DataView(scratch.buffer);

function fixed64(number: number, value: bigint): Piece {
  if (value === 0n) return NOTHING;
  scratch[0] = number * 8 + FIXED64;
  scratchView.setBigUint64(1, value, true);
  return scratch.slice();
}

const utf8 = new TextEncoder();

export const string = (number: number, value: string): Piece => nested(number, [utf8.encode(value)]);

export const word = (number: number, value: Word): Piece => nested(number, [nested(1, [value])]);

export const words = (number: number, values: readonly Word[]): Piece[] => values.map((value) => word(number, value));

export const accountId = (number: number, { prefix, suffix }: AccountId): Piece =>
  nested(number, [nested(1, [nested(1, [fixed64(1, suffix)]), nested(2, [fixed64(1, prefix)])])]);

export const sparsePath = (number: number, path: SparsePath): Piece =>
  nested(number, [fixed64(1, path.emptyNodesMask), ...words(2, path.siblings)]);

/** Encodes `pieces` into `out` from `start`, and returns where they end. */
export function writePieces(out: Uint8Array, start: number, pieces: readonly Piece[]): number {
  let at = start;
  for (const piece of pieces) {
    if (piece instanceof Uint8Array) {
      out.set(piece, at);
      at += piece.length;
      continue;
    }
    out[at++] = piece.tag;
    let rest = piece.value;
    if ((piece.tag & 7) === FIXED32) {
      for (let shift = 0; shift < 32; shift += 8) out[at++] = rest >>> shift;
      continue;
    }
    for (; rest > 127; rest = Math.floor(rest / 128)) out[at++] = (rest & 127) | 128;
    out[at++] = rest;
    if (piece.parts) at = writePieces(out, at, piece.parts);
  }
  return at;
}

export function encode(pieces: readonly Piece[]): Uint8Array {
  const out = new Uint8Array(lengthOf(pieces));
  writePieces(out, 0, pieces);
  return out;
}
