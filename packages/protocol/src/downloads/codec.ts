// What every download is made of. Integers are little-endian and of fixed width, so a value has one spelling.
//
//   file = "RDGL", version u8, kind u8, body
import { ByteCursor, concat, WORD_BYTES, type Word } from "#merkle/bytes";
import { ProofError } from "./errors.ts";

const MAGIC = [0x52, 0x44, 0x47, 0x4c];
export const FILE_VERSION = 1;

export const hasFileMagic = (bytes: Uint8Array): boolean => MAGIC.every((byte, i) => bytes[i] === byte);

/** A kind's number is its place here, counted from 1. */
const KINDS = [
  "range",
  "blocks",
  "note",
  "handovers",
  "scan",
  "peaks",
  "tile",
  "headers",
  "script",
  "live",
  "transactions",
  "payment",
] as const;

export type FileKind = (typeof KINDS)[number];

export class FileWriter {
  readonly #parts: Uint8Array[];
  #joined = 0;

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

  /**
   * Copies what was written since the last call into one array, and returns its length. A long file calls this now and
   * then, since its many small parts, and the buffers that they are views of, take far more memory than their bytes.
   */
  join(): number {
    const bytes = concat(this.#parts.splice(this.#joined));
    this.#joined = this.#parts.push(bytes);
    return bytes.length;
  }

  finish(): Uint8Array<ArrayBuffer> {
    return concat(this.#parts);
  }
}

export class FileReader<Kind extends FileKind = FileKind> extends ByteCursor {
  readonly kind: Kind;

  constructor(bytes: Uint8Array, ...kinds: Kind[]) {
    super(bytes);
    if (!hasFileMagic(bytes)) {
      throw new ProofError("malformed", 'it is not a Ridgeline file, which starts with "RDGL"');
    }
    this.skip(MAGIC.length);
    const version = this.u8();
    if (version !== FILE_VERSION) {
      throw new ProofError("unknown-version", `it has format ${version}, and this release reads only ${FILE_VERSION}`);
    }
    const found = KINDS[this.u8() - 1] ?? "unknown";
    const kind = kinds.find((wanted) => wanted === found);
    if (!kind) throw new ProofError("malformed", `its kind is ${found}, not ${kinds.join(" or ")}`);
    this.kind = kind;
  }

  /** Passes on a number just read, if it is from `min` to `max`. */
  within(value: number, min: number, max: number, what: string): number {
    if (value >= min && value <= max) return value;
    throw this.malformed(`${what} is ${value}, not ${min === max ? min : `from ${min} to ${max}`}`);
  }

  words(count: number): Word[] {
    return this.list(count, WORD_BYTES, () => this.word());
  }

  malformed(reason: string): ProofError {
    return new ProofError("malformed", `at byte ${this.at} ${reason}`);
  }
}
