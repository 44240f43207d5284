// Poseidon2 read straight from its definition, in BigInt. Only the round constants are shared with the real one.

import { readFileSync } from "node:fs";

export const P = 2n ** 64n - 2n ** 32n + 1n;

const DIAGONAL = [
  0xfffffffeffffffffn,
  0x0000000000000001n,
  0x0000000000000002n,
  0x7fffffff80000001n,
  0x0000000000000003n,
  0x0000000000000004n,
  0x7fffffff80000000n,
  0xfffffffefffffffen,
  0xfffffffefffffffdn,
  0xbfffffff40000001n,
  0x3fffffffc0000000n,
  0xdfffffff20000001n,
];
const CIRCULANT = [2n, 3n, 1n, 1n];

const source = readFileSync(new URL("../assembly/constants.ts", import.meta.url), "utf8");
const ROUND_CONSTANTS = Array.from(source.matchAll(/0x\w{16}/g), ([digits]) => BigInt(digits));

const sum = (values: bigint[]) => values.reduce((a, b) => a + b) % P;

function mixFull(state: bigint[]): bigint[] {
  const blocks = state.map((_, i) => sum(CIRCULANT.map((factor, j) => factor * state[i - (i % 4) + ((i + j) % 4)])));
  return blocks.map((lane, i) => sum([lane, ...blocks.filter((_, j) => j % 4 === i % 4)]));
}

export function twinPermute(input: bigint[]): bigint[] {
  let next = 0;
  const substitute = (lane: bigint) => (lane + ROUND_CONSTANTS[next++]) ** 7n % P;
  let state = mixFull(input);
  for (let round = 0; round < 30; round++) {
    if (round < 4 || round >= 26) {
      state = mixFull(state.map(substitute));
    } else {
      state[0] = substitute(state[0]);
      const total = sum(state);
      state = state.map((lane, i) => (lane * DIAGONAL[i] + total) % P);
    }
  }
  return state;
}

export function twinHash(elements: bigint[], domain = 0n): bigint[] {
  let state = [0n, 0n, 0n, 0n, 0n, 0n, 0n, 0n, BigInt(elements.length % 8), domain, 0n, 0n];
  if (elements.length === 0 && domain !== 0n) state = twinPermute(state.with(10, 1n));
  for (let at = 0; at < elements.length; at += 8) {
    state = twinPermute(state.map((lane, i) => (i < 8 ? (elements.at(at + i) ?? 0n) : lane)));
  }
  return state.slice(0, 4);
}
