// What every download is made of. Integers are little-endian and of fixed width, so a value has one spelling.
//
//   file = "RDGL", version u8, kind u8, body
import { concat, isWord, WORD_BYTES, type Word } from "#merkle/bytes";
import { ProofError } from "./errors.ts";

const MAGIC = [0x52, 0x44, 0x47, 0x4c];
export const FILE_VERSION = 1;

/** A kind's number is its place here, counted from 1. */
const KINDS = ["range", "blocks", "note", "handovers", "scan", "peaks", "tile", "headers", "script", "live"] as const;

export type FileKind = (typeof KINDS)[number];

export class FileWriter {
  readonly #parts: Uint8Array[];

  constructor(kind: FileKind) {
    this.#parts = [Uint8Array.of(...MAGIC, FILE_VERSION, KINDS.indexOf(kind) + 1)];
  }

  u8(value: number): this {
    return this.bytes(Uint8Array.of(value));
  }

  u16(value: number): this {
    return this.bytes(Uint8Array.of(value, value >>> 8));
  }

  u32(value: number): this {
    return this.bytes(Uint8Array.of(value, value >>> 8, value >>> 16, value >>> 24));
  }

  bytes(bytes: Uint8Array): this {
    this.#parts.push(bytes);
    return this;
  }

  /** One after another, with no count. */
  all(items: readonly Uint8Array[]): this {
    for (const item of items) this.#parts.push(item);
    return this;
  }

  finish(): Uint8Array<ArrayBuffer> {
    return concat(this.#parts);
  }
}

/** Returns views of the input, so what it allocates follows the bytes that are there, never a count that they claim. */
export class FileReader<Kind extends FileKind = FileKind> {
  readonly kind: Kind;
  readonly #bytes: Uint8Array;
  #at = 0;

  constructor(bytes: Uint8Array, ...kinds: Kind[]) {
    if (MAGIC.some((byte, i) => bytes[i] !== byte)) {
      throw new ProofError("malformed", 'it is not a Ridgeline file, which starts with "RDGL"');
    }
    this.#bytes = bytes;
    this.#at = MAGIC.length;
    const version = this.u8();
    if (version !== FILE_VERSION) {
      throw new ProofError("unknown-version", `it has format ${version}, and this release reads only ${FILE_VERSION}`);
    }
    const found = KINDS[this.u8() - 1] ?? "unknown";
    const kind = kinds.find((wanted) => wanted === found);
    if (!kind) throw new ProofError("malformed", `its kind is ${found}, not ${kinds.join(" or ")}`);
    this.kind = kind;
  }

  u8(): number {
    return this.#uint(1);
  }

  u16(): number {
    return this.#uint(2);
  }

  u32(): number {
    return this.#uint(4);
  }

  /** Passes on a number just read, if it is from `min` to `max`. */
  within(value: number, min: number, max: number, what: string): number {
    if (value >= min && value <= max) return value;
    throw this.malformed(`${what} is ${value}, not ${min === max ? min : `from ${min} to ${max}`}`);
  }

  bytes(length: number): Uint8Array {
    this.#need(length);
    this.#at += length;
    return this.#bytes.subarray(this.#at - length, this.#at);
  }

  word(): Word {
    const word = this.bytes(WORD_BYTES);
    if (!isWord(word)) throw this.malformed("a hash has an element outside the field");
    return word;
  }

  words(count: number): Word[] {
    return this.list(count, WORD_BYTES, () => this.word());
  }

  /** The count is held against the bytes that are left before any item is read. */
  list<T>(count: number, minItemBytes: number, readItem: (index: number) => T): T[] {
    this.#need(count * minItemBytes);
    return Array.from({ length: count }, (_, index) => readItem(index));
  }

  /** Passes on what was read, if that was all. */
  end<T>(value: T): T {
    const left = this.#bytes.length - this.#at;
    if (left > 0) throw this.malformed(`it should end, but has ${left} more ${left === 1 ? "byte" : "bytes"}`);
    return value;
  }

  malformed(reason: string): ProofError {
    return new ProofError("malformed", `at byte ${this.#at} ${reason}`);
  }

  #uint(length: number): number {
    return this.bytes(length).reduceRight((value, byte) => value * 256 + byte, 0);
  }

  #need(length: number): void {
    if (this.#at + length > this.#bytes.length) {
      throw new ProofError("malformed", `it ends early, after ${this.#bytes.length} bytes`);
    }
  }
}
