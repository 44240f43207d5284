// A verified block as the fragments that answers are made of. Field numbers are those of rpc.proto.
import { create, type DescMessage, type MessageShape, toBinary } from "@bufbuild/protobuf";
import { compareBytes, isZeroWord, toHex, type Word } from "#merkle/bytes";
import { accountIdToHex, assetIdFromWord, readAccountId } from "#protocol/account";
import type { VerifiedBlock } from "#protocol/block";
import { AssetIdSchema, NoteDetailsSchema, TransactionHeaderSchema } from "#protocol/messages";
import { nullifierPrefix } from "#protocol/note";
import type { SyncRecords } from "../format/block-object.ts";
import {
  accountId,
  encode,
  fixed32,
  lengthOf,
  NOTHING,
  nested,
  type Piece,
  sparsePath,
  string,
  varint,
  word,
} from "./wire.ts";

type Note = VerifiedBlock["notes"][number];

const NOTE_VERSION = 1;

/** What is stored is encoded again from the known fields, so bytes that no check has seen are left behind. */
export const knownFields = <Schema extends DescMessage>(schema: Schema, message: MessageShape<Schema>): Uint8Array =>
  toBinary(schema, message, { writeUnknownFields: false });

/** `publicNoteOf` gives the ID of the public note that has a nullifier, given in hex, if the chain has had one. */
export function syncRecordsOf(
  block: VerifiedBlock,
  publicNoteOf: (nullifier: string) => Word | undefined,
): SyncRecords {
  const { blockNum } = block;
  const proofs = new Map<string, Uint8Array>();
  const notes = block.notes.map((note) => {
    const proof = inclusionProof(blockNum, note);
    const record = encode([nested(3, [syncMetadata(note), nested(2, proof)])]);
    proofs.set(toHex(note.id), record.subarray(record.length - lengthOf(proof)));
    return { key: note.tag, record };
  });

  const nullifiers = block.nullifiers.map((nullifier) => ({
    key: nullifierPrefix(nullifier),
    record: encode([nested(2, [word(1, nullifier), fixed32(2, blockNum)])]),
  }));

  // The node orders a block's transactions by the bytes of their IDs.
  const transactions = block.transactions
    .toSorted((a, b) => compareBytes(a.id, b.id))
    .map(({ accountId: account, header, outputNoteIds }) => {
      const fields = [fixed32(1, blockNum), nested(2, [knownFields(TransactionHeaderSchema, header)])];
      for (const id of outputNoteIds) {
        const proof = proofs.get(toHex(id));
        if (proof) fields.push(nested(3, [proof]));
      }
      for (const nullifier of authenticatedInputs(header)) {
        const id = publicNoteOf(toHex(nullifier));
        if (id) fields.push(nested(4, [word(1, nullifier), nested(2, [word(1, id)])]));
      }
      return { key: accountIdToHex(account), record: encode([nested(2, fields)]) };
    });
  return { notes, nullifiers, transactions };
}

/** The nullifiers of the inputs that carry no header: those for which a TransactionRecord names the note. */
export function authenticatedInputs(header: VerifiedBlock["transactions"][number]["header"]): Word[] {
  return header.inputNotes.flatMap(({ nullifier, header }) => (nullifier && !header ? [nullifier.encoded] : []));
}

function inclusionProof(blockNum: number, note: Note): Piece[] {
  return [
    nested(1, [word(1, note.id)]),
    nested(2, [fixed32(1, blockNum)]),
    varint(3, note.index),
    sparsePath(4, note.path),
  ];
}

function syncMetadata(note: Note): Piece {
  const { sender, noteType, tag } = note.metadata;
  const attachments = note.attachments.map((attachment, i) =>
    nested(4, [
      fixed32(1, attachment.scheme),
      attachment.words.length === 1 ? word(2, attachment.words[0].encoded) : word(3, note.attachmentCommitments[i]),
    ]),
  );
  const id = readAccountId(sender, "sender");
  return nested(1, [accountId(1, id), varint(2, noteType), fixed32(3, tag), ...attachments, varint(5, NOTE_VERSION)]);
}

/** The Note message that GetNotesById returns. A private note has no details. */
export function noteBody(note: Note): Uint8Array {
  const { sender, noteType, tag } = note.metadata;
  const id = readAccountId(sender, "sender");
  const attachments = note.attachments.map(({ scheme, words: content }) =>
    nested(1, [varint(1, scheme), ...content.map(({ encoded }) => word(2, encoded))]),
  );
  return encode([
    nested(1, [varint(1, NOTE_VERSION), accountId(2, id), varint(3, noteType), fixed32(4, tag)]),
    note.public ? nested(2, [knownFields(NoteDetailsSchema, note.public.details)]) : NOTHING,
    nested(3, attachments),
  ]);
}

/** One write to a vault or a map, as GetAccount lists it (nothing, for a removal) and as a sync call reports it. */
export interface EntryFragments {
  listed: Uint8Array;
  synced: Uint8Array;
}

export function vaultFragments(blockNum: number, assetId: Word, value: Word): EntryFragments {
  const id = () => toBinary(AssetIdSchema, create(AssetIdSchema, assetIdFromWord(assetId)));
  const listed = isZeroWord(value) ? NOTHING : encode([nested(2, [nested(1, [id()]), word(2, value)])]);
  // The asset is field 2 of both AccountVaultDetails and AccountVaultUpdate.
  return { listed, synced: encode([nested(2, [word(1, assetId), listed, fixed32(3, blockNum)])]) };
}

export function mapFragments(blockNum: number, slotName: string, key: Word, value: Word): EntryFragments {
  return {
    listed: isZeroWord(value) ? NOTHING : encode([nested(1, [word(1, key), word(2, value)])]),
    synced: encode([nested(2, [fixed32(1, blockNum), string(2, slotName), word(3, key), word(4, value)])]),
  };
}
