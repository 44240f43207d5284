import { MerkleError } from "#merkle/bytes";
import { ProofError } from "#protocol/downloads";
import { messageOf, ProtocolError, UnknownVersionError } from "#protocol/wire";

/**
 * Each code implies a next step.
 * - `invalid-argument`: mend the call.
 * - `not-found`: the account, slot or note that the call needs is not there at the client's block.
 * - `not-synced`: call `sync()`, then try again.
 * - `unreachable`: the server is down, busy or slow. Try later.
 * - `stale`: the server's tip is older than `maxAge`, or lower than one seen before. Check the clock, or try later.
 * - `refused`: the server will not answer this. Check the URL and the token. Or a page forbids WebAssembly.
 * - `wrong-chain`: the server or the store has another chain than the one that was pinned. Check all three.
 * - `invalid-answer`: an answer failed verification. Use another server.
 * - `upgrade-needed`: the chain or the store has a format that only a later release reads.
 * - `store-failed`: the store could not be read or written. It is as it was.
 */
export type ClientErrorCode =
  | "invalid-argument"
  | "not-found"
  | "not-synced"
  | "unreachable"
  | "stale"
  | "refused"
  | "wrong-chain"
  | "invalid-answer"
  | "upgrade-needed"
  | "store-failed";

export class ClientError extends Error {
  override name = "ClientError";
  readonly code: ClientErrorCode;
  /** The seconds that the server asked to be left alone for. */
  readonly retryAfter?: number;

  constructor(code: ClientErrorCode, message: string, options: { cause?: unknown; retryAfter?: number } = {}) {
    super(message, options);
    this.code = code;
    this.retryAfter = options.retryAfter;
  }
}

export const lie = (reason: string, cause?: unknown): ClientError =>
  new ClientError("invalid-answer", `the server's answer is invalid: ${reason}`, { cause });

/** The `cause` of the error for an answer with too many bytes or values. Asking for less may help. */
export const TOO_LARGE = "too large";

export { messageOf };

/** The lower layers throw only about what a server sent. Anything else, such as an abort, passes unchanged. */
export function typed(error: unknown): unknown {
  if (!(error instanceof ProtocolError || error instanceof MerkleError || error instanceof ProofError)) return error;
  const isNewer =
    error instanceof UnknownVersionError || (error instanceof ProofError && error.code === "unknown-version");
  return isNewer ? new ClientError("upgrade-needed", error.message, { cause: error }) : lie(error.message, error);
}

/** Says what a proof was about, which the Merkle library cannot know. */
export function proving<T>(what: string, check: () => T): T {
  try {
    return check();
  } catch (error) {
    throw error instanceof MerkleError ? lie(`${what}: ${error.message}`, error) : error;
  }
}
