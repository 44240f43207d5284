/**
 * - `malformed`: the input has the wrong shape, whatever its hashes are.
 * - `root-mismatch`: the input is well formed but hashes to another root.
 * - `out-of-range`: a position, depth or count that the tree does not have.
 * - `not-covered`: the tree has it, but this partial view does not.
 */
export type MerkleErrorCode = "malformed" | "root-mismatch" | "out-of-range" | "not-covered";

export class MerkleError extends Error {
  override name = "MerkleError";
  readonly code: MerkleErrorCode;

  constructor(code: MerkleErrorCode, message: string) {
    super(message);
    this.code = code;
  }
}

/** Well-formed input that hashes to `actual` where `expected` was trusted. */
export class RootMismatchError extends MerkleError {
  override name = "RootMismatchError";
  readonly expected: Uint8Array;
  readonly actual: Uint8Array;

  constructor(expected: Uint8Array, actual: Uint8Array) {
    super("root-mismatch", `expected root ${hex(expected)}, computed ${hex(actual)}`);
    this.expected = expected;
    this.actual = actual;
  }
}

// `toHex` would do, but bytes.ts imports this file.
function hex(root: Uint8Array): string {
  return `0x${Array.from(root, (byte) => byte.toString(16).padStart(2, "0")).join("")}`;
}
