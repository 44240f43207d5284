import { blake3 } from "@noble/hashes/blake3.js";
import { expect, test } from "vitest";
import { toHex } from "#merkle/bytes";
import { shortBlake3 } from "../src/account/blake3.ts";

test("agrees with a whole BLAKE3 at every length that it takes", () => {
  for (let length = 0; length <= 1024; length++) {
    const input = blake3(Uint8Array.of(length, length >> 8), { dkLen: 1025 }).subarray(1, length + 1);
    expect(toHex(shortBlake3(input)), `${length} bytes`).toBe(toHex(blake3(input)));
  }
  expect(() => shortBlake3(new Uint8Array(1025))).toThrow("more than 1024 bytes");
});
