// Account states, which never change once made, and the patch that leads from one to a later one.

import type { MessageInitShape } from "@bufbuild/protobuf";
import { compareWords, isZeroWord, type Word, wordToHex } from "#merkle/bytes";
import { hashWords } from "#merkle/hash";
import { Smt } from "#merkle/smt";
import {
  type AccountId,
  type AccountPatch,
  accountCommitment,
  codeCommitment,
  compareSlotIds,
  isPublicAccount,
  type SlotId,
  slotId,
  storageCommitment,
} from "#protocol/account";
import {
  type AccountCode,
  AccountPatchVersion,
  type AccountUpdateDetailsSchema,
  type StorageSlotPatchSchema,
} from "#protocol/messages";
import { accountCode } from "./program.ts";
import { accountIdMessage, type Entry, toWord, type WordLike, wordMessage } from "./values.ts";

/** Entries to write to a map. `recreate` starts it afresh. */
type MapSpec = { map: readonly Entry[]; recreate?: boolean };

/** A value, a map's entries, or null to remove the slot. To change a slot's kind, remove it in an earlier block. */
export type SlotSpec = WordLike | MapSpec | null;

/** A change to an account. An account or a slot that does not exist yet is created. */
export interface AccountSpec {
  account: AccountId;
  /** From `fungible` and `nonFungible`. These are the new balances, not differences. */
  vault?: readonly Entry[];
  /** By name, such as "demo::counter". */
  slots?: Readonly<Record<string, SlotSpec>>;
  /** Real code, or a number: accounts with the same one have the same code. A new account starts with 0. */
  code?: Code;
  /** By default one more than before. */
  nonce?: bigint;
  /** The new commitment of a private account whose state is not known. */
  commitment?: Word;
}

type Code = number | AccountCode;

const messageOf = (code: Code) => (typeof code === "number" ? accountCode(code).message : code);

/** A vault or a storage map. */
export interface Contents {
  root: Word;
  /** By raw key or asset ID, in Word order. */
  entries: [key: Word, value: Word][];
  /** Keyed by the hashes of those. For expected proofs; do not update it. */
  tree: Smt;
}

export interface SlotState {
  name: string;
  id: SlotId;
  /** A map's root, or the plain value. */
  value: Word;
  map?: Contents;
}

export interface AccountState {
  id: AccountId;
  nonce: bigint;
  commitment: Word;
  storageCommitment: Word;
  codeCommitment: Word;
  code: Code;
  vault: Contents;
  /** In the order of the storage header. */
  slots: SlotState[];
}

export function changeAccount(before: AccountState | undefined, spec: AccountSpec): AccountState {
  const byName = new Map(before?.slots.map((slot) => [slot.name, slot]));
  for (const [name, change] of Object.entries(spec.slots ?? {})) {
    if (change === null) {
      if (!byName.delete(name)) throw new Error(`there is no slot ${name} to remove`);
    } else if (isMapSpec(change)) {
      const map = write(change.recreate ? undefined : byName.get(name)?.map, change.map);
      byName.set(name, { name, id: slotId(name), value: map.root, map });
    } else {
      byName.set(name, { name, id: slotId(name), value: toWord(change) });
    }
  }
  const slots = [...byName.values()].sort((a, b) => compareSlotIds(a.id, b.id));
  const vault = write(before?.vault, spec.vault ?? []);
  const code = spec.code ?? before?.code ?? 0;
  const header = {
    id: spec.account,
    nonce: spec.nonce ?? (before?.nonce ?? 0n) + 1n,
    storageCommitment: storageCommitment(slots.map(({ id, value, map }) => ({ id, value, isMap: map !== undefined }))),
    codeCommitment:
      code === before?.code
        ? before.codeCommitment
        : codeCommitment(messageOf(code).procedureRoots.map(({ encoded }) => encoded)),
  };
  const commitment = spec.commitment ?? accountCommitment({ ...header, vaultRoot: vault.root });
  return { ...header, commitment, code, vault, slots };
}

/** The change that a real update makes. A public account's patch may not lead to the commitment that it claims. */
export function specOfUpdate(account: AccountId, commitment: Word, patch: AccountPatch | undefined): AccountSpec {
  if (!patch) return { account, commitment };
  const slots = patch.slots.map((slot): [string, SlotSpec] => {
    if (slot.op === "remove") return [slot.name, null];
    return [slot.name, slot.kind === "value" ? slot.value : { map: slot.entries, recreate: slot.op === "create" }];
  });
  return {
    account,
    nonce: patch.nonce,
    code: patch.code?.message,
    vault: patch.vault,
    slots: Object.fromEntries(slots),
  };
}

/** Copies what it changes, so its cost grows with the size of the vault or map. */
function write(before: Contents | undefined, changes: readonly Entry[]): Contents {
  if (before && changes.length === 0) return before;
  const tree = before?.tree.clone() ?? new Smt();
  const root = tree.update(changes.map(([key, value]) => [hashWords([toWord(key)]), toWord(value)]));
  const entries = lastWrites([...(before?.entries ?? []), ...changes]).filter(([, value]) => !isZeroWord(value));
  return { root, entries, tree };
}

/** The last value of each key, in key order. */
function lastWrites(writes: readonly Entry[]): [Word, Word][] {
  const last = new Map<string, [Word, Word]>();
  for (const [key, value] of writes) last.set(wordToHex(toWord(key)), [toWord(key), toWord(value)]);
  return [...last.values()].sort((a, b) => compareWords(a[0], b[0]));
}

function isMapSpec(spec: SlotSpec): spec is MapSpec {
  return typeof spec === "object" && spec !== null && !(spec instanceof Uint8Array);
}

/** One patch for all of a block's `changes` to an account. It repeats writes that changed nothing, as a real one may. */
export function updateDetails(
  before: AccountState | undefined,
  after: AccountState,
  changes: readonly AccountSpec[],
): MessageInitShape<typeof AccountUpdateDetailsSchema> {
  if (!isPublicAccount(after.id)) return { update: { case: "private", value: {} } };

  const names = [...new Set(changes.flatMap(({ slots = {} }) => Object.keys(slots)))];
  const slots = names
    .sort((a, b) => compareSlotIds(slotId(a), slotId(b)))
    .flatMap((slotName) => {
      const [from, to] = [before, after].map((state) => state?.slots.find(({ name }) => name === slotName));
      const specs = changes.map((change) => change.slots?.[slotName]).filter((spec) => spec !== undefined);
      return from || to ? [{ slotName, patch: slotPatch(from, to, specs) }] : [];
    });
  const vault = before ? lastWrites(changes.flatMap((change) => change.vault ?? [])) : after.vault.entries;
  const patch = {
    version: AccountPatchVersion.V1,
    accountId: accountIdMessage(after.id),
    storage: { slots },
    vault: { entries: vault.map(([id, value]) => ({ assetId: wordMessage(id), value: wordMessage(value) })) },
    code: before?.code === after.code ? {} : { code: messageOf(after.code) },
    finalNonce: { value: after.nonce },
  };
  return { update: { case: "public", value: patch } };
}

function slotPatch(
  before: SlotState | undefined,
  after: SlotState | undefined,
  specs: SlotSpec[],
): MessageInitShape<typeof StorageSlotPatchSchema>["patch"] {
  if (!after) {
    const removal = { operation: { case: "remove" as const, value: {} } };
    return before?.map ? { case: "map", value: removal } : { case: "value", value: removal };
  }
  if (before && !before.map !== !after.map) throw new Error(`a node refuses a block that changes ${after.name}'s kind`);
  const replaces = (spec: SlotSpec) => spec === null || (isMapSpec(spec) && spec.recreate);
  const operation = !before || specs.some(replaces) ? "create" : "update";
  if (!after.map) return { case: "value", value: { operation: { case: operation, value: wordMessage(after.value) } } };

  const writes = operation === "create" ? after.map.entries : lastWrites(specs.filter(isMapSpec).flatMap((s) => s.map));
  const entries = writes.map(([key, value]) => ({ key: wordMessage(key), value: wordMessage(value) }));
  return { case: "map", value: { operation: { case: operation, value: { entries } } } };
}
