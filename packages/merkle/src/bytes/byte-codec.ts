// Counts and lists as Miden's Rust code serializes them, which is not protobuf. The source is `byte_writer.rs` in the
// crate miden-serde-utils. The reader accepts only the shortest encoding of a number, so equal values have equal bytes.

import { ByteCursor } from "./cursor.ts";
import { MerkleError } from "./errors.ts";
import type { Word } from "./word.ts";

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

export class ByteReader extends ByteCursor {
  /** A copy, so the input may be reused. */
  override word(): Word {
    return new Uint8Array(super.word());
  }

  count(): number {
    const start = this.at;
    const count = this.usize();
    const length = this.at - start;
    if (length > MAX_COUNT_BYTES) throw this.malformed("a number is too large");
    if (countLength(count) !== length) throw this.malformed("a number is not in its shortest form");
    return count;
  }

  /** A list that opens with its count. */
  counted<T>(minItemBytes: number, readItem: () => T): T[] {
    return this.list(this.count(), minItemBytes, readItem);
  }

  malformed(reason: string): MerkleError {
    return new MerkleError("malformed", `at byte ${this.at}: ${reason}`);
  }
}
