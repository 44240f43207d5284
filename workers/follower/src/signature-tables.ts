// Every block is signed by the same few keys, and checking those signatures is the largest cost of catching up. With a
// table of a key's multiples (../assembly), a check takes a fraction of libsecp256k1's time.
//
// The tables can only accept. Whatever they do not accept, and every key without a table, is left to libsecp256k1.

import { etc, Point } from "@noble/secp256k1";
import { compareBytes, toHex } from "#merkle/bytes";
import type { VerifySignature } from "#protocol/block";
import { MAX_VALIDATORS } from "#protocol/wire";

/** Making a table takes about as long as this many checks without it, so changing keys can at most double the cost. */
export const CHECKS_BEFORE_TABLE = 64;
/** Counting starts again once this many keys have been seen. */
const MAX_COUNTED_KEYS = 64;

const COMPRESSED_KEY_BYTES = 33;
const ROWS = 32;
const LIMB_BITS = 29n;
const LIMBS = 9;
const R = 1n << (LIMB_BITS * BigInt(LIMBS));
const PAGE_BYTES = 65_536;

const { p: PRIME, n: ORDER } = Point.CURVE();
const ORDER_BYTES = etc.numberToBytesBE(ORDER);
const HIGHEST_S = etc.numberToBytesBE(ORDER >> 1n);

type Constant = "FIELD" | "ORDER" | "INPUT" | "ROW_BYTES" | "NUMBER_BYTES" | "ONE_AT" | "R_AT" | "NEGATED_INVERSE_AT";

/** What is used here of the exports of ../assembly/index.ts. */
type Exports = Record<Constant, WebAssembly.Global> & {
  memory: WebAssembly.Memory;
  fillRow(row: number): void;
  proves(generatorTable: number, keyTable: number): 0 | 1;
};

/** The tables of the generator and of up to MAX_VALIDATORS keys, which take 590 KB each. */
export class SignatureTables {
  readonly wasm: Exports;
  readonly #generator: number;
  /** Their addresses, by key in hex. The key that has gone unused for longest is first. */
  readonly #tables = new Map<string, number>();

  constructor(module: WebAssembly.Module) {
    this.wasm = new WebAssembly.Instance(module).exports as Exports;
    this.#writeModulus(this.#constant("FIELD"), PRIME);
    this.#writeModulus(this.#constant("ORDER"), ORDER);
    this.#generator = this.#fill(this.#allocate(), Point.BASE);
  }

  /** Throws unless `key` is a point. */
  add(key: Uint8Array): void {
    const point = Point.fromBytes(key);
    const name = toHex(key);
    if (this.#tables.has(name)) return;
    const [unused] = this.#tables.size < MAX_VALIDATORS ? [] : this.#tables;
    if (unused) this.#tables.delete(unused[0]);
    this.#tables.set(name, this.#fill(unused?.[1] ?? this.#allocate(), point));
  }

  /** True only for a valid signature with a low s. False proves nothing. */
  proves(digest: Uint8Array, key: Uint8Array, signature: Uint8Array): boolean {
    const name = toHex(key);
    const table = this.#tables.get(name);
    if (table === undefined || digest.length !== 32 || signature.length !== 64) return false;
    this.#tables.delete(name);
    this.#tables.set(name, table);

    const [r, s] = [signature.subarray(0, 32), signature.subarray(32)];
    const isZero = (bytes: Uint8Array) => bytes.every((byte) => byte === 0);
    if (isZero(r) || isZero(s) || compareBytes(r, ORDER_BYTES) >= 0 || compareBytes(s, HIGHEST_S) > 0) return false;
    const input = new Uint8Array(this.wasm.memory.buffer, this.#constant("INPUT"));
    input.set(digest);
    input.set(signature, digest.length);
    return this.wasm.proves(this.#generator, table) === 1;
  }

  #constant(name: Constant): number {
    return Number(this.wasm[name].value);
  }

  #allocate(): number {
    return PAGE_BYTES * this.wasm.memory.grow(Math.ceil((ROWS * this.#constant("ROW_BYTES")) / PAGE_BYTES));
  }

  /** Each row opens with a point and its double. The module, which cannot double, adds up the rest. */
  #fill(table: number, point: Point): number {
    let base = point;
    for (let i = 0; i < ROWS; i++) {
      const row = table + i * this.#constant("ROW_BYTES");
      const coordinates = [base, base.double()].map((one) => one.toAffine()).flatMap(({ x, y }) => [x, y]);
      for (const [n, value] of coordinates.entries()) {
        this.#write(row + n * this.#constant("NUMBER_BYTES"), (value * R) % PRIME);
      }
      this.wasm.fillRow(row);
      for (let bit = 0; bit < 8; bit++) base = base.double();
    }
    return table;
  }

  #writeModulus(at: number, modulus: bigint): void {
    const limb = 1n << LIMB_BITS;
    this.#write(at, modulus);
    this.#write(at + this.#constant("ONE_AT"), R % modulus);
    this.#write(at + this.#constant("R_AT"), (R * R) % modulus);
    this.#write(at + this.#constant("NEGATED_INVERSE_AT"), limb - etc.invert(modulus % limb, limb));
  }

  #write(at: number, value: bigint): void {
    const view = new DataView(this.wasm.memory.buffer, at);
    for (let i = 0; i < LIMBS; i++) {
      view.setUint32(4 * i, Number(BigInt.asUintN(Number(LIMB_BITS), value >> (LIMB_BITS * BigInt(i)))), true);
    }
  }
}

/** Gives the verdicts of `reference`, faster for keys that keep signing. It takes no memory until one has. */
export function withTables(module: WebAssembly.Module, reference: VerifySignature): VerifySignature {
  let tables: SignatureTables | undefined;
  const counts = new Map<string, number>();
  return (digest, key, signature) => {
    if (tables?.proves(digest, key, signature)) return true;
    if (!reference(digest, key, signature)) return false;
    // libsecp256k1 takes other forms of a key too, which Miden never uses.
    if (key.length !== COMPRESSED_KEY_BYTES) return true;
    const name = toHex(key);
    const count = (counts.get(name) ?? 0) + 1;
    if (counts.size >= MAX_COUNTED_KEYS) counts.clear();
    counts.set(name, count % CHECKS_BEFORE_TABLE);
    if (count === CHECKS_BEFORE_TABLE) {
      tables ??= new SignatureTables(module);
      tables.add(key);
    }
    return true;
  };
}
