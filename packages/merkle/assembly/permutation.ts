// The Poseidon2 permutation. Lanes stay in limbs (see field.ts) through the linear layers, which are then plain
// additions, and become a u64 only to enter an S-box. The 24 limbs outnumber the registers, so they have fixed addresses.

import { INITIAL, PARTIAL, TERMINAL } from "./constants";
import { canonical, fold, LOW, mul, mulHigh, square } from "./field";

/** Twelve canonical elements: the rate, then the capacity. */
export const STATE = memory.data(96, 16);

const LO = memory.data(96, 16);
const HI = memory.data(96, 16);
const ODD_POWER = memory.data(96, 16);
const EVEN_POWER = memory.data(96, 16);

/** Permutes `STATE` in place. */
export function permute(): void {
  for (let at: usize = 0; at < 96; at += 8) split(at, load<u64>(at, STATE));
  for (let round: usize = 0; round <= 8; round++) {
    mixFull(LO);
    mixFull(HI);
    if (round === 8) break;
    if (round === 4) partialRounds();
    const constants = round < 4 ? INITIAL + 96 * round : TERMINAL + 96 * (round - 4);
    substituteAll(constants);
  }
  for (let at: usize = 0; at < 96; at += 8) store<u64>(at, canonical(join(at)), STATE);
}

// @inline
function split(at: usize, value: u64): void {
  store<u64>(at, value & LOW, LO);
  store<u64>(at, value >> 32, HI);
}

// @inline
function join(at: usize): u64 {
  return fold(load<i64>(at, LO), load<i64>(at, HI));
}

// @inline
function joinWithConstant(at: usize, constant: usize): u64 {
  return fold(load<i64>(at, LO) + i64(load<u32>(constant)), load<i64>(at, HI) + i64(load<u32>(constant, 4)));
}

/** Stores a·b / R unreduced, in limbs below 2^33 in magnitude. 1/R is -φ. */
// @inline
function storeProduct(at: usize, a: u64, b: u64): void {
  const low = a * b;
  const high = mulHigh(a, b);
  store<u64>(at, (high & LOW) + (low >> 32), LO);
  store<u64>(at, (high >> 32) - (low & LOW) - (low >> 32), HI);
}

/** Adds a round constant to one lane and raises it to the 7th power. */
// @inline
function substitute(at: usize, constant: usize): void {
  const x = joinWithConstant(at, constant);
  const x2 = square(x);
  storeProduct(at, mul(x2, x), square(x2));
}

/** The same for every lane, a step at a time: one S-box is a long chain, and short ones let the processor overlap lanes. */
function substituteAll(constants: usize): void {
  for (let at: usize = 0; at < 96; at += 8) store<u64>(at, joinWithConstant(at, constants + at), ODD_POWER);
  for (let at: usize = 0; at < 96; at += 8) store<u64>(at, square(load<u64>(at, ODD_POWER)), EVEN_POWER);
  for (let at: usize = 0; at < 96; at += 8) {
    const x2 = load<u64>(at, EVEN_POWER);
    store<u64>(at, mul(x2, load<u64>(at, ODD_POWER)), ODD_POWER);
    store<u64>(at, square(x2), EVEN_POWER);
  }
  for (let at: usize = 0; at < 96; at += 8) storeProduct(at, load<u64>(at, ODD_POWER), load<u64>(at, EVEN_POWER));
}

/** Each block of four times circulant(2, 3, 1, 1); then each lane gains the sum of its column. Grows limbs 28-fold. */
// @inline
function mixFull(limbs: usize): void {
  mixBlock(limbs);
  mixBlock(limbs + 32);
  mixBlock(limbs + 64);
  mixColumn(limbs);
  mixColumn(limbs + 8);
  mixColumn(limbs + 16);
  mixColumn(limbs + 24);
}

// @inline
function mixBlock(at: usize): void {
  const a = load<i64>(at);
  const b = load<i64>(at, 8);
  const c = load<i64>(at, 16);
  const d = load<i64>(at, 24);
  const sum = a + b + c + d;
  store<i64>(at, sum + a + 2 * b);
  store<i64>(at, sum + b + 2 * c, 8);
  store<i64>(at, sum + c + 2 * d, 16);
  store<i64>(at, sum + d + 2 * a, 24);
}

// @inline
function mixColumn(at: usize): void {
  const a = load<i64>(at);
  const b = load<i64>(at, 32);
  const c = load<i64>(at, 64);
  const sum = a + b + c;
  store<i64>(at, a + sum);
  store<i64>(at, b + sum, 32);
  store<i64>(at, c + sum, 64);
}

/** Limbs enter below 2^38 and a round grows them at most 16-fold, so a carry every fourth round keeps `fold` exact. */
function partialRounds(): void {
  for (let round: usize = 0; round < 22; round++) {
    substitute(0, PARTIAL + 8 * round);
    mixPartial();
    if ((round & 3) === 3) for (let at: usize = 8; at < 96; at += 8) split(at, join(at));
  }
}

/** Each lane times its entry of the diagonal, plus the sum of all lanes. */
// @inline
function mixPartial(): void {
  const lo = total(LO);
  const hi = total(HI);
  multiply(0, -2, lo, hi);
  multiply(8, 1, lo, hi);
  multiply(16, 2, lo, hi);
  divide(24, 2, lo, hi);
  multiply(32, 3, lo, hi);
  multiply(40, 4, lo, hi);
  divide(48, -2, lo, hi);
  multiply(56, -3, lo, hi);
  multiply(64, -4, lo, hi);
  divide(72, 4, lo, hi);
  divide(80, -4, lo, hi);
  divide(88, 8, lo, hi);
}

/** Lane 0 comes last, so the other additions need not wait for its S-box. */
// @inline
function total(limbs: usize): i64 {
  return sumOfFour(limbs + 64) + sumOfFour(limbs + 32) + sumOfFour(limbs);
}

// @inline
function sumOfFour(at: usize): i64 {
  return load<i64>(at, 24) + load<i64>(at, 16) + load<i64>(at, 8) + load<i64>(at);
}

// @inline
function multiply(at: usize, factor: i64, addLo: i64, addHi: i64): void {
  store<i64>(at, addLo + factor * load<i64>(at, LO), LO);
  store<i64>(at, addHi + factor * load<i64>(at, HI), HI);
}

/** Divides by ±2^k. Bits shifted out of `hi` fall into `lo`; those out of `lo` come back through 1/φ = 1 - φ. */
// @inline
function divide(at: usize, divisor: i64, addLo: i64, addHi: i64): void {
  const k = ctz(divisor);
  const lo = load<i64>(at, LO);
  const hi = load<i64>(at, HI);
  const outOfLo = (lo << (32 - k)) & LOW;
  const outOfHi = (hi << (32 - k)) & LOW;
  const newLo = (lo >> k) + outOfHi + outOfLo;
  const newHi = (hi >> k) - outOfLo;
  store<i64>(at, divisor < 0 ? addLo - newLo : addLo + newLo, LO);
  store<i64>(at, divisor < 0 ? addHi - newHi : addHi + newHi, HI);
}
