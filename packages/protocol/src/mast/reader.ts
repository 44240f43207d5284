import { WORD_BYTES, type Word } from "#merkle/bytes";
import { ProtocolError } from "../wire/errors.ts";

/** A cursor over Miden's own binary format. No count leaves it unless the bytes it promises are there. */
export class MastReader {
  readonly #bytes: Uint8Array;
  readonly #path: string;
  #offset = 0;

  constructor(bytes: Uint8Array, path: string) {
    this.#bytes = bytes;
    this.#path = path;
  }

  get remaining(): number {
    return this.#bytes.length - this.#offset;
  }

  fail(reason: string): never {
    throw new ProtocolError(this.#path, reason);
  }

  bytes(length: number): Uint8Array {
    return this.#bytes.subarray(this.#advance(length), this.#offset);
  }

  /** Takes the next bytes as a reader of their own. */
  section(length: number): MastReader {
    return new MastReader(this.bytes(length), this.#path);
  }

  /** A second cursor, `skip` bytes ahead of this one. */
  fork(skip = 0): MastReader {
    const reader = new MastReader(this.#bytes, this.#path);
    reader.#advance(this.#offset + skip);
    return reader;
  }

  u8(): number {
    return this.#bytes[this.#advance(1)];
  }

  u32(): number {
    const at = this.#advance(4);
    const bytes = this.#bytes;
    return (bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24)) >>> 0;
  }

  /** Skips field elements. The modulus is 0xffffffff_00000001. */
  skipFelts(count: number): void {
    for (let i = 0; i < count; i++) {
      const low = this.u32();
      if (this.u32() === 0xffff_ffff && low !== 0) this.fail("has an element outside the field");
    }
  }

  word(): Word {
    this.skipFelts(4);
    return this.#bytes.subarray(this.#offset - WORD_BYTES, this.#offset);
  }

  /**
   * The number of items that follow, of at least `itemBytes` each. The first byte's trailing zeros say how many more
   * bytes the number has; eight zeros mean a plain u64. Rounding above 2^53 is harmless, as no input is that long.
   */
  count(itemBytes: number): number {
    const first = this.u8();
    const more = first === 0 ? 8 : 31 - Math.clz32(first & -first);
    let count = first >>> (more + 1);
    let scale = first === 0 ? 1 : 2 ** (7 - more);
    for (let i = 0; i < more; i++, scale *= 256) count += this.u8() * scale;
    if (count * itemBytes > this.remaining) this.fail(`counts ${count} items in the ${this.remaining} bytes left`);
    return count;
  }

  #advance(length: number): number {
    if (length > this.remaining) this.fail("ends too early");
    this.#offset += length;
    return this.#offset - length;
  }
}
