import { etc, getPublicKey, Point, signAsync } from "@noble/secp256k1";
import * as fc from "fast-check";
import { expect, test } from "vitest";
import { concat } from "#merkle/bytes";
import { verify as libsecp256k1 } from "#test/support/follow.ts";
import { nobleSecp256k1 } from "../src/block/ecdsa-noble.ts";

const { n: ORDER, p: PRIME } = Point.CURVE();
const be = etc.numberToBytesBE;
const secret = new Uint8Array(32).fill(7);
const key = getPublicKey(secret);
const digest = new Uint8Array(32).fill(9);
const signature = await signAsync(digest, secret, { prehash: false });
const r = signature.subarray(0, 32);
const s = signature.subarray(32);

const both = (...input: Parameters<typeof libsecp256k1>) => [nobleSecp256k1(...input), libsecp256k1(...input)];

test.each([
  ["a high s", key, concat([r, be(ORDER - etc.bytesToNumberBE(s))])],
  ["r = 0", key, concat([be(0n), s])],
  ["s = 0", key, concat([r, be(0n)])],
  ["r = n", key, concat([be(ORDER), s])],
  ["s = n", key, concat([r, be(ORDER)])],
  ["the negated key", concat([Uint8Array.of(key[0] ^ 1), key.subarray(1)]), signature],
  ["an x with no point", concat([Uint8Array.of(2), be(5n)]), signature],
  ["an x outside the field", concat([Uint8Array.of(2), be(PRIME + 1n)]), signature],
  ["an uncompressed tag", concat([Uint8Array.of(4), key.subarray(1)]), signature],
  ["a key of zeros", new Uint8Array(33), signature],
])("both verifiers refuse %s, and work afterwards", (_name, badKey, badSignature) => {
  expect(both(digest, badKey, badSignature)).toEqual([false, false]);
  expect(both(digest, key, signature)).toEqual([true, true]);
});

test("both accept a signature of any digest, and refuse it after any flipped bit", async () => {
  const bytes32 = fc.uint8Array({ minLength: 32, maxLength: 32 });
  const property = fc.asyncProperty(bytes32, fc.nat(129 * 8 - 1), async (message, bit) => {
    const all = concat([message, key, await signAsync(message, secret, { prehash: false })]);
    const verdicts = () => both(all.subarray(0, 32), all.subarray(32, 65), all.subarray(65));
    expect(verdicts()).toEqual([true, true]);
    all[bit >> 3] ^= 1 << (bit & 7);
    expect(verdicts()).toEqual([false, false]);
  });
  await fc.assert(property, { seed: 1, numRuns: 30, examples: [[new Uint8Array(32).fill(255), 0]] });
});
