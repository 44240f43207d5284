import { expect, test } from "vitest";
import { Memo } from "../src/wire/memo.ts";

test("the least recently used key goes first, and one over the bound is never kept", () => {
  const memo = new Memo<number>(3000);
  const computed: number[] = [];
  const get = (n: number, size = 1000) => memo.get(new Uint8Array(size).fill(n), () => computed.push(n) && n);
  expect([1, 2, 1, 3, 1, 2].map((n) => get(n))).toEqual([1, 2, 1, 3, 1, 2]);
  get(9, 4000);
  get(9, 4000);
  expect(computed).toEqual([1, 2, 3, 2, 9, 9]);
});

test("keys with one fingerprint keep their own values", () => {
  const memo = new Memo<string>(3000);
  const colliding = ["costarring", "liquid", "costarring"];
  const got = colliding.map((text) => memo.get(new TextEncoder().encode(text), (key) => new TextDecoder().decode(key)));
  expect(got).toEqual(colliding);
});
