// A block's digest lists what SyncNotes, SyncNullifiers and SyncTransactions could match in it. A key that is not
// listed has no match. A listed account fingerprint may belong to another account, which only costs a request.
//
//   digest = tag count u32, prefix count u32, account count u32, tags u32, prefixes u16, fingerprints u32
//
// Integers are little-endian, and each list ascends. A digest is searched as it is encoded, so keeping one in memory
// costs no more than its bytes.

import type { Word } from "#merkle/bytes";
import type { AccountId } from "../account/account-id.ts";
import { nullifierPrefix } from "../note/nullifier.ts";
import { ProtocolError } from "../wire/errors.ts";

/** The lists of a digest, in their order. */
export const DIGEST_LISTS = ["tags", "nullifiers", "accounts"] as const;
const KEY_BYTES = [4, 2, 4];
const COUNTS_BYTES = 12;

export type DigestList = (typeof DIGEST_LISTS)[number];

export type DigestKeys = Record<DigestList, number[]>;

/** The part of a block that its digest is made from. A `VerifiedBlock` has it. */
export interface BlockActivity {
  notes: readonly { tag: number }[];
  nullifiers: readonly Word[];
  transactions: readonly { accountId: AccountId }[];
}

/** The top half of the ID's prefix. Miden takes those bits from a hash, and keeps its flags in the low byte. */
export const accountFingerprint = ({ prefix }: AccountId): number => Number(prefix >> 32n);

/** The same from an ID as `accountIdToHex` writes it. */
export const fingerprintOfHex = (id: string): number => Number.parseInt(id.slice(2, 10), 16);

export function encodeDigest({ notes, nullifiers, transactions }: BlockActivity): Uint8Array {
  const lists = [
    notes.map(({ tag }) => tag),
    nullifiers.map(nullifierPrefix),
    transactions.map(({ accountId }) => accountFingerprint(accountId)),
  ].map((keys) => Uint32Array.from(new Set(keys)).sort());
  const digest = new Uint8Array(lists.reduce((size, keys, i) => size + keys.length * KEY_BYTES[i], COUNTS_BYTES));
  let at = 0;
  const write = (value: number, width: number) => {
    for (let byte = 0; byte < width; byte++) digest[at++] = value >>> (8 * byte);
  };
  for (const keys of lists) write(keys.length, 4);
  for (const [i, keys] of lists.entries()) for (const key of keys) write(key, KEY_BYTES[i]);
  return digest;
}

/** Throws unless the bytes are a digest. One that was cut short or out of order could hide a key from the search. */
export function checkDigest(digest: Uint8Array): Uint8Array {
  if (digest.length !== listAt(digest, DIGEST_LISTS.length))
    throw new ProtocolError("digest", "does not fit its counts");
  for (const [i, width] of KEY_BYTES.entries()) {
    for (let at = listAt(digest, i) + width, end = listAt(digest, i + 1); at < end; at += width) {
      if (uintAt(digest, at, width) <= uintAt(digest, at - width, width)) {
        throw new ProtocolError("digest", `its ${DIGEST_LISTS[i]} do not ascend`);
      }
    }
  }
  return digest;
}

export function digestKeys(digest: Uint8Array): DigestKeys {
  const [tags, nullifiers, accounts] = KEY_BYTES.map((width, i) => {
    const start = listAt(digest, i);
    return Array.from({ length: uintAt(digest, 4 * i, 4) }, (_, n) => uintAt(digest, start + n * width, width));
  });
  return { tags, nullifiers, accounts };
}

/** Whether the digest lists any of `keys`: note tags, nullifier prefixes or account fingerprints, as `list` says. */
export function digestMatches(digest: Uint8Array, list: DigestList, keys: readonly number[]): boolean {
  const i = DIGEST_LISTS.indexOf(list);
  const [count, start, width] = [uintAt(digest, 4 * i, 4), listAt(digest, i), KEY_BYTES[i]];
  if (count === 0) return false;
  return keys.some((key) => {
    for (let low = 0, high = count; low < high; ) {
      const middle = (low + high) >>> 1;
      const found = uintAt(digest, start + middle * width, width);
      if (found === key) return true;
      if (found < key) low = middle + 1;
      else high = middle;
    }
    return false;
  });
}

/** Where list `index` starts, which for the index after the last is where the digest ends. */
function listAt(digest: Uint8Array, index: number): number {
  let at = COUNTS_BYTES;
  for (let i = 0; i < index; i++) at += uintAt(digest, 4 * i, 4) * KEY_BYTES[i];
  return at;
}

function uintAt(bytes: Uint8Array, at: number, width: number): number {
  let value = 0;
  for (let byte = width - 1; byte >= 0; byte--) value = value * 256 + bytes[at + byte];
  return value;
}
