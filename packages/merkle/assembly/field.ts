// Goldilocks arithmetic with lazy reduction. With φ = 2^32 the prime is φ² - φ + 1, so φ² = φ - 1 and φ³ = -1.
//
// An element has two forms here. As a u64 it is any representative, possibly above the prime. As limbs it is a pair of
// signed numbers that stands for lo + hi·φ, in which sums and small multiples need no carries.
//
// Products are Montgomery's, a·b / R with R = 2^64. As R³ = 1, the six that make up x⁷ cancel: nothing is converted.

export const MODULUS: u64 = 0xffff_ffff_0000_0001;

/** Both the mask of a limb and 2^64 mod p. */
export const LOW: u64 = 0xffff_ffff;

// (φ + 1) + (φ - 2)·φ is the prime. 2^27 times that, added to limbs, makes them positive and changes nothing.
const BIAS_LO: i64 = 0x1_0000_0001 << 27;
const BIAS_HI: i64 = 0xffff_fffe << 27;

/** The upper half of the 128-bit product, for which WebAssembly has no instruction. */
// @inline
export function mulHigh(a: u64, b: u64): u64 {
  const first = (a >> 32) * (b & LOW) + (((a & LOW) * (b & LOW)) >> 32);
  const second = (a & LOW) * (b >> 32) + (first & LOW);
  return (a >> 32) * (b >> 32) + (first >> 32) + (second >> 32);
}

/** a·b / R. */
// @inline
export function mul(a: u64, b: u64): u64 {
  return reduce(a * b, mulHigh(a, b));
}

/** a² / R. */
// @inline
export function square(a: u64): u64 {
  const lo = a & LOW;
  const hi = a >> 32;
  return reduce(a * a, hi * hi + ((lo * hi + ((lo * lo) >> 33)) >> 31));
}

/** (low + high·R) / R: subtracts the multiple of the prime that has the same lower half. 1/p is 1 + φ modulo R. */
// @inline
function reduce(low: u64, high: u64): u64 {
  const multiple = low + (low << 32);
  const upper = multiple - (multiple >> 32) - u64(multiple < low);
  const rest = high - upper;
  return select<u64>(rest + MODULUS, rest, high < upper);
}

/** From limbs below 2^58 in magnitude to a u64. */
// @inline
export function fold(lo: i64, hi: i64): u64 {
  const upper = u64(hi + BIAS_HI);
  const top = upper >> 32;
  const small = u64(lo + BIAS_LO) + (top << 32) - top;
  const sum = (upper << 32) + small;
  return select<u64>(sum + LOW, sum, sum < small);
}

// @inline
export function canonical(a: u64): u64 {
  return select<u64>(a - MODULUS, a, a >= MODULUS);
}
