import { MerkleError } from "./errors.ts";

/** The hex methods of ES2026, which are many times faster where a runtime has them. */
interface NativeHex {
  fromHex?(text: string): Uint8Array;
  prototype: { toHex?(this: Uint8Array): string };
}

const DIGITS = "0123456789abcdef";

/** Lower case, without `0x`. */
export function toHex(bytes: Uint8Array): string {
  const native = (Uint8Array as NativeHex).prototype.toHex;
  if (native) return native.call(bytes);
  const ascii = new Uint8Array(2 * bytes.length);
  for (let i = 0; i < bytes.length; i++) {
    ascii[2 * i] = DIGITS.charCodeAt(bytes[i] >> 4);
    ascii[2 * i + 1] = DIGITS.charCodeAt(bytes[i] & 15);
  }
  return new TextDecoder().decode(ascii);
}

/** Takes either case, without `0x`. */
export function fromHex(text: string): Uint8Array {
  try {
    return (Uint8Array as NativeHex).fromHex?.(text) ?? parseHex(text);
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    throw new MerkleError("malformed", "expected pairs of hex digits");
  }
}

function parseHex(text: string): Uint8Array {
  if (text.length % 2 !== 0 || /[^0-9a-fA-F]/.test(text)) throw new SyntaxError();
  const bytes = new Uint8Array(text.length / 2);
  for (let i = 0; i < bytes.length; i++) {
    bytes[i] = (digitValue(text.charCodeAt(2 * i)) << 4) | digitValue(text.charCodeAt(2 * i + 1));
  }
  return bytes;
}

/** In ASCII, letters have bit 6 set and count from 1 in their low four bits. */
function digitValue(code: number): number {
  return (code & 15) + 9 * (code >> 6);
}

export function concat(parts: readonly ArrayLike<number>[]): Uint8Array<ArrayBuffer> {
  let length = 0;
  for (const part of parts) length += part.length;
  const bytes = new Uint8Array(length);
  let offset = 0;
  for (const part of parts) {
    bytes.set(part, offset);
    offset += part.length;
  }
  return bytes;
}

export function equalBytes(a: Uint8Array, b: Uint8Array): boolean {
  return a.length === b.length && compareBytes(a, b) === 0;
}

/** Lexicographic order. Words have another: see `compareWords`. */
export function compareBytes(a: Uint8Array, b: Uint8Array): number {
  const shared = Math.min(a.length, b.length);
  for (let i = 0; i < shared; i++) {
    if (a[i] !== b[i]) return a[i] - b[i];
  }
  return a.length - b.length;
}
