// A note in a scan bundle or a receipt: its place in its block, and the three Words that its ID is the hash of.
//
//   note = index u16, details Word, metadata Word, attachments Word only if the metadata names an attachment
import { element, WORD_BYTES, type Word, ZERO_WORD } from "#merkle/bytes";
import type { AccountId } from "../account/account-id.ts";
import { type NoteWords, noteId } from "../note/note-header.ts";
import { MAX_NOTES_PER_BLOCK } from "../wire/limits.ts";
import type { FileReader, FileWriter } from "./codec.ts";

const MIN_NOTE_BYTES = 2 + 2 * WORD_BYTES;

export interface NoteEntry extends NoteWords {
  /** The note's leaf in its block's note tree. */
  index: number;
}

/** The metadata's last element holds the attachments' schemes. With none, their commitment is zero. */
const hasAttachments = (metadataWord: Word): boolean => element(metadataWord, 3) !== 0n;

export function writeNote(file: FileWriter, note: NoteEntry): void {
  file.u16(note.index).bytes(note.detailsCommitment).bytes(note.metadataWord);
  if (hasAttachments(note.metadataWord)) file.bytes(note.attachmentsCommitment);
}

export function readNote(file: FileReader): NoteEntry {
  const index = file.u16();
  const detailsCommitment = file.word();
  const metadataWord = file.word();
  const attachmentsCommitment = hasAttachments(metadataWord) ? file.word() : ZERO_WORD;
  return { index, detailsCommitment, metadataWord, attachmentsCommitment };
}

/** The notes of one block. A repeated index would put a note in the list that the tree, and so the header, never sees. */
export function readNotes(file: FileReader, count: number): NoteEntry[] {
  let index = -1;
  return file.list(count, MIN_NOTE_BYTES, () => {
    const note = readNote(file);
    index = file.within(note.index, index + 1, MAX_NOTES_PER_BLOCK - 1, "the index of a note");
    return note;
  });
}

export const idOf = (note: NoteWords): Word =>
  noteId(note.detailsCommitment, note.metadataWord, note.attachmentsCommitment);

export const tagOf = ({ metadataWord }: Pick<NoteWords, "metadataWord">): number => Number(element(metadataWord, 2));

export const isPublicNote = ({ metadataWord }: Pick<NoteWords, "metadataWord">): boolean =>
  (metadataWord[0] & 0x40) !== 0;

export const senderOf = ({ metadataWord }: Pick<NoteWords, "metadataWord">): AccountId => ({
  prefix: element(metadataWord, 1),
  suffix: element(metadataWord, 0) & ~0xffn,
});
