// An account's commitment. It covers the ID, the nonce, the root of the vault (its assets), the storage slots and the
// code. The sources are `account/header.rs`, `account/storage/header.rs` and `account/code/mod.rs` in the crate
// miden-protocol.

import { type Word, wordOf } from "#merkle/bytes";
import { hashWords } from "#merkle/hash";
import type { AccountHeader as AccountHeaderMessage } from "../gen/account_pb.ts";
import { checkVersion, readFelt, readWord, required } from "../wire/fields.ts";
import { type AccountId, readAccountId } from "./account-id.ts";

export type SlotId = readonly [suffix: bigint, prefix: bigint];

export interface StorageSlot {
  id: SlotId;
  isMap: boolean;
  /** For a map, its root. */
  value: Word;
}

export interface AccountHeader {
  id: AccountId;
  nonce: bigint;
  vaultRoot: Word;
  storageCommitment: Word;
  codeCommitment: Word;
}

export function compareSlotIds(a: SlotId, b: SlotId): number {
  const difference = a[1] === b[1] ? a[0] - b[0] : a[1] - b[1];
  return Math.sign(Number(difference));
}

/** What stands for a slot's type and name in the storage commitment, before its value. */
export function slotWord({ id, isMap }: Omit<StorageSlot, "value">): Word {
  return wordOf(0, isMap ? 1 : 0, id[0], id[1]);
}

/** The slots must be sorted by `compareSlotIds`. */
export function storageCommitment(slots: readonly StorageSlot[]): Word {
  return hashWords(slots.flatMap((slot) => [slotWord(slot), slot.value]));
}

export function codeCommitment(procedureRoots: readonly Word[]): Word {
  return hashWords(procedureRoots);
}

/** The first of the four Words that an account's commitment hashes. It starts with the version. */
export function nonceWord({ nonce, id }: AccountHeader): Word {
  return wordOf(1, nonce, id.suffix, id.prefix);
}

/** The account's value in the account tree. */
export function accountCommitment(header: AccountHeader): Word {
  return hashWords([nonceWord(header), header.vaultRoot, header.storageCommitment, header.codeCommitment]);
}

export function readAccountHeader(message: AccountHeaderMessage | undefined, path: string): AccountHeader {
  const header = required(message, path);
  checkVersion(header.version, `${path}.version`);
  return {
    id: readAccountId(header.accountId, `${path}.account_id`),
    nonce: readFelt({ value: header.nonce }, `${path}.nonce`),
    vaultRoot: readWord(header.vaultRoot, `${path}.vault_root`),
    storageCommitment: readWord(header.storageCommitment, `${path}.storage_commitment`),
    codeCommitment: readWord(header.codeCommitment, `${path}.code_commitment`),
  };
}
