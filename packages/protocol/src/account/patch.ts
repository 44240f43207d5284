// A patch is what a block says has changed in a public account. The rules for its form are those of `account/patch/` in
// the crate miden-protocol.

import type { Word } from "#merkle/bytes";
import type {
  AccountCode,
  AccountPatch as AccountPatchMessage,
  AccountStoragePatch,
  AccountVaultPatch,
  StorageMapPatch,
  StorageSlotPatch,
  StorageValuePatch,
} from "../gen/account_pb.ts";
import { ProtocolError } from "../wire/errors.ts";
import { checkCount, checkDistinct, checkVersion, readFelt, readWord, required } from "../wire/fields.ts";
import { MAX_STORAGE_SLOTS } from "../wire/limits.ts";
import type { SlotId } from "./account.ts";
import { type AccountId, readAccountId } from "./account-id.ts";
import { readAssetIdWord, readAssetValue } from "./asset.ts";
import { readCode } from "./code.ts";
import { checkSlotName, slotId } from "./slot.ts";

type SlotChange =
  | { kind: "value"; op: "create" | "update"; value: Word }
  | { kind: "map"; op: "create" | "update"; entries: [rawKey: Word, value: Word][] }
  | { kind: "value" | "map"; op: "remove" };

export type SlotPatch = { name: string; id: SlotId } & SlotChange;

/** New absolute values, with the zero Word for a removal. No key, asset or slot appears twice. */
export interface AccountPatch {
  accountId: AccountId;
  /** Absent only if the patch is empty. */
  nonce?: bigint;
  code?: { commitment: Word; message: AccountCode };
  vault: [assetId: Word, value: Word][];
  slots: SlotPatch[];
}

/** Checks that a patch is well formed. Whether it is true shows only when it is applied. */
export function readPatch(message: AccountPatchMessage | undefined, path: string): AccountPatch {
  const fields = required(message, path);
  checkVersion(fields.version, `${path}.version`);
  const { code } = required(fields.code, `${path}.code`);
  const patch: AccountPatch = {
    accountId: readAccountId(fields.accountId, `${path}.account_id`),
    nonce: fields.finalNonce && readFelt(fields.finalNonce, `${path}.final_nonce`),
    code: code && { commitment: readCode(code, `${path}.code.code`), message: code },
    vault: readVault(required(fields.vault, `${path}.vault`), `${path}.vault.entries`),
    slots: readSlots(required(fields.storage, `${path}.storage`), `${path}.storage.slots`),
  };
  if (patch.nonce === 0n) throw new ProtocolError(`${path}.final_nonce`, "cannot be zero");
  if (patch.nonce === 1n && !code) throw new ProtocolError(`${path}.code`, "must come with an account's first nonce");
  if (patch.nonce === undefined && (code || patch.vault.length > 0 || patch.slots.length > 0)) {
    throw new ProtocolError(`${path}.final_nonce`, "is missing, though the patch changes the account");
  }
  return patch;
}

function readVault(vault: AccountVaultPatch, path: string): [Word, Word][] {
  const entries = vault.entries.map((entry, i): [Word, Word] => {
    const assetId = readAssetIdWord(entry.assetId, `${path}[${i}].asset_id`);
    return [assetId, readAssetValue(assetId, entry.value, `${path}[${i}].value`)];
  });
  checkDistinct(keysOf(entries), path, "asset");
  return entries;
}

function readSlots({ slots }: AccountStoragePatch, path: string): SlotPatch[] {
  checkCount(slots.length, MAX_STORAGE_SLOTS, path);
  const names = new Set<string>();
  return slots.map((slot, i) => {
    const name = slot.slotName;
    checkSlotName(name, `${path}[${i}].slot_name`);
    if (names.has(name)) throw new ProtocolError(path, `slot ${name} appears twice`);
    names.add(name);
    return { name, id: slotId(name), ...readChange(slot, `${path}[${i}]`) };
  });
}

function readChange({ patch }: StorageSlotPatch, path: string): SlotChange {
  if (patch.case === "value") return readValueChange(patch.value, `${path}.value`);
  if (patch.case === "map") return readMapChange(patch.value, `${path}.map`);
  throw new ProtocolError(`${path}.patch`, "is missing");
}

function readValueChange({ operation }: StorageValuePatch, path: string): SlotChange {
  if (operation.case === undefined) throw new ProtocolError(`${path}.operation`, "is missing");
  if (operation.case === "remove") return { kind: "value", op: "remove" };
  return { kind: "value", op: operation.case, value: readWord(operation.value, `${path}.${operation.case}`) };
}

function readMapChange({ operation }: StorageMapPatch, path: string): SlotChange {
  if (operation.case === undefined) throw new ProtocolError(`${path}.operation`, "is missing");
  if (operation.case === "remove") return { kind: "map", op: "remove" };
  const entriesPath = `${path}.${operation.case}.entries`;
  const entries = operation.value.entries.map(({ key, value }, i): [Word, Word] => [
    readWord(key, `${entriesPath}[${i}].key`),
    readWord(value, `${entriesPath}[${i}].value`),
  ]);
  if (operation.case === "update" && entries.length === 0) throw new ProtocolError(entriesPath, "is empty");
  checkDistinct(keysOf(entries), entriesPath, "key");
  return { kind: "map", op: operation.case, entries };
}

function keysOf(entries: readonly [Word, Word][]): Word[] {
  return entries.map(([key]) => key);
}
