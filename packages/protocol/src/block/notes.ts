// The notes of a block's body, and how they and its nullifiers follow from its transactions. A note that one block both
// creates and consumes is *erased*: it shows in the transactions, but has no leaf in the note tree and leaves no
// nullifier. The sources are `block/note_tree.rs` and `batch/note_tracker.rs` in the crate miden-protocol.

import { compareWords, equalBytes, toHex, type Word } from "#merkle/bytes";
import { buildSparseTree, type SparsePath } from "#merkle/smt";
import type { BlockBody, OutputNoteBatch } from "../gen/block_pb.ts";
import type { NoteAttachment, NoteDetails, Note as NoteMessage } from "../gen/note_pb.ts";
import type { OutputNote, PrivateOutputNote } from "../gen/transaction_pb.ts";
import { readNote } from "../note/note.ts";
import {
  type MetadataFields,
  type NoteHeader,
  readAttachments,
  readMetadata,
  readNoteHeader,
} from "../note/note-header.ts";
import { ProtocolError } from "../wire/errors.ts";
import { checkDistinct, expectWord, required } from "../wire/fields.ts";
import { MAX_NOTES_PER_BATCH, NOTE_TREE_DEPTH } from "../wire/limits.ts";
import type { Transaction } from "./transaction.ts";

interface BodyNote
  extends Pick<NoteHeader, "id" | "tag" | "detailsCommitment" | "metadataWord" | "attachmentsCommitment"> {
  metadata: MetadataFields;
  attachments: NoteAttachment[];
  attachmentCommitments: Word[];
  public?: { details: NoteDetails; nullifier: Word; scriptRoot: Word };
}

export interface BlockNote extends BodyNote {
  /** The note's leaf in the block's note tree. Indexes have gaps. */
  index: number;
  path: SparsePath;
}

/** Returns the notes in index order, and the root of their tree. */
export function readBlockNotes(batches: readonly OutputNoteBatch[], path: string): { notes: BlockNote[]; root: Word } {
  const byIndex = new Map<number, BodyNote>();
  batches.forEach(({ notes }, batch) => {
    notes.forEach(({ noteIndexInBatch, note }, i) => {
      const at = `${path}[${batch}].notes[${i}]`;
      const index = batch * MAX_NOTES_PER_BATCH + noteIndexInBatch;
      if (noteIndexInBatch >= MAX_NOTES_PER_BATCH || byIndex.has(index)) {
        throw new ProtocolError(`${at}.note_index_in_batch`, `${noteIndexInBatch} is taken or beyond the batch`);
      }
      byIndex.set(index, readOutputNote(required(note, `${at}.note`), `${at}.note`));
    });
  });
  const sorted = [...byIndex].sort(([a], [b]) => a - b);
  const leaves = new Map(sorted.map(([index, { id }]) => [index, id]));
  checkDistinct([...leaves.values()], path, "note");
  const tree = buildSparseTree(NOTE_TREE_DEPTH, leaves);
  return {
    notes: sorted.map(([index, note]) => Object.assign(note, { index, path: tree.path(index) })),
    root: tree.root,
  };
}

export function readOutputNote({ note }: OutputNote, path: string): BodyNote {
  if (note.case === "private") return readPrivateNote(note.value, `${path}.private`);
  if (note.case === undefined) throw new ProtocolError(path, "is neither public nor private");
  return readPublicNote(required(note.value.note, `${path}.public.note`), `${path}.public.note`);
}

function readPublicNote(message: NoteMessage, path: string): BodyNote {
  const { header, attachmentCommitments, nullifier, scriptRoot } = readNote(message, path);
  if (!header.isPublic) throw new ProtocolError(path, "has details, but its metadata says private");
  const { attachments } = required(message.noteAttachments, path);
  const note = bodyNote(header, required(message.metadata, path), attachments, attachmentCommitments);
  note.public = { details: required(message.noteDetails, path), nullifier, scriptRoot };
  return note;
}

function readPrivateNote(message: PrivateOutputNote, path: string): BodyNote {
  const header = readNoteHeader(message.header, `${path}.header`);
  if (header.isPublic) throw new ProtocolError(path, "has no details, but its metadata says public");
  const fields = required(message.header?.metadata, path);
  const attachments = readAttachments(message.attachments, `${path}.attachments`);
  const actual = readMetadata(fields, attachments, `${path}.header.metadata`);
  if (
    !equalBytes(actual.metadataWord, header.metadataWord) ||
    !equalBytes(actual.attachmentsCommitment, header.attachmentsCommitment)
  ) {
    throw new ProtocolError(`${path}.attachments`, "are not the ones that the note's header commits to");
  }
  return bodyNote(header, fields, required(message.attachments, path).attachments, attachments.commitments);
}

function bodyNote(
  { id, detailsCommitment, metadataWord, attachmentsCommitment }: NoteHeader,
  { version, sender, noteType, tag }: MetadataFields,
  attachments: NoteAttachment[],
  attachmentCommitments: Word[],
): BodyNote {
  const metadata = { version, sender, noteType, tag };
  return {
    id,
    tag,
    detailsCommitment,
    metadataWord,
    attachmentsCommitment,
    metadata,
    attachments,
    attachmentCommitments,
  };
}

/**
 * Checks that the body's notes are the transactions' outputs but for the erased ones, which a later transaction of
 * the block consumed. Returns the nullifiers of all other inputs, in Word order.
 *
 * Outputs are counted, because one ID can be created again. An input may then have the ID of an output of this block,
 * and yet consume an older note with that ID. The output is then still in the note tree, which the header binds.
 */
export function unerasedNullifiers(
  transactions: readonly Pick<Transaction, "inputs" | "outputNoteIds">[],
  notes: readonly { id: Word }[],
): Word[] {
  const path = "body.output_note_batches";
  const outputs = new Map<string, { toErase: number; erasable: number }>();
  const outputsByTransaction = transactions.map(({ outputNoteIds }) =>
    outputNoteIds.map((id) => {
      const hex = toHex(id);
      const output = outputs.get(hex) ?? { toErase: 0, erasable: 0 };
      outputs.set(hex, output);
      output.toErase++;
      return output;
    }),
  );
  for (const { id } of notes) {
    const output = outputs.get(toHex(id));
    if (output === undefined) throw new ProtocolError(path, `no transaction creates note 0x${toHex(id)}`);
    output.toErase--;
  }

  const nullifiers: Word[] = [];
  transactions.forEach(({ inputs }, i) => {
    for (const { nullifier, noteId } of inputs) {
      const output = noteId && outputs.get(toHex(noteId));
      if (output && output.toErase > 0 && output.erasable > 0) {
        output.toErase--;
        output.erasable--;
      } else {
        nullifiers.push(nullifier);
      }
    }
    for (const output of outputsByTransaction[i]) output.erasable++;
  });
  for (const [id, { toErase }] of outputs) {
    if (toErase > 0) throw new ProtocolError(path, `lacks note 0x${id}, which no later transaction consumes`);
  }
  return nullifiers.sort(compareWords);
}

/** No commitment of the header covers this list directly, so it has to be exactly what the transactions imply. */
export function checkNullifiers({ createdNullifiers }: BlockBody, expected: readonly Word[]): void {
  const path = "body.created_nullifiers";
  if (createdNullifiers.length !== expected.length) {
    throw new ProtocolError(path, `has ${createdNullifiers.length} entries for ${expected.length} consumed notes`);
  }
  expected.forEach((nullifier, i) => {
    expectWord(createdNullifiers[i], `${path}[${i}]`, nullifier, "the transactions' inputs");
    if (i > 0 && equalBytes(expected[i - 1], nullifier)) {
      throw new ProtocolError(path, `nullifier 0x${toHex(nullifier)} appears twice`);
    }
  });
}
