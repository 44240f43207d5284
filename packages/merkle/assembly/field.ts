// Goldilocks arithmetic with lazy reduction. With φ = 2^32 the prime is φ² - φ + 1, so φ² = φ - 1 and φ³ = -1.
//
// An element has two forms here. As a u64 it is any representative, possibly above the prime. As limbs it is a pair of
// signed numbers that stands for lo + hi·φ, in which sums and small multiples need no carries.

export const MODULUS: u64 = 0xffff_ffff_0000_0001;

/** Both the mask of a limb and 2^64 mod p. */
export const LOW: u64 = 0xffff_ffff;

// (φ + 1) + (φ - 2)·φ is the prime. 2^27 times that, added to limbs, makes them positive and changes nothing.
const BIAS_LO: i64 = 0x1_0000_0001 << 27;
const BIAS_HI: i64 = 0xffff_fffe << 27;

/** The upper half of the 128-bit product, for which WebAssembly has no instruction. */
@inline
export function mulHigh(a: u64, b: u64): u64 {
  const first = (a >> 32) * (b & LOW) + (((a & LOW) * (b & LOW)) >> 32);
  const second = (a & LOW) * (b >> 32) + (first & LOW);
  return (a >> 32) * (b >> 32) + (first >> 32) + (second >> 32);
}

@inline
export function mul(a: u64, b: u64): u64 {
  return reduce(a * b, mulHigh(a, b));
}

@inline
export function square(a: u64): u64 {
  const lo = a & LOW;
  const hi = a >> 32;
  return reduce(a * a, hi * hi + ((lo * hi + ((lo * lo) >> 33)) >> 31));
}

/** low + high·φ², as a u64. */
@inline
export function reduce(low: u64, high: u64): u64 {
  const top = high >> 32;
  let rest = low - top;
  // A borrow comes once in 2^32 times, so this branch is predicted; the carry below is a coin toss.
  if (low < top) rest -= LOW;
  return add(rest, (high << 32) - (high & LOW));
}

/** From limbs below 2^58 in magnitude to a u64. */
@inline
export function fold(lo: i64, hi: i64): u64 {
  const upper = u64(hi + BIAS_HI);
  const top = upper >> 32;
  return add(upper << 32, u64(lo + BIAS_LO) + (top << 32) - top);
}

@inline
export function canonical(a: u64): u64 {
  return a >= MODULUS ? a - MODULUS : a;
}

/** `b` is below the prime, so making up for a carry cannot carry again. */
@inline
function add(a: u64, b: u64): u64 {
  const sum = a + b;
  return sum + u64(u32(-i32(sum < b)));
}
