// Miden computes with field elements, which are the integers modulo a 64-bit prime, and groups them in fours as Words.
// A Word's bytes, text and order follow `word/mod.rs` in the crate miden-field.

import { fromHex, toHex } from "./bytes.ts";
import { MerkleError } from "./errors.ts";

/** Four field elements, each a little-endian u64 below `MODULUS`. Never mutated once shared. */
export type Word = Uint8Array;

export const WORD_BYTES = 32;

/** The Goldilocks prime, 2^64 - 2^32 + 1. */
export const MODULUS = 0xffff_ffff_0000_0001n;

export const ZERO_WORD: Word = /* @__PURE__ */ new Uint8Array(WORD_BYTES);

// These two avoid DataView. V8 keeps a small array's bytes inside the array, and must copy them out when its `buffer`
// is asked for, which costs more than the reading or writing itself.
function readU32(bytes: Uint8Array, at: number): number {
  return (bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24)) >>> 0;
}

function writeU32(bytes: Uint8Array, at: number, value: number): void {
  bytes[at] = value;
  bytes[at + 1] = value >>> 8;
  bytes[at + 2] = value >>> 16;
  bytes[at + 3] = value >>> 24;
}

/** Whether these are 32 bytes whose four elements are each below `MODULUS`. */
export function isWord(bytes: Uint8Array): boolean {
  if (bytes.length !== WORD_BYTES) return false;
  for (let at = 0; at < WORD_BYTES; at += 8) {
    if (readU32(bytes, at + 4) === 0xffff_ffff && readU32(bytes, at) !== 0) return false;
  }
  return true;
}

/** Throws `malformed` unless `bytes` is a Word. `name` says which argument it was. */
export function checkWord(bytes: Uint8Array, name: string): void {
  if (!(bytes instanceof Uint8Array)) throw new MerkleError("malformed", `${name} is not a Uint8Array`);
  if (isWord(bytes)) return;
  const fault = bytes.length === WORD_BYTES ? "an element outside the field" : `${bytes.length} bytes, not 32`;
  throw new MerkleError("malformed", `${name} has ${fault}`);
}

export function isZeroWord(word: Word): boolean {
  return compareWords(word, ZERO_WORD) === 0;
}

export function wordOf(a: bigint | number, b: bigint | number, c: bigint | number, d: bigint | number): Word {
  const word = new Uint8Array(WORD_BYTES);
  writeElement(word, 0, a);
  writeElement(word, 8, b);
  writeElement(word, 16, c);
  writeElement(word, 24, d);
  return word;
}

function writeElement(word: Word, at: number, value: bigint | number): void {
  if (typeof value === "number" && Number.isSafeInteger(value) && value >= 0) {
    writeU32(word, at, value >>> 0);
    writeU32(word, at + 4, Math.floor(value / 2 ** 32));
  } else if (typeof value === "bigint" && value >= 0n && value < MODULUS) {
    writeU32(word, at, Number(value & 0xffff_ffffn));
    writeU32(word, at + 4, Number(value >> 32n));
  } else {
    throw new MerkleError("out-of-range", `${value} is not a field element`);
  }
}

/** Element `i`, from 0 to 3. */
export function element(word: Word, i: number): bigint {
  if (i !== (i & 3)) throw new MerkleError("out-of-range", `a Word has no element ${i}`);
  return (BigInt(readU32(word, 8 * i + 4)) << 32n) | BigInt(readU32(word, 8 * i));
}

/** Miden's order: by element 3, then 2, 1 and 0, which is by bytes from the last. */
export function compareWords(a: Word, b: Word): number {
  for (let i = WORD_BYTES - 1; i >= 0; i--) {
    if (a[i] !== b[i]) return a[i] - b[i];
  }
  return 0;
}

export function wordToHex(word: Word): string {
  return `0x${toHex(word)}`;
}

export function wordFromHex(text: string): Word {
  if (!/^0x[0-9a-fA-F]{64}$/.test(text)) throw new MerkleError("malformed", "expected 0x and 64 hex digits");
  const word = fromHex(text.slice(2));
  checkWord(word, text);
  return word;
}
