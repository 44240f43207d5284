// Note scripts and account code: MAST forests in which procedure n is `push.n drop`.

import { compareWords, concat, type Word, wordOf, ZERO_WORD } from "#merkle/bytes";
import { hashWords } from "#merkle/hash";
import { wordMessage } from "./values.ts";

const PUSH = 91;
const DROP = 41;
const BASIC_BLOCK = 3n << 60n;
/** The magic, the flag for a forest without digests, and version 0.0.4. */
const HEADER = [0x4d, 0x41, 0x53, 0x54, 2, 0, 0, 4];

/** `padding` adds about that many bytes of advice, which the script's root does not bind. */
export function noteScript(variant: number, padding: number) {
  return { root: procedureRoot(variant), message: { entrypoint: 0, mast: { encoded: forest([variant], padding) } } };
}

export function accountCode(variant: number, padding = 0) {
  const procedures = [0, 1, 2].map((i) => 3 * variant + i);
  const [auth, ...others] = procedures.map(procedureRoot);
  const roots = [auth, ...others.sort(compareWords)];
  return { roots, message: { mast: { encoded: forest(procedures, padding) }, procedureRoots: roots.map(wordMessage) } };
}

/** One batch: a group with both operations, then the pushed value. */
function procedureRoot(n: number): Word {
  return hashWords([wordOf(PUSH | (DROP << 7), n, 0, 0), ZERO_WORD]);
}

function forest(procedures: number[], padding: number): Uint8Array {
  // Two operations; then one batch, whose first group holds both, and which is not padded.
  const blocks = procedures.map((n) => [count(2), [PUSH], uint(n, 8), [DROP], uint(1, 4), uint(2, 4), [0]].flat());
  const nodes = blocks.flatMap((block, i) => uint(BASIC_BLOCK | BigInt(i * block.length), 8));
  const roots = [count(procedures.length), ...procedures.map((_, i) => uint(i, 4))].flat();
  const data = blocks.flat();
  const felts = Math.ceil(padding / 8);
  const advice = felts === 0 ? count(0) : [...count(1), ...ZERO_WORD, ...count(felts)];
  const head = [HEADER, count(procedures.length), count(0), roots, count(data.length), data, nodes, advice].flat();
  return concat([Uint8Array.from(head), new Uint8Array(8 * felts).fill(1)]);
}

function uint(value: number | bigint, bytes: number): number[] {
  return Array.from({ length: bytes }, (_, i) => Number((BigInt(value) >> BigInt(8 * i)) & 0xffn));
}

/** Miden's variable-length count: the lowest set bit says how many bytes there are. */
function count(value: number): number[] {
  const bytes = Math.ceil(value.toString(2).length / 7);
  return uint((2 * value + 1) * 2 ** (bytes - 1), bytes);
}
