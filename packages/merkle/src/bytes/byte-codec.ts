// Miden's native serialization, as far as this package needs it. Every value has one spelling.

import { MerkleError } from "./errors.ts";
import { checkWord, WORD_BYTES, type Word } from "./word.ts";

/** Five bytes hold 35 bits, enough for any leaf number or node position. */
const MAX_COUNT_BYTES = 5;

function countLength(count: number): number {
  let length = 1;
  while (count >= 128 ** length) length++;
  return length;
}

/** Miden's `usize`: little-endian, with n - 1 zero bits and a one below the value to say that it takes n bytes. */
export function encodeCount(count: number): Uint8Array {
  const length = countLength(count);
  const marked = (2 * count + 1) * 2 ** (length - 1);
  return Uint8Array.from({ length }, (_, i) => Math.floor(marked / 256 ** i) % 256);
}

export class ByteReader {
  readonly #bytes: Uint8Array;
  #at = 0;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
  }

  byte(): number {
    return this.#take(1)[0];
  }

  /** A copy, so the input may be reused. */
  word(): Word {
    const word = new Uint8Array(this.#take(WORD_BYTES));
    checkWord(word, `the Word that ends at byte ${this.#at}`);
    return word;
  }

  count(): number {
    const first = this.byte();
    const length = 32 - Math.clz32(first & -first);
    if (length === 0 || length > MAX_COUNT_BYTES) throw this.#malformed("a number is too large");
    const marked = this.#take(length - 1).reduce((sum, byte, i) => sum + byte * 256 ** (i + 1), first);
    const count = Math.floor(marked / 2 ** length);
    if (countLength(count) !== length) throw this.#malformed("a number is not in its shortest form");
    return count;
  }

  /** A counted list. Its count is checked against the bytes that are left before any item is read. */
  list<T>(minItemBytes: number, readItem: () => T): T[] {
    const length = this.count();
    if (length * minItemBytes > this.#bytes.length - this.#at) {
      throw this.#malformed(`a list of ${length} items runs past the end`);
    }
    return Array.from({ length }, readItem);
  }

  end(): void {
    if (this.#at < this.#bytes.length) throw this.#malformed(`${this.#bytes.length - this.#at} bytes are left over`);
  }

  #take(length: number): Uint8Array {
    if (this.#at + length > this.#bytes.length) throw this.#malformed("the input ends early");
    this.#at += length;
    return this.#bytes.subarray(this.#at - length, this.#at);
  }

  #malformed(reason: string): MerkleError {
    return new MerkleError("malformed", `at byte ${this.#at}: ${reason}`);
  }
}
