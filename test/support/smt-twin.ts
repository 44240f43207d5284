import * as fc from "fast-check";
import { compareWords, element, isZeroWord, MODULUS, type Word, wordOf, wordToHex, ZERO_WORD } from "#merkle/bytes";
import { hashWords, merge } from "#merkle/hash";
import type { PartialSmtParts, SmtEntry, SmtOpening, SmtWrite } from "#merkle/smt";

/** The sparse Merkle tree read straight from its definition: no pages, and every node hashed anew after a write. */
export class TwinSmt {
  readonly #entries = new Map<string, SmtEntry>();
  /** The non-empty nodes by depth, then by index. */
  #levels: Map<bigint, Word>[] = [];
  root: Word = ZERO_WORD;

  constructor(writes: readonly SmtWrite[] = []) {
    this.apply(writes);
  }

  apply(writes: readonly SmtWrite[]): Word {
    for (const [key, value] of writes) {
      if (isZeroWord(value)) this.#entries.delete(wordToHex(key));
      else this.#entries.set(wordToHex(key), [key, value]);
    }
    let level = new Map<bigint, Word>();
    for (const [key] of this.entries()) {
      level.set(element(key, 3), hashWords(this.#leaf(element(key, 3)).flat(), 0x13af));
    }
    let empty = ZERO_WORD;
    for (let depth = 64; depth > 0; depth--) {
      this.#levels[depth] = level;
      const parents = new Map<bigint, Word>();
      for (const index of level.keys()) {
        parents.set(index / 2n, merge(level.get(index & ~1n) ?? empty, level.get(index | 1n) ?? empty));
      }
      [level, empty] = [parents, merge(empty, empty)];
    }
    this.root = level.get(0n) ?? empty;
    return this.root;
  }

  entries(): SmtEntry[] {
    return [...this.#entries.values()].sort((a, b) => compareWords(a[0], b[0]));
  }

  get(key: Word): Word {
    return this.#entries.get(wordToHex(key))?.[1] ?? ZERO_WORD;
  }

  open(key: Word): SmtOpening {
    const leafIndex = element(key, 3);
    const path = { emptyNodesMask: 0n, siblings: [] as Word[] };
    for (let depth = 64; depth > 0; depth--) {
      const sibling = this.#levels[depth].get((leafIndex >> BigInt(64 - depth)) ^ 1n);
      if (sibling) path.siblings.push(sibling);
      else path.emptyNodesMask |= 1n << BigInt(depth - 1);
    }
    return { path, leafIndex, entries: this.#leaf(leafIndex) };
  }

  /** The opened leaves that have entries, and each non-empty node that is beside an opened path and on none. */
  openKeys(keys: readonly Word[]): PartialSmtParts {
    const opened = [...new Set(keys.toSorted(compareWords).map((key) => element(key, 3)))];
    const beside = (depth: number) => {
      const onPath = new Set(opened.map((index) => index >> BigInt(64 - depth)));
      return [...this.#levels[depth]].filter(([index]) => onPath.has(index ^ 1n) && !onPath.has(index));
    };
    return {
      root: this.root,
      nodeLevels: Array.from({ length: 63 }, (_, i) => ({
        depth: i + 1,
        nodes: beside(i + 1).map(([index, digest]) => ({ index, digest })),
      })).filter(({ nodes }) => nodes.length > 0),
      leaves: opened
        .map((index) => ({ index, entries: this.#leaf(index) }))
        .filter(({ entries }) => entries.length > 0),
      valueOnlyLeaves: beside(64).map(([index, value]) => ({ index, value })),
    };
  }

  #leaf(index: bigint): SmtEntry[] {
    return this.entries().filter(([key]) => element(key, 3) === index);
  }
}

/** A key of the leaf at `index`; `variant` tells the keys of one leaf apart. */
export function keyAt(index: bigint, variant = 0): Word {
  // Word order and byte order disagree about these: the high element falls as the first byte rises.
  return wordOf(variant, 0, 5000 - variant, index);
}

/** Writes that give each key some value. */
export function fill(...keys: Word[]): SmtWrite[] {
  return keys.map((key) => [key, wordOf(1, 2, 3, 4)]);
}

/** A few keys around one leaf: some in it, the others parting from it at any depth. */
const nearbyKeys = fc
  .tuple(
    fc.noBias(fc.bigInt(0n, MODULUS - 1n)),
    fc.array(fc.tuple(fc.integer({ min: 0, max: 64 }), fc.noBias(fc.bigInt(0n, 2n ** 64n - 1n)), fc.nat(2)), {
      minLength: 2,
      maxLength: 8,
    }),
  )
  .map(([center, others]) => [
    keyAt(center),
    keyAt(center, 1),
    ...others.map(([bits, noise, variant]) => keyAt((center ^ BigInt.asUintN(bits, noise)) % MODULUS, variant)),
  ]);

/** Batches of writes over a small pool of keys, so that overwrites, removals and repeats are common. */
export const histories = fc
  .tuple(
    fc.array(nearbyKeys, { minLength: 1, maxLength: 2 }),
    fc.array(fc.array(fc.tuple(fc.noBias(fc.nat(999)), fc.nat(2)), { maxLength: 10 }), { minLength: 1, maxLength: 5 }),
  )
  .map(([groups, batches]) => {
    const keys = groups.flat();
    const write = ([pick, value]: [number, number]): SmtWrite => [keys[pick % keys.length], wordOf(value, 0, 0, 0)];
    return { keys, batches: batches.map((batch) => batch.map(write)) };
  });
