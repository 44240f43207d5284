// The three kinds of note file, for a forged note.
import { type ForgedNote, noteFile } from "#forge";

export const idFile = ({ id }: ForgedNote) => noteFile({ variant: { case: "noteId", value: { id: { encoded: id } } } });

export const partialFile = (note: ForgedNote) => hintedFile(note, note.tag, 0);

export const hintedFile = ({ details }: ForgedNote, tag: number, blockNum: number) =>
  noteFile({ variant: { case: "expectedNote", value: { details, syncHint: { tag, afterBlockNum: { blockNum } } } } });

/** Its proof names the note and a block, and has no path. */
export function fullFile({ id, whole }: ForgedNote, blockNum: number) {
  const proof = { noteId: { id: { encoded: id } }, blockNum: { blockNum } };
  return noteFile({ variant: { case: "committedNote", value: { note: whole, proof } } });
}
