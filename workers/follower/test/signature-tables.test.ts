import { readFileSync } from "node:fs";
import { etc, Point } from "@noble/secp256k1";
import * as fc from "fast-check";
import { describe, expect, test, vi } from "vitest";
import { concat } from "#merkle/bytes";
import { MAX_VALIDATORS } from "#protocol/wire";
import { verify as libsecp256k1 } from "#test/support/follow.ts";
import { CHECKS_BEFORE_TABLE, SignatureTables, withTables } from "../src/signature-tables.ts";

const module = new WebAssembly.Module(readFileSync(new URL("../src/gen/signature-tables.wasm", import.meta.url)));
const { p: PRIME, n: ORDER } = Point.CURVE();
const { mod, invert, numberToBytesBE: be } = etc;
const R = 2n ** 261n;

const keyOf = (secret: bigint) => Point.BASE.multiply(secret).toBytes();
const scalar = fc.bigInt(1n, ORDER - 1n);
type Input = Parameters<typeof libsecp256k1>;

/** The signature for which a verifier computes u1·G + u2·Q, or the negative of that where s would be high. */
function signatureWith(secret: bigint, u1: bigint, u2: bigint): Input {
  const r = mod(Point.BASE.multiply(mod(u1 + u2 * secret, ORDER)).toAffine().x, ORDER);
  const s = mod(r * invert(u2, ORDER), ORDER);
  return [be(mod(u1 * s, ORDER)), keyOf(secret), concat([be(r), be(s > ORDER / 2n ? ORDER - s : s)])];
}

const tables = new SignatureTables(module);

describe.each([
  ["FIELD", PRIME],
  ["ORDER", ORDER],
] as const)("arithmetic modulo %s", (name, m) => {
  const wasm = tables.wasm as unknown as Record<string, (...addresses: number[]) => number>;
  const modulus = Number(tables.wasm[name].value);
  const page = 65_536 * tables.wasm.memory.grow(1);
  const [out, a, b] = [page, page + 64, page + 128];
  const limbsAt = (at: number) => new Uint32Array(tables.wasm.memory.buffer, at, 9);
  const limbsOf = (value: bigint) => Array.from({ length: 9 }, (_, i) => Number((value >> BigInt(29 * i)) % 2n ** 29n));
  function run(operation: string, ...inputs: bigint[]): number[] {
    for (const [i, value] of inputs.entries()) limbsAt([a, b][i]).set(limbsOf(value));
    wasm[operation](out, ...[a, b].slice(0, inputs.length), modulus);
    return [...limbsAt(out)];
  }
  // Limbs that are all zeros or all ones make the longest carries and the largest columns.
  const limbs = fc.array(fc.constantFrom(0n, 1n, 2n ** 29n - 1n), { minLength: 9, maxLength: 9 });
  const wide = fc.oneof(
    fc.bigInt(0n, 2n ** 256n - 1n),
    fc.bigInt(-3n, 3n).map((offset) => m + offset),
    limbs.map((some) => some.reduce((sum, limb) => (sum << 29n) + limb) % 2n ** 256n),
  );
  const reduced = wide.map((value) => value % m);
  const options = { seed: 1, numRuns: 2000 };

  test("multiplies and subtracts as BigInt does", () => {
    const overR = invert(R % m, m);
    const property = fc.property(wide, reduced, (x, y) => {
      expect(run("mul", x, y)).toEqual(limbsOf((x * y * overR) % m));
      expect(run("sub", x % m, y)).toEqual(limbsOf(mod(x - y, m)));
    });
    fc.assert(property, options);
  });

  test("inverts, and reads and gives bytes, as BigInt does", () => {
    const property = fc.property(wide, (x) => {
      expect(run("invert", (x * R) % m)).toEqual(limbsOf(x % m === 0n ? 0n : (invert(x % m, m) * R) % m));
      new Uint8Array(tables.wasm.memory.buffer, a).set(be(x));
      wasm.fromBytes(out, a);
      expect([...limbsAt(out)]).toEqual(limbsOf(x));
      expect(Uint8Array.from({ length: 32 }, (_, i) => wasm.byteOf(out, 31 - i))).toEqual(be(x));
    });
    fc.assert(property, { ...options, numRuns: 200 });
  });
});

test("the tables prove a valid signature, and none with a flipped bit", () => {
  const secret = 0x1234_5678n << 200n;
  tables.add(keyOf(secret));
  const property = fc.property(scalar, scalar, fc.nat(96 * 8 - 1), (u1, u2, bit) => {
    const [digest, key, signature] = signatureWith(secret, u1, u2);
    expect([libsecp256k1(digest, key, signature), tables.proves(digest, key, signature)]).toEqual([true, true]);
    const all = concat([digest, signature]);
    all[bit >> 3] ^= 1 << (bit & 7);
    expect(tables.proves(all.subarray(0, 32), key, all.subarray(32))).toBe(false);
  });
  // With a byte repeated, the sums pass through every entry of both tables.
  const repeated = (byte: number) => BigInt(byte) * (2n ** 256n / 255n) - (byte === 255 ? 2n ** 200n : 0n);
  const examples = Array.from({ length: 255 }, (_, i): [bigint, bigint, number] => [
    repeated(i + 1),
    repeated(255 - i),
    i,
  ]);
  fc.assert(property, { seed: 1, numRuns: 255 + 50, examples });
});

test("they prove nothing out of range, though the arithmetic would reduce it", () => {
  const secret = 5n;
  tables.add(keyOf(secret));
  const [digest, key, signature] = signatureWith(secret, 2n ** 200n, 2n ** 100n);
  const [r, s] = [signature.subarray(0, 32), signature.subarray(32)];
  const highS = be(ORDER - etc.bytesToNumberBE(s));
  expect(tables.proves(digest, key, signature)).toBe(true);
  for (const parts of [[r, highS], [be(0n), s], [r, be(0n)], [be(ORDER), s], [r, be(ORDER)], [r], [r, s, s]]) {
    expect(tables.proves(digest, key, concat(parts))).toBe(false);
  }
  expect(tables.proves(digest.subarray(1), key, signature)).toBe(false);
});

test("a sum that passes through the point at infinity proves no r", () => {
  // With Q = -G and a digest of r, the two multiples cancel, whatever r is. X and Z then both end as zero or as junk.
  for (const secret of [ORDER - 1n, 1n]) {
    tables.add(keyOf(secret));
    for (const r of [1n, 7n, 256n, 0x0101n]) {
      const input: Input = [be(r), keyOf(secret), concat([be(r), be(1n)])];
      expect([libsecp256k1(...input), tables.proves(...input)]).toEqual([false, false]);
    }
  }
});

test("a key's table is never used for the key that takes its place", () => {
  const own = new SignatureTables(module);
  const secrets = Array.from({ length: MAX_VALIDATORS + 2 }, (_, i) => BigInt(i + 2) << 100n);
  const signed = secrets.map((secret) => signatureWith(secret, 3n << 90n, 5n << 210n));
  for (const secret of secrets.slice(0, MAX_VALIDATORS)) own.add(keyOf(secret));
  const { byteLength } = own.wasm.memory.buffer;
  expect(own.proves(...signed[0])).toBe(true);
  for (const secret of secrets.slice(MAX_VALIDATORS)) own.add(keyOf(secret));

  expect(signed.map((input) => own.proves(...input))).toEqual(secrets.map((_, i) => i !== 1 && i !== 2));
  for (const [digest, signer, signature] of signed) {
    for (const [, key] of signed) if (key !== signer) expect(own.proves(digest, key, signature)).toBe(false);
  }
  expect(own.wasm.memory.buffer.byteLength).toBe(byteLength);
  expect(byteLength).toBeLessThan(4_000_000);
});

test("libsecp256k1 decides until a key has a table, and afterwards all that the table does not prove", () => {
  const reference = vi.fn(libsecp256k1);
  const verify = withTables(module, reference);
  const valid = signatureWith(1n, 3n << 90n, 5n << 210n);
  for (let n = 0; n < 2 * CHECKS_BEFORE_TABLE; n++) expect(verify(...valid)).toBe(true);
  expect(reference).toHaveBeenCalledTimes(CHECKS_BEFORE_TABLE);

  // With Q = G and u1 = u2, the first entry of the key's table is the sum so far, which `add` cannot double.
  const doubling = Array.from({ length: 8 }, (_, i) => signatureWith(1n, BigInt(i + 1), BigInt(i + 1)));
  for (const input of doubling) expect(verify(...input)).toBe(true);
  const unproven = reference.mock.calls.length - CHECKS_BEFORE_TABLE;
  expect(unproven).toBeGreaterThan(0);
  expect(verify(be(1n), valid[1], valid[2])).toBe(false);
  expect(reference).toHaveBeenCalledTimes(CHECKS_BEFORE_TABLE + unproven + 1);
});
