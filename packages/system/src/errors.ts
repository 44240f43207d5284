import { plainReason } from "#protocol/input";

/** A failure that the user can mend. Its message is one sentence, printed without a stack. */
export class UserError extends Error {
  override name = "UserError";
}

/** A command line that makes no sense. It exits with 2, where other failures exit with 1. */
export class UsageError extends UserError {
  override name = "UsageError";
}

const REASONS = new Map([
  ["EACCES", "permission denied"],
  ["EADDRNOTAVAIL", "no such address on this machine"],
  ["EAI_AGAIN", "the host name did not resolve"],
  ["EBUSY", "it is in use, or is mounted by itself and so cannot be replaced"],
  ["ECONNREFUSED", "connection refused"],
  ["ECONNRESET", "the connection was dropped"],
  ["EDQUOT", "the disk quota is used up"],
  ["EEXIST", "a file of that name is in the way"],
  ["EISDIR", "it is a folder"],
  ["ENOENT", "no such file or folder"],
  ["ENOSPC", "the disk is full"],
  ["ENOTDIR", "part of the path is not a folder"],
  ["ENOTFOUND", "the host name did not resolve"],
  ["EPROTO", "the TLS handshake failed"],
  ["EROFS", "the file system is read-only"],
  ["ETIMEDOUT", "the connection timed out"],
  ["UND_ERR_CONNECT_TIMEOUT", "the connection timed out"],
  ["UND_ERR_SOCKET", "the connection was dropped"],
]);

/** The system's code for an error, such as `ENOENT`. */
export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && "code" in error && typeof error.code === "string" ? error.code : undefined;
}

/** Why something failed, as a clause to end a sentence with. */
export function reasonOf(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  // `fetch` and aborted requests wrap the failure that matters.
  const wrapper = error.name === "AbortError" || error instanceof TypeError;
  if (wrapper && error.cause) return reasonOf(error.cause);
  if (error.name === "TimeoutError") return "no answer in time";
  const text = "rawMessage" in error ? String(error.rawMessage) : error.message;
  // A port without TLS has the code of any failed handshake, so the text is looked at first.
  const plain = plainReason(text);
  return plain === text ? (REASONS.get(codeOf(error) ?? "") ?? text) : plain;
}
