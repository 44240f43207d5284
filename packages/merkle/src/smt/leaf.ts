import { equalBytes } from "../bytes/bytes.ts";
import { MerkleError } from "../bytes/errors.ts";
import { checkWord, compareWords, element, isZeroWord, type Word, ZERO_WORD } from "../bytes/word.ts";
import { hashWords } from "../hash/hash.ts";

/** A key and its value. A leaf holds the entries whose keys share element 3, in Word order; no value is zero. */
export type SmtEntry = [key: Word, value: Word];

/** A key and the value that it shall have; zero removes the key. */
export type SmtWrite = readonly [key: Word, value: Word];

/** miden-crypto's `MAX_LEAF_ENTRIES`. */
export const MAX_LEAF_ENTRIES = 1024;

/** It keeps a leaf's hash apart from an inner node's (`merkle/smt/full/leaf.rs` in the crate miden-crypto). */
const LEAF_DOMAIN = 0x13af;

export function leafIndexOf(key: Word): bigint {
  checkWord(key, "key");
  return element(key, 3);
}

export function hashLeaf(entries: readonly SmtEntry[]): Word {
  return entries.length === 0 ? ZERO_WORD : hashWords(entries.flat(), LEAF_DOMAIN);
}

/** The value of `key` among `entries`; zero if it is absent. */
export function valueIn(entries: readonly SmtEntry[], key: Word): Word {
  return entries.find((entry) => equalBytes(entry[0], key))?.[1] ?? ZERO_WORD;
}

/** The writes in key order, with only the last one of each key. */
export function sortWrites(writes: Iterable<SmtWrite>): SmtWrite[] {
  const sorted = [...writes];
  for (const [key, value] of sorted) {
    checkWord(key, "key");
    checkWord(value, "value");
  }
  sorted.sort((a, b) => compareWords(a[0], b[0]));
  return sorted.filter(([key], i) => i === sorted.length - 1 || !equalBytes(key, sorted[i + 1][0]));
}

/** Merges writes from `sortWrites` into sorted entries. Returns `entries` itself if nothing changes. */
export function applyWrites(entries: SmtEntry[], writes: readonly SmtWrite[]): SmtEntry[] {
  const merged: SmtEntry[] = [];
  let next = 0;
  let changed = false;
  for (const [key, value] of writes) {
    while (next < entries.length && compareWords(entries[next][0], key) < 0) merged.push(entries[next++]);
    const before = next < entries.length && equalBytes(entries[next][0], key) ? entries[next++][1] : ZERO_WORD;
    changed ||= !equalBytes(before, value);
    if (!isZeroWord(value)) merged.push([key, value]);
  }
  return changed ? merged.concat(entries.slice(next)) : entries;
}

/** Refuses entries that the leaf at `index` could not hold. */
export function checkLeaf(index: bigint, entries: readonly SmtEntry[]): void {
  const malformed = (reason: string) => new MerkleError("malformed", `leaf ${index} ${reason}`);
  if (entries.length > MAX_LEAF_ENTRIES) {
    throw malformed(`has ${entries.length} entries; the limit is ${MAX_LEAF_ENTRIES}`);
  }
  entries.forEach(([key, value], i) => {
    if (leafIndexOf(key) !== index) throw malformed(`holds a key of leaf ${leafIndexOf(key)}`);
    if (i > 0 && compareWords(entries[i - 1][0], key) >= 0) throw malformed("has unsorted or repeated keys");
    checkWord(value, "value");
    if (isZeroWord(value)) throw malformed("holds a zero value");
  });
}
