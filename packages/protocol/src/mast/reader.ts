import { ByteCursor } from "#merkle/bytes";
import { ProtocolError } from "../wire/errors.ts";

/** A cursor over Miden's own binary format. No count leaves it unless the bytes that it claims are there. */
export class MastReader extends ByteCursor {
  readonly #path: string;

  constructor(bytes: Uint8Array, path: string) {
    super(bytes);
    this.#path = path;
  }

  malformed(reason: string): ProtocolError {
    return new ProtocolError(this.#path, reason);
  }

  fail(reason: string): never {
    throw this.malformed(reason);
  }

  /** Takes the next bytes as a reader of their own. */
  section(length: number): MastReader {
    return new MastReader(this.bytes(length), this.#path);
  }

  /** A second cursor, `skip` bytes ahead of this one. */
  fork(skip = 0): MastReader {
    const reader = new MastReader(this.input, this.#path);
    reader.skip(this.at + skip);
    return reader;
  }

  /** Skips field elements. The modulus is 0xffffffff_00000001. */
  skipFelts(count: number): void {
    for (let i = 0; i < count; i++) {
      const low = this.u32();
      if (this.u32() === 0xffff_ffff && low !== 0) this.fail("has an element outside the field");
    }
  }

  /** The number of items that follow, of at least `itemBytes` each. */
  count(itemBytes: number): number {
    const count = this.usize();
    if (count * itemBytes > this.remaining) this.fail(`counts ${count} items in the ${this.remaining} bytes left`);
    return count;
  }
}
