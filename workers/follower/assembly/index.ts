// ECDSA on secp256k1 for keys whose multiples are in a table. ../src/signature-tables.ts calls this, and says when.
//
// A table of a point Q has a row for each byte of a scalar. Row i holds d·256^i·Q for d from 1 to 255, each as the forms
// of x and y. So u·Q is a sum of at most 32 entries, with no doubling. All inputs are public, so nothing here needs to
// take constant time.

import {
  byteOf,
  copy,
  fromBytes,
  invert,
  isZero,
  MODULUS_BYTES,
  mul,
  NUMBER_BYTES,
  ONE_AT,
  R_AT,
  sub,
} from "./modular";

export { byteOf, fromBytes, invert, mul, NEGATED_INVERSE_AT, NUMBER_BYTES, ONE_AT, R_AT, sub } from "./modular";

/** The modulus of coordinates, and that of scalars, which is the number of points. */
export const FIELD = memory.data(i32(MODULUS_BYTES), 4);
export const ORDER = memory.data(i32(MODULUS_BYTES), 4);
/** The digest, r and s. */
export const INPUT = memory.data(96, 4);

const ENTRIES: usize = 255;
const POINT_BYTES: usize = 2 * NUMBER_BYTES;
export const ROW_BYTES: usize = ENTRIES * POINT_BYTES;

// The sum so far, in Jacobian coordinates: it is the point (X / Z², Y / Z³).
const X = memory.data(i32(NUMBER_BYTES), 4);
const Y = memory.data(i32(NUMBER_BYTES), 4);
const Z = memory.data(i32(NUMBER_BYTES), 4);
let isEmpty = true;

const A = memory.data(i32(NUMBER_BYTES), 4);
const B = memory.data(i32(NUMBER_BYTES), 4);
const C = memory.data(i32(NUMBER_BYTES), 4);
const D = memory.data(i32(NUMBER_BYTES), 4);
const SCALAR = memory.data(i32(NUMBER_BYTES), 4);
const INVERSE = memory.data(i32(NUMBER_BYTES), 4);
/** While a row is filled: for each entry its Z, and the product of the Zs before it. */
const DENOMINATORS = memory.data(i32(ROW_BYTES), 4);

/**
 * Whether the signature in INPUT is shown to be valid, given r and s from 1 to the order less 1. False proves nothing:
 * it is also the result where a sum meets a case that `add` lacks, or where x is r plus the order.
 */
export function proves(generatorTable: usize, keyTable: usize): bool {
  fromBytes(SCALAR, INPUT + 64);
  mul(INVERSE, SCALAR, ORDER + R_AT, ORDER);
  invert(INVERSE, INVERSE, ORDER);

  // The point (digest / s)·G + (r / s)·Q. A plain number times a form is a plain number.
  isEmpty = true;
  fromBytes(SCALAR, INPUT);
  mul(SCALAR, SCALAR, INVERSE, ORDER);
  addMultiple(generatorTable, SCALAR);
  fromBytes(SCALAR, INPUT + 32);
  mul(SCALAR, SCALAR, INVERSE, ORDER);
  addMultiple(keyTable, SCALAR);
  if (isEmpty || isZero(Z)) return false;

  // Its x is r if X is r·Z², which needs no inversion.
  fromBytes(A, INPUT + 32);
  mul(A, A, FIELD + R_AT, FIELD);
  mul(A, A, Z, FIELD);
  mul(A, A, Z, FIELD);
  sub(A, A, X, FIELD);
  return isZero(A);
}

/** Fills a row whose first two entries the caller has written. One inversion serves them all. */
export function fillRow(row: usize): void {
  isEmpty = true;
  add(row + POINT_BYTES);
  copy(INVERSE, FIELD + ONE_AT);
  for (let at: usize = 2 * POINT_BYTES; at < ROW_BYTES; at += POINT_BYTES) {
    add(row);
    copy(row + at, X);
    copy(row + at + NUMBER_BYTES, Y);
    copy(DENOMINATORS + at, Z);
    copy(DENOMINATORS + at + NUMBER_BYTES, INVERSE);
    mul(INVERSE, INVERSE, Z, FIELD);
  }
  invert(INVERSE, INVERSE, FIELD);
  for (let at = ROW_BYTES - POINT_BYTES; at >= 2 * POINT_BYTES; at -= POINT_BYTES) {
    // A is 1/Z of this entry, and INVERSE goes on as that of the product of the earlier ones.
    mul(A, INVERSE, DENOMINATORS + at + NUMBER_BYTES, FIELD);
    mul(INVERSE, INVERSE, DENOMINATORS + at, FIELD);
    mul(B, A, A, FIELD);
    mul(row + at, row + at, B, FIELD);
    mul(B, B, A, FIELD);
    mul(row + at + NUMBER_BYTES, row + at + NUMBER_BYTES, B, FIELD);
  }
}

function addMultiple(table: usize, scalar: usize): void {
  for (let byte: usize = 0; byte < 32; byte++) {
    const digit = byteOf(scalar, byte);
    if (digit > 0) add(table + byte * ROW_BYTES + (digit - 1) * POINT_BYTES);
  }
}

/**
 * Adds a table's entry to the sum. The formula does not hold if the two have the same x. Z is then zero, and since each
 * later addition multiplies Z, it stays zero.
 */
function add(point: usize): void {
  if (isEmpty) {
    copy(X, point);
    copy(Y, point + NUMBER_BYTES);
    copy(Z, FIELD + ONE_AT);
    isEmpty = false;
    return;
  }
  // A and B become the differences in x and in y, on the scale of the sum.
  mul(C, Z, Z, FIELD);
  mul(A, point, C, FIELD);
  sub(A, A, X, FIELD);
  mul(C, C, Z, FIELD);
  mul(B, point + NUMBER_BYTES, C, FIELD);
  sub(B, B, Y, FIELD);
  mul(Z, Z, A, FIELD);

  // With C = X·A² and D = A³, the new X is B² - D - 2C, and the new Y is B·(C - new X) - Y·D.
  mul(D, A, A, FIELD);
  mul(C, X, D, FIELD);
  mul(D, D, A, FIELD);
  mul(X, B, B, FIELD);
  sub(X, X, D, FIELD);
  sub(X, X, C, FIELD);
  sub(X, X, C, FIELD);
  sub(C, C, X, FIELD);
  mul(C, C, B, FIELD);
  mul(Y, Y, D, FIELD);
  sub(Y, C, Y, FIELD);
}
