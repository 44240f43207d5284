// The chain holds only the hash of a private note, so its sender hands it over in a `.mno` file. Miden's client writes
// three kinds: `id` names a note and no more, `full` is the whole note, and `partial` has its details without its
// metadata. A note's ID hashes both, so a partial file's note must be recognised among the notes of the chain.

import { fromHex, wordFromHex, wordToHex } from "#merkle/bytes";
import { scriptRoot } from "#protocol/mast";
import type { NoteDetails, NoteFile as NoteFileMessage, Note as NoteMessage } from "#protocol/messages";
import { commitmentsOf, readNote, readNoteDetails } from "#protocol/note";
import { type PayToId, readPayToId } from "#protocol/standards";
import { nested, readWord, required } from "#protocol/wire";
import { parseAddress } from "../input.ts";
import { decode, encode } from "../rpc/codec.ts";
import { textOf } from "../text.ts";
import type { ExpectedNote } from "../types.ts";

/** Twice the 256 KB that Miden allows a public note. */
const MAX_NOTE_FILE_BYTES = 512 * 1024;
/** The same as hex in UTF-16. */
export const MAX_NOTE_TEXT_BYTES = 4 * MAX_NOTE_FILE_BYTES;

/** `from`, and a partial file's `tag`, are hints. Nothing binds them, and the web SDK writes zero for both. */
export type NoteFile =
  | { kind: "id"; id: string }
  | { kind: "partial"; detailsCommitment: string; details: NoteDetails; tag: number; from: number }
  | { kind: "full"; id: string; note: NoteMessage; from: number };

/**
 * The bytes that a text spells in base64 or hex, by itself or as the `data_base64` of the JSON that Miden's faucet
 * answers with. Anything else is returned as it is. No encoded note passes for such a text, since it has control bytes.
 */
export function noteBytesOf(input: Uint8Array | string): Uint8Array {
  const bytes = typeof input === "string" ? new TextEncoder().encode(input) : input;
  if (bytes.length > MAX_NOTE_TEXT_BYTES) return bytes;
  try {
    let text = textOf(bytes).trim();
    if (/^[{"]/.test(text)) {
      const json = JSON.parse(text);
      text = json.data_base64 ?? json;
    }
    text = text.replace(/^data:.*?base64,|\s/g, "");
    if (/^(0x)?0a([\da-f]{2})+$/i.test(text)) return fromHex(text.toLowerCase().replace("0x", ""));
    // In base64: the byte 0x0a that opens a note file, and the "note" and "acct" that open an older Miden's files.
    // Those two are decoded only so that the error can say what they are.
    if (!/^(C[g-v]|bm90Z|YWNjd)/.test(text)) return bytes;
    return Uint8Array.from(atob(text.replace(/-/g, "+").replace(/_/g, "/")), (byte) => byte.charCodeAt(0));
  } catch {
    return bytes;
  }
}

/** Undefined for any other bytes. It gives no reason, which could quote them, and they may be somebody's keys. */
export function readNoteFile(bytes: Uint8Array): NoteFile | undefined {
  if (bytes.length > MAX_NOTE_FILE_BYTES) return undefined;
  try {
    const { variant } = required(decode<NoteFileMessage>("note_file.NoteFile", bytes).version.value, "");
    if (variant.case === "noteId") return { kind: "id", id: wordToHex(readWord(variant.value.id, "")) };
    if (variant.case === "expectedNote") {
      const details = required(variant.value.details, "");
      const { tag, afterBlockNum } = required(variant.value.syncHint, "");
      const detailsCommitment = detailsCommitmentOf(details);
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

/** The half of a note's ID that is not its metadata. */
export const detailsCommitmentOf = (details: NoteDetails | undefined): string =>
  wordToHex(commitmentsOf(readNoteDetails(details, "details").opening).details);

/** Whom a standard payment with these details is for, and on what terms. Nothing for other notes. */
export function termsOf(details: NoteDetails | undefined): PayToId | undefined {
  const { script, storage } = details?.recipient ?? {};
  return readPayToId(wordToHex(scriptRoot(script, "script")), storage?.items.map(({ value }) => value) ?? []);
}

/** The tag that Miden gives a standard payment with these details, which is that of its target. None for other notes. */
export function targetTagOf(details: NoteDetails | undefined): number[] {
  const terms = termsOf(details);
  return terms ? [parseAddress(terms.target, "target").tag] : [];
}

/** The fullest kind of file that can be made: `full` takes the details and the inclusion proof, `partial` the details. */
export function writeNoteFile({ id, tag, details }: ExpectedNote, proof?: Uint8Array): Uint8Array {
  // `committed_note` of `v1`, put together from the two messages as they are.
  if (details && proof) return nested(1, nested(3, nested(1, details.encoded), nested(2, proof)));
  const noteDetails = details && decode<NoteMessage>("note.Note", details.encoded).noteDetails;
  const variant = noteDetails
    ? { case: "expectedNote", value: { details: noteDetails, syncHint: { afterBlockNum: {}, tag } } }
    : { case: "noteId", value: { id: { encoded: wordFromHex(id) } } };
  return encode<NoteFileMessage>("note_file.NoteFile", {
    version: { case: "v1", value: { variant } },
  } as NoteFileMessage);
}
