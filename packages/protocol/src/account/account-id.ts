// An account's ID, and its place in the account tree. The sources are `account/account_id/v1/mod.rs` and
// `block/account_tree/` in the crate miden-protocol.

import { element, type Word, wordOf } from "#merkle/bytes";
import type { AccountId as AccountIdMessage } from "../gen/account_pb.ts";
import { ProtocolError, UnknownVersionError } from "../wire/errors.ts";
import { readFelt, required } from "../wire/fields.ts";

/** Two field elements. The prefix alone is unique on a chain; its low byte holds the version and flags. */
export interface AccountId {
  prefix: bigint;
  suffix: bigint;
}

export function readAccountId(message: AccountIdMessage | undefined, path: string): AccountId {
  const { version, $unknown } = required(message, path);
  // A later version would be a new member of the oneof, which this schema decodes as an unknown field.
  if (version.case === undefined && $unknown?.length) throw new UnknownVersionError(path, $unknown[0].no);
  const { prefix, suffix } = required(version.value, `${path}.v1`);
  return checkAccountId(
    { prefix: readFelt(prefix, `${path}.v1.prefix`), suffix: readFelt(suffix, `${path}.v1.suffix`) },
    path,
  );
}

/** Throws unless the bits that every ID must have are right. */
export function checkAccountId(id: AccountId, path: string): AccountId {
  if (id.suffix >> 63n !== 0n) throw new ProtocolError(path, "the top bit of an account ID's suffix must be zero");
  if ((id.suffix & 0xffn) !== 0n) throw new ProtocolError(path, "the low byte of an account ID's suffix must be zero");
  const version = id.prefix & 0xfn;
  if (version !== 1n) throw new ProtocolError(path, `an account ID's prefix must hold version 1, not ${version}`);
  return id;
}

/** `0x` and 30 digits: the suffix's last byte, always zero, is dropped. */
export function accountIdToHex({ prefix, suffix }: AccountId): string {
  return `0x${prefix.toString(16).padStart(16, "0")}${(suffix >> 8n).toString(16).padStart(14, "0")}`;
}

/** The inverse of `accountIdToHex`. */
export function accountIdOf(hex: string): AccountId {
  return { prefix: BigInt(hex.slice(0, 18)), suffix: BigInt(`0x${hex.slice(18)}00`) };
}

export function isPublicAccount({ prefix }: AccountId): boolean {
  return (prefix & 0x10n) !== 0n;
}

/** The prefix is the leaf index, so each account has a leaf to itself. */
export function accountTreeKey({ prefix, suffix }: AccountId): Word {
  return wordOf(0, 0, suffix, prefix);
}

export function accountIdOfTreeKey(key: Word): AccountId {
  return { prefix: element(key, 3), suffix: element(key, 2) };
}
