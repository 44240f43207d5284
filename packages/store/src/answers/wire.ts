// Protobuf by concatenation. An answer is a tree of stored fragments whose sizes are known before a byte is copied,
// and it is copied once.

import { type DescField, type DescMessage, type MessageShape, toBinary } from "@bufbuild/protobuf";

/** Only `numbersOf` makes one, so no encoder can be given a number that the schema does not have. */
export type FieldNumber = number & { readonly brand: "FieldNumber" };

/** A generated message's field numbers, by name. Encoders look them up once, when their module loads. */
export function numbersOf<Name extends string>(schema: { field: Record<Name, DescField> }): Record<Name, FieldNumber> {
  const entries = Object.entries<DescField>(schema.field).map(([name, field]) => {
    if (field.number > MAX_FIELD_NUMBER) throw new RangeError(`${field} needs a tag of more than one byte`);
    return [name, field.number];
  });
  return Object.fromEntries(entries);
}

/** A tag is written as one byte, of which the wire type takes three bits and the varint's flag one. */
const MAX_FIELD_NUMBER = 15;

const VARINT = 0;
const FIXED64 = 1;
const DELIMITED = 2;
const FIXED32 = 5;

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
export function nested(number: FieldNumber, parts: readonly Piece[]): Piece {
  const value = lengthOf(parts);
  return { length: nestedLength(value), tag: number * 8 + DELIMITED, value, parts };
}

/** A field around a message that is already encoded, or nothing if there is none. */
export const optional = (number: FieldNumber, message: Uint8Array | undefined): Piece =>
  message ? nested(number, [message]) : NOTHING;

/** Like `fixed32` and `fixed64`, it omits a zero, as proto3 does. */
export const varint = (number: FieldNumber, value: number): Piece =>
  value === 0 ? NOTHING : { length: 1 + varintLength(value), tag: number * 8 + VARINT, value };

export const fixed32 = (number: FieldNumber, value: number): Piece =>
  value === 0 ? NOTHING : { length: 5, tag: number * 8 + FIXED32, value };

const scratch = new Uint8Array(9);
const scratchView = new DataView(scratch.buffer);

export function fixed64(number: FieldNumber, value: bigint): Piece {
  if (value === 0n) return NOTHING;
  scratch[0] = number * 8 + FIXED64;
  scratchView.setBigUint64(1, value, true);
  return scratch.slice();
}

/** A `bool` field that is true. */
export const flag = (number: FieldNumber): Piece => varint(number, 1);

const utf8 = new TextEncoder();

export const string = (number: FieldNumber, value: string): Piece => nested(number, [utf8.encode(value)]);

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

/** What is stored is encoded again from the known fields, so bytes that no check has seen are left behind. */
export const knownFields = <Schema extends DescMessage>(schema: Schema, message: MessageShape<Schema>): Uint8Array =>
  toBinary(schema, message, { writeUnknownFields: false });
