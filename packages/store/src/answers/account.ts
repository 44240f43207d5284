// The answer of GetAccount. A parameter of bytes is a message or a field as it was stored.

import { create, toBinary } from "@bufbuild/protobuf";
import { fromHex, type Word } from "#merkle/bytes";
import type { SparsePath } from "#merkle/smt";
import type { AccountId } from "#protocol/account";
import {
  AccountHeaderSchema,
  AccountStorageDetails_AccountStorageMapDetails_PartialStorageMapSchema,
  AccountStorageDetails_AccountStorageMapDetailsSchema,
  AccountStorageDetailsSchema,
  AccountStorageHeader_StorageSlotSchema,
  AccountStorageHeaderSchema,
  AccountVaultDetails_PartialVaultSchema,
  AccountVaultDetailsSchema,
  AccountVersion,
  AccountWitnessSchema,
  type AssetId,
  AssetIdSchema,
  GetAccountResponse_AccountDetailsSchema,
  GetAccountResponseSchema,
} from "#protocol/messages";
import type { AccountRecord } from "../format/account-record.ts";
import { accountId, blockNumber, sparsePath, word, words } from "./values.ts";
import { flag, NOTHING, nested, numbersOf, optional, type Piece, string, varint } from "./wire.ts";

const RESPONSE = numbersOf(GetAccountResponseSchema);
const DETAILS = numbersOf(GetAccountResponse_AccountDetailsSchema);
const WITNESS = numbersOf(AccountWitnessSchema);
const HEADER = numbersOf(AccountHeaderSchema);
const STORAGE = numbersOf(AccountStorageDetailsSchema);
const STORAGE_HEADER = numbersOf(AccountStorageHeaderSchema);
const SLOT = numbersOf(AccountStorageHeader_StorageSlotSchema);
const MAP = numbersOf(AccountStorageDetails_AccountStorageMapDetailsSchema);
const PARTIAL_MAP = numbersOf(AccountStorageDetails_AccountStorageMapDetails_PartialStorageMapSchema);
const VAULT = numbersOf(AccountVaultDetailsSchema);
const PARTIAL_VAULT = numbersOf(AccountVaultDetails_PartialVaultSchema);

/** What an answer shows of a vault or a map: every entry, some keys with their proof, or that it is too large. */
type TreeContent<Key> =
  { entries: readonly Uint8Array[] } | { keys: readonly Key[]; partialSmt: Uint8Array } | "too-many";

/** The fields of an AccountWitness. */
export const accountWitness = (witness: { id: AccountId; commitment: Word; path: SparsePath }): Piece[] => [
  accountId(WITNESS.witnessId, witness.id),
  word(WITNESS.commitment, witness.commitment),
  sparsePath(WITNESS.path, witness.path),
];

/** The two headers that all details open with, as an AccountHeader's and an AccountStorageHeader's fields. */
export function accountHeaders(id: AccountId, record: AccountRecord): { header: Piece[]; storageHeader: Piece[] } {
  const header = [
    varint(HEADER.version, AccountVersion.V1),
    accountId(HEADER.accountId, id),
    word(HEADER.vaultRoot, fromHex(record.vault.root)),
    word(HEADER.storageCommitment, fromHex(record.storageCommitment)),
    word(HEADER.codeCommitment, fromHex(record.codeCommitment)),
    // A nonce can be past 2^53, which `varint` cannot take.
    Number.isSafeInteger(Number(record.nonce))
      ? varint(HEADER.nonce, Number(record.nonce))
      : toBinary(AccountHeaderSchema, create(AccountHeaderSchema, { nonce: BigInt(record.nonce) })),
  ];
  const storageHeader = record.slots.map((slot) =>
    nested(STORAGE_HEADER.slots, [
      string(SLOT.slotName, slot.name),
      "map" in slot ? word(SLOT.mapRoot, fromHex(slot.map.root)) : word(SLOT.value, fromHex(slot.value)),
    ]),
  );
  return { header, storageHeader };
}

/** The fields of an AccountVaultDetails. */
export function vaultDetails(content: TreeContent<AssetId>): readonly Piece[] {
  if (content === "too-many") return [flag(VAULT.tooManyAssets)];
  if ("entries" in content) return content.entries;
  const ids = content.keys.map((id) => nested(PARTIAL_VAULT.assetIds, [toBinary(AssetIdSchema, id)]));
  return [nested(VAULT.partialVault, [...ids, nested(PARTIAL_VAULT.partialSmt, [content.partialSmt])])];
}

/** One map's field of an AccountStorageDetails. */
export const mapDetails = (slotName: string, content: TreeContent<Word>): Piece =>
  nested(STORAGE.mapDetails, [string(MAP.slotName, slotName), mapResult(content)]);

function mapResult(content: TreeContent<Word>): Piece {
  if (content === "too-many") return flag(MAP.tooManyEntries);
  if ("entries" in content) return nested(MAP.allEntries, content.entries);
  const proof = nested(PARTIAL_MAP.partialSmt, [content.partialSmt]);
  return nested(MAP.partialMap, [...words(PARTIAL_MAP.mapKeys, content.keys), proof]);
}

/** The parts come from `accountHeaders`, `mapDetails` and `vaultDetails`. */
interface AccountDetails {
  header: readonly Piece[];
  storageHeader: readonly Piece[];
  maps: readonly Piece[];
  /** The AccountCode message. */
  code?: Uint8Array;
  vault: readonly Piece[];
}

export function getAccountResponse(answer: {
  blockNum: number;
  witness: readonly Piece[];
  details?: AccountDetails;
}): Piece[] {
  const { blockNum, witness, details } = answer;
  return [
    blockNumber(RESPONSE.blockNum, blockNum),
    nested(RESPONSE.witness, witness),
    details ? nested(RESPONSE.details, detailsFields(details)) : NOTHING,
  ];
}

const detailsFields = ({ header, storageHeader, maps, code, vault }: AccountDetails): Piece[] => [
  nested(DETAILS.header, header),
  nested(DETAILS.storageDetails, [nested(STORAGE.header, storageHeader), ...maps]),
  optional(DETAILS.code, code),
  nested(DETAILS.vaultDetails, vault),
];
