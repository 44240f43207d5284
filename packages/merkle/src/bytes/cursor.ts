import { isWord, WORD_BYTES, type Word } from "./word.ts";

/**
 * Reads little-endian values from untrusted bytes, front to back. It returns views of the input, so what it allocates
 * follows the bytes that are there and never a count that they claim. Each format extends it with its own error.
 */
export abstract class ByteCursor {
  protected readonly input: Uint8Array;
  protected at = 0;

  constructor(input: Uint8Array) {
    this.input = input;
  }

  abstract malformed(reason: string): Error;

  get remaining(): number {
    return this.input.length - this.at;
  }

  bytes(length: number): Uint8Array {
    return this.input.subarray(this.skip(length), this.at);
  }

  u8(): number {
    return this.input[this.skip(1)];
  }

  u16(): number {
    return this.u8() | (this.u8() << 8);
  }

  u32(): number {
    return (this.u16() | (this.u16() << 16)) >>> 0;
  }

  /**
   * Miden's `usize`. The first byte's trailing zeros say how many more bytes the number has; eight zeros mean a plain
   * u64. Rounding above 2^53 is harmless, as no input is that long.
   */
  usize(): number {
    const first = this.u8();
    const more = first === 0 ? 8 : 31 - Math.clz32(first & -first);
    let value = first >>> (more + 1);
    let scale = first === 0 ? 1 : 2 ** (7 - more);
    for (let i = 0; i < more; i++, scale *= 256) value += this.u8() * scale;
    return value;
  }

  word(): Word {
    const word = this.bytes(WORD_BYTES);
    if (!isWord(word)) throw this.malformed("a Word has an element outside the field");
    return word;
  }

  /** The count is held against the bytes that are left before any item is read. */
  list<T>(count: number, minItemBytes: number, readItem: (index: number) => T): T[] {
    this.#need(count * minItemBytes);
    const items: T[] = [];
    for (let index = 0; index < count; index++) items.push(readItem(index));
    return items;
  }

  /** Passes on what was read, if that was all. */
  end<T>(value: T): T {
    const left = this.remaining;
    if (left > 0) throw this.malformed(`it should end, but has ${left} more ${left === 1 ? "byte" : "bytes"}`);
    return value;
  }

  /** Returns the position from before the skip. */
  protected skip(length: number): number {
    this.#need(length);
    this.at += length;
    return this.at - length;
  }

  #need(length: number): void {
    if (length > this.remaining) throw this.malformed("it ends early");
  }
}
