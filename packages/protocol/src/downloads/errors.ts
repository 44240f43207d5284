import { MerkleError } from "#merkle/bytes";
import { ProtocolError } from "../wire/errors.ts";

/**
 * - `malformed`: the bytes are not a file of the expected kind, whatever its hashes are.
 * - `unknown-version`: a later release wrote the file.
 * - `other-chain`: it starts from another genesis.
 * - `signature`: the validators in force did not sign a header.
 * - `handover`: its own headers contradict its list of validator changes.
 * - `root-mismatch`: something in it is not what a signed header commits to.
 */
export type ProofErrorCode =
  "malformed" | "unknown-version" | "other-chain" | "signature" | "handover" | "root-mismatch";

/** A download that does not decode or does not verify. The message is a clause, fit to follow a colon. */
export class ProofError extends Error {
  override name = "ProofError";
  readonly code: ProofErrorCode;

  constructor(code: ProofErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

/** Runs a check of a lower layer, and reports its failure as `claim`. */
export function checking<T>(code: ProofErrorCode, claim: string, check: () => T): T {
  try {
    return check();
  } catch (cause) {
    if (!(cause instanceof MerkleError || cause instanceof ProtocolError)) throw cause;
    throw new ProofError(code, `${claim} (${cause.message})`, { cause });
  }
}
