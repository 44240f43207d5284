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
