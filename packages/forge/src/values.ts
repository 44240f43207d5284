// The small values that a forged chain is made of, and their messages.

import { blake3 } from "@noble/hashes/blake3.js";
import { element, type Word, wordOf } from "#merkle/bytes";
import { hashWords } from "#merkle/hash";
import type { AccountId } from "#protocol/account";

/** A number n stands for the Word [n, 0, 0, 0]. */
export type WordLike = Word | number;

/** A map key or an asset ID, and its value. In a change, the value 0 removes it. */
export type Entry = readonly [key: WordLike, value: WordLike];

export function toWord(value: WordLike): Word {
  return typeof value === "number" ? wordOf(value, 0, 0, 0) : value;
}

/** A seeded sequence of Words. Streams of one seed do not overlap. */
export function randomWords(seed: number, stream: number): () => Word {
  let drawn = 0;
  return () => hashWords([wordOf(seed, stream, drawn++, 0)]);
}

/** The same name gives the same ID on every chain. The account exists from its first transaction. */
export function publicAccount(name: string | number): AccountId {
  return accountId(`public ${name}`, 0x11n);
}

export function privateAccount(name: string | number): AccountId {
  return accountId(`private ${name}`, 0x01n);
}

function accountId(name: string, flags: bigint): AccountId {
  const bits = blake3(new TextEncoder().encode(name));
  // Bit 32 stays clear, which keeps the prefix inside the field.
  const prefix = (element(bits, 0) & 0xffff_fffe_ffff_ff00n) | flags;
  return { prefix, suffix: element(bits, 1) & 0x7fff_ffff_ffff_ff00n };
}

export function fungible(faucet: AccountId, amount: number | bigint): [id: Word, value: Word] {
  return [wordOf(0, 0, faucet.suffix + 0x11n, faucet.prefix), wordOf(amount, 0, 0, 0)];
}

/** A faucet's item number `serial`. Its ID repeats the first half of its value. */
export function nonFungible(faucet: AccountId, serial: number): [id: Word, value: Word] {
  return [wordOf(serial, 1, faucet.suffix + 0x01n, faucet.prefix), wordOf(serial, 1, 2, 3)];
}

export function wordMessage(word: WordLike) {
  return { encoded: toWord(word) };
}

export function accountIdMessage({ prefix, suffix }: AccountId) {
  return { version: { case: "v1" as const, value: { prefix: { value: prefix }, suffix: { value: suffix } } } };
}
