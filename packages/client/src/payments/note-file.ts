// The chain holds only the hash of a private note, so its sender hands it over in a `.mno` file. Miden's client writes
// three kinds: `id` names a note and no more, `full` is the whole note, and `partial` has its details without its
// metadata. A note's ID hashes both, so a partial file's note must be recognised among those with its tag.

import { wordToHex } from "#merkle/bytes";
import type { NoteDetails, NoteFile as NoteFileMessage, Note as NoteMessage } from "#protocol/messages";
import { commitmentsOf, readNote, readNoteDetails } from "#protocol/note";
import { readWord, required } from "#protocol/wire";
import { decode } from "../rpc/codec.ts";

/** Twice the 256 KB that Miden allows a public note. */
export const MAX_NOTE_FILE_BYTES = 512 * 1024;

/** `from` is the first block in which the file says to look. */
export type NoteFile =
  | { kind: "id"; id: string }
  | { kind: "partial"; detailsCommitment: string; details: NoteDetails; tag: number; from: number }
  | { kind: "full"; id: string; note: NoteMessage; from: number };

/** Undefined for any other bytes. It gives no reason, which could quote them, and they may be somebody's keys. */
export function readNoteFile(bytes: Uint8Array): NoteFile | undefined {
  if (bytes.length > MAX_NOTE_FILE_BYTES) return undefined;
  try {
    const { variant } = required(decode<NoteFileMessage>("note_file.NoteFile", bytes).version.value, "");
    if (variant.case === "noteId") return { kind: "id", id: wordToHex(readWord(variant.value.id, "")) };
    if (variant.case === "expectedNote") {
      const details = required(variant.value.details, "");
      const { tag, afterBlockNum } = required(variant.value.syncHint, "");
      const detailsCommitment = wordToHex(commitmentsOf(readNoteDetails(details, "").opening).details);
      return { kind: "partial", detailsCommitment, details, tag, from: afterBlockNum?.blockNum ?? 0 };
    }
    const { note, proof } = required(variant.value, "");
    const id = wordToHex(readNote(note, "").header.id);
    // The proof's path is not used: the note is found and proven like any other. Its ID shows a damaged file.
    if (id !== wordToHex(readWord(proof?.noteId?.id, ""))) return undefined;
    return { kind: "full", id, note: required(note, ""), from: proof?.blockNum?.blockNum ?? 0 };
  } catch {
    return undefined;
  }
}
