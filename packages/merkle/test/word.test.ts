import * as fc from "fast-check";
import { describe, expect, it } from "vitest";
import { compareBytes, concat, equalBytes, fromHex, toHex } from "../src/bytes/bytes.ts";
import {
  compareWords,
  element,
  isWord,
  isZeroWord,
  MODULUS,
  wordFromHex,
  wordOf,
  wordToHex,
} from "../src/bytes/word.ts";
import { withCode } from "./mmr-twin.ts";

describe("bytes", () => {
  it("behave as Node's buffers do", async () => {
    const agrees = fc.property(fc.uint8Array(), fc.uint8Array({ max: 1 }), fc.uint8Array({ max: 1 }), (any, a, b) => {
      const text = Buffer.from(any).toString("hex");
      expect(toHex(any)).toBe(text);
      expect([fromHex(text), fromHex(text.toUpperCase())]).toEqual([any, any]);
      expect(concat([any, a, b])).toEqual(new Uint8Array(Buffer.concat([any, a, b])));
      expect(Math.sign(compareBytes(a, b))).toBe(Buffer.compare(a, b));
      expect(equalBytes(a, b)).toBe(Buffer.compare(a, b) === 0);
    });
    await fc.assert(agrees, { seed: 1 });
  });

  it.each(["a", "0x00", "0g", "00 0", "000\n"])("refuse the hex %j", (text) => {
    expect(() => fromHex(text)).toThrow(withCode("malformed"));
  });
});

describe("a Word", () => {
  it("is four little-endian elements", () => {
    const word = wordOf(1, 2 ** 53 - 1, 0x0102_0304_0506_0708n, MODULUS - 1n);
    expect(wordToHex(word)).toBe("0x0100000000000000ffffffffffff1f00080706050403020100000000ffffffff");
    expect(wordFromHex(wordToHex(word))).toEqual(word);
    expect([0, 1, 2, 3].map((i) => element(word, i))).toEqual([
      1n,
      2n ** 53n - 1n,
      0x0102_0304_0506_0708n,
      MODULUS - 1n,
    ]);
    expect([word, wordOf(0, 0, 0, 0)].map(isZeroWord)).toEqual([false, true]);
  });

  it("sorts by its last element first", () => {
    const sorted = [
      wordOf(255, 0, 0, 0),
      wordOf(256, 0, 0, 0),
      wordOf(0, 1, 0, 0),
      wordOf(9, 9, 9, 0),
      wordOf(0, 0, 0, 1),
    ];
    expect(sorted.toReversed().sort(compareWords)).toEqual(sorted);
  });

  it("holds nothing outside the field", () => {
    for (const value of [-1, 0.5, 2 ** 53, Number.NaN, -1n, MODULUS]) {
      expect(() => wordOf(0, 0, value, 0)).toThrow(withCode("out-of-range"));
    }
    const modulus = `${"0".repeat(48)}01000000ffffffff`;
    expect([fromHex(modulus), new Uint8Array(31), new Uint8Array(32)].map(isWord)).toEqual([false, false, true]);
    for (const text of [`0x${modulus}`, "0".repeat(64), "0x00"]) {
      expect(() => wordFromHex(text)).toThrow(withCode("malformed"));
    }
    expect(() => element(wordOf(0, 0, 0, 0), 4)).toThrow(withCode("out-of-range"));
  });
});
