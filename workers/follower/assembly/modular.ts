// Arithmetic modulo an odd number m of 256 bits. One set of functions serves both of secp256k1's moduli.
//
// A number is nine limbs of 29 bits, lowest first, each in a u32. Every argument is an address, and `out` may be that of
// an input. Inputs and results are below m, so two numbers are equal exactly if their limbs are.
//
// Products are Montgomery's, a·b / R with R = 2^261. A number x is therefore kept as x·R, which is called its form.

const LIMB_BITS: u64 = 29;
const LIMB_MASK: u64 = (1 << LIMB_BITS) - 1;
export const NUMBER_BYTES: usize = 36;

// A modulus is its limbs, then the forms of 1 and of R, then -1/m modulo 2^29. The caller writes all four.
export const ONE_AT: usize = NUMBER_BYTES;
export const R_AT: usize = 2 * NUMBER_BYTES;
export const NEGATED_INVERSE_AT: usize = 3 * NUMBER_BYTES;
export const MODULUS_BYTES: usize = 4 * NUMBER_BYTES;

const POWER = memory.data(i32(NUMBER_BYTES), 4);

// @inline
function limb(number: usize, index: usize): u64 {
  return u64(load<u32>(number + 4 * index));
}

/**
 * a·b / R. Here `a` may be any number below 2^256.
 *
 * Each round adds a limb of `a` times `b`, and the multiple of m that clears the lowest limb, and then drops that limb.
 * A column gathers at most 18 products of 58 bits and one carry, so it fits a u64 without being carried on the way.
 */
export function mul(out: usize, a: usize, b: usize, m: usize): void {
  let t0: u64 = 0;
  let t1: u64 = 0;
  let t2: u64 = 0;
  let t3: u64 = 0;
  let t4: u64 = 0;
  let t5: u64 = 0;
  let t6: u64 = 0;
  let t7: u64 = 0;
  for (let i: usize = 0; i < 9; i++) {
    const x = limb(a, i);
    const low = t0 + x * limb(b, 0);
    const q = (low * limb(m + NEGATED_INVERSE_AT, 0)) & LIMB_MASK;
    t0 = t1 + x * limb(b, 1) + q * limb(m, 1) + ((low + q * limb(m, 0)) >> LIMB_BITS);
    t1 = t2 + x * limb(b, 2) + q * limb(m, 2);
    t2 = t3 + x * limb(b, 3) + q * limb(m, 3);
    t3 = t4 + x * limb(b, 4) + q * limb(m, 4);
    t4 = t5 + x * limb(b, 5) + q * limb(m, 5);
    t5 = t6 + x * limb(b, 6) + q * limb(m, 6);
    t6 = t7 + x * limb(b, 7) + q * limb(m, 7);
    t7 = x * limb(b, 8) + q * limb(m, 8);
  }
  let carry = putLimb(out, 0, t0);
  carry = putLimb(out, 1, t1 + carry);
  carry = putLimb(out, 2, t2 + carry);
  carry = putLimb(out, 3, t3 + carry);
  carry = putLimb(out, 4, t4 + carry);
  carry = putLimb(out, 5, t5 + carry);
  carry = putLimb(out, 6, t6 + carry);
  carry = putLimb(out, 7, t7 + carry);
  putLimb(out, 8, carry);
  // The result is below a·b / R + m, and so below 2m.
  if (!isBelow(out, m)) addTimes(out, out, m, -1);
}

export function sub(out: usize, a: usize, b: usize, m: usize): void {
  if (addTimes(out, a, b, -1) < 0) addTimes(out, out, m, 1);
}

/** From the form of x to that of 1/x, as x^(m - 2), for a prime m. Zero stays zero. */
export function invert(out: usize, a: usize, m: usize): void {
  copy(POWER, m + ONE_AT);
  for (let bit: i32 = 255; bit >= 0; bit--) {
    const index = usize(bit / i32(LIMB_BITS));
    // The lowest limb of each of the two moduli is over 2, so this borrows nothing.
    const exponent = limb(m, index) - (index === 0 ? 2 : 0);
    mul(POWER, POWER, POWER, m);
    if ((exponent >> (u64(bit) % LIMB_BITS)) & 1) mul(POWER, POWER, a, m);
  }
  copy(out, POWER);
}

/** Reads 32 big-endian bytes. The result can be m or more. */
export function fromBytes(out: usize, bytes: usize): void {
  let pending: u64 = 0;
  let bits: u64 = 0;
  let index: usize = 0;
  for (let at: usize = 32; at > 0; at--) {
    pending |= u64(load<u8>(bytes + at - 1)) << bits;
    bits += 8;
    if (bits < LIMB_BITS) continue;
    pending = putLimb(out, index++, pending);
    bits -= LIMB_BITS;
  }
  putLimb(out, index, pending);
}

/** Byte 0 is the lowest. */
export function byteOf(number: usize, byte: usize): usize {
  const bit = 8 * u64(byte);
  const index = usize(bit / LIMB_BITS);
  const above = index < 8 ? limb(number, index + 1) << LIMB_BITS : 0;
  return usize(((limb(number, index) | above) >> (bit % LIMB_BITS)) & 255);
}

export function isBelow(a: usize, b: usize): bool {
  let index: usize = 8;
  while (index > 0 && limb(a, index) === limb(b, index)) index--;
  return limb(a, index) < limb(b, index);
}

export function isZero(a: usize): bool {
  let bits: u64 = 0;
  for (let i: usize = 0; i < 9; i++) bits |= limb(a, i);
  return bits === 0;
}

export function copy(out: usize, a: usize): void {
  for (let at: usize = 0; at < NUMBER_BYTES; at += 4) store<u32>(out + at, load<u32>(a + at));
}

/** a + sign·b modulo R. It returns the carry out of the top limb, which is -1 for a negative result. */
function addTimes(out: usize, a: usize, b: usize, sign: i64): i64 {
  let carry: i64 = 0;
  for (let i: usize = 0; i < 9; i++) {
    const sum = i64(limb(a, i)) + sign * i64(limb(b, i)) + carry;
    putLimb(out, i, u64(sum));
    carry = sum >> i64(LIMB_BITS);
  }
  return carry;
}

/** Stores the low 29 bits, and returns the rest. */
// @inline
function putLimb(out: usize, index: usize, value: u64): u64 {
  store<u32>(out + 4 * index, u32(value & LIMB_MASK));
  return value >> LIMB_BITS;
}
