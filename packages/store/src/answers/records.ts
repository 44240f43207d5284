// A verified block as the records that the range calls return. Each is a ready-made field of its call's answer.

import { create, toBinary } from "@bufbuild/protobuf";
import { compareBytes, isZeroWord, toHex, type Word } from "#merkle/bytes";
import { accountIdToHex, assetIdFromWord } from "#protocol/account";
import type { VerifiedBlock } from "#protocol/block";
import {
  AccountStorageDetails_AccountStorageMapDetails_AllMapEntries_StorageMapEntrySchema,
  AccountStorageDetails_AccountStorageMapDetails_AllMapEntriesSchema,
  AccountVaultDetailsSchema,
  AccountVaultUpdateSchema,
  AssetIdSchema,
  AssetSchema,
  ConsumedNoteRefSchema,
  StorageMapUpdateSchema,
  SyncAccountStorageMapsResponseSchema,
  SyncAccountVaultResponseSchema,
  SyncNullifiersResponse_NullifierUpdateSchema,
  SyncNullifiersResponseSchema,
  SyncTransactionsResponseSchema,
  TransactionHeaderSchema,
  TransactionRecordSchema,
} from "#protocol/messages";
import { nullifierPrefix } from "#protocol/note";
import type { SyncRecords } from "../format/block-body.ts";
import { inclusionProofOf, noteSyncRecord } from "./notes.ts";
import { noteId, word } from "./values.ts";
import { encode, fixed32, knownFields, NOTHING, nested, numbersOf, string } from "./wire.ts";

const NULLIFIERS_RESPONSE = numbersOf(SyncNullifiersResponseSchema);
const NULLIFIER_UPDATE = numbersOf(SyncNullifiersResponse_NullifierUpdateSchema);
const TRANSACTIONS_RESPONSE = numbersOf(SyncTransactionsResponseSchema);
const TRANSACTION_RECORD = numbersOf(TransactionRecordSchema);
const CONSUMED_NOTE = numbersOf(ConsumedNoteRefSchema);
const ASSET = numbersOf(AssetSchema);
const VAULT_DETAILS = numbersOf(AccountVaultDetailsSchema);
const VAULT_RESPONSE = numbersOf(SyncAccountVaultResponseSchema);
const VAULT_UPDATE = numbersOf(AccountVaultUpdateSchema);
const MAP_ENTRIES = numbersOf(AccountStorageDetails_AccountStorageMapDetails_AllMapEntriesSchema);
const MAP_ENTRY = numbersOf(AccountStorageDetails_AccountStorageMapDetails_AllMapEntries_StorageMapEntrySchema);
const MAPS_RESPONSE = numbersOf(SyncAccountStorageMapsResponseSchema);
const MAP_UPDATE = numbersOf(StorageMapUpdateSchema);

/** `publicNoteOf` gives the ID of the public note that has a nullifier, given in hex, if the chain has had one. */
export function syncRecordsOf(
  block: VerifiedBlock,
  publicNoteOf: (nullifier: string) => Word | undefined,
): SyncRecords {
  const { blockNum } = block;
  const proofs = new Map<string, Uint8Array>();
  const notes = block.notes.map((note) => {
    const record = noteSyncRecord(blockNum, note);
    proofs.set(toHex(note.id), inclusionProofOf(record));
    return { key: note.tag, record };
  });

  const nullifiers = block.nullifiers.map((nullifier) => {
    const fields = [word(NULLIFIER_UPDATE.nullifier, nullifier), fixed32(NULLIFIER_UPDATE.blockNum, blockNum)];
    return { key: nullifierPrefix(nullifier), record: encode([nested(NULLIFIERS_RESPONSE.nullifiers, fields)]) };
  });

  // The node orders a block's transactions by the bytes of their IDs.
  const transactions = block.transactions
    .toSorted((a, b) => compareBytes(a.id, b.id))
    .map(({ accountId, header, outputNoteIds }) => {
      const fields = [
        fixed32(TRANSACTION_RECORD.blockNum, blockNum),
        nested(TRANSACTION_RECORD.header, [knownFields(TransactionHeaderSchema, header)]),
      ];
      for (const id of outputNoteIds) {
        // A note that was consumed in its own block is not in the note tree, so it has no proof.
        const proof = proofs.get(toHex(id));
        if (proof) fields.push(nested(TRANSACTION_RECORD.outputNoteProofs, [proof]));
      }
      for (const nullifier of authenticatedInputs(header)) {
        const id = publicNoteOf(toHex(nullifier));
        if (!id) continue;
        const consumed = [word(CONSUMED_NOTE.nullifier, nullifier), noteId(CONSUMED_NOTE.noteId, id)];
        fields.push(nested(TRANSACTION_RECORD.consumedNoteRefs, consumed));
      }
      return { key: accountIdToHex(accountId), record: encode([nested(TRANSACTIONS_RESPONSE.transactions, fields)]) };
    });
  return { notes, nullifiers, transactions };
}

/** The nullifiers of the inputs that carry no header: those for which a TransactionRecord names the note. */
export function authenticatedInputs(header: VerifiedBlock["transactions"][number]["header"]): Word[] {
  return header.inputNotes.flatMap(({ nullifier, header }) => (nullifier && !header ? [nullifier.encoded] : []));
}

/** One write to a vault or a map, as GetAccount lists it (nothing, for a removal) and as a sync call reports it. */
export interface EntryFragments {
  listed: Uint8Array;
  synced: Uint8Array;
}

export function vaultFragments(blockNum: number, assetId: Word, value: Word): EntryFragments {
  const id = () => toBinary(AssetIdSchema, create(AssetIdSchema, assetIdFromWord(assetId)));
  const asset = isZeroWord(value) ? undefined : [nested(ASSET.assetId, [id()]), word(ASSET.value, value)];
  const update = [
    word(VAULT_UPDATE.vaultKey, assetId),
    asset ? nested(VAULT_UPDATE.asset, asset) : NOTHING,
    fixed32(VAULT_UPDATE.blockNum, blockNum),
  ];
  return {
    listed: asset ? encode([nested(VAULT_DETAILS.assets, asset)]) : NOTHING,
    synced: encode([nested(VAULT_RESPONSE.updates, update)]),
  };
}

export function mapFragments(blockNum: number, slotName: string, key: Word, value: Word): EntryFragments {
  const entry = [word(MAP_ENTRY.key, key), word(MAP_ENTRY.value, value)];
  const update = [
    fixed32(MAP_UPDATE.blockNum, blockNum),
    string(MAP_UPDATE.slotName, slotName),
    word(MAP_UPDATE.key, key),
    word(MAP_UPDATE.value, value),
  ];
  return {
    listed: isZeroWord(value) ? NOTHING : encode([nested(MAP_ENTRIES.entries, entry)]),
    synced: encode([nested(MAPS_RESPONSE.updates, update)]),
  };
}
