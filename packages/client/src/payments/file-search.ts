// Finding the notes of `id` and `partial` note files. The search for a note needs its ID and its tag, and each of these
// files lacks one of them. So it waits in `state.files` until its note turns up, and from then on that note is like
// any other that was expected.

import { wordFromHex, wordToHex } from "#merkle/bytes";
import { TILE_WIDTH } from "#merkle/mmr";
import { accountIdToHex } from "#protocol/account";
import { isPublicNote, senderOf } from "#protocol/downloads";
import type { Note as NoteMessage } from "#protocol/messages";
import { type NoteMetadata, noteId } from "#protocol/note";
import { ClientError, lie } from "../errors.ts";
import { accountIdMessage, argument } from "../input.ts";
import { lookUpNotes } from "../reads/note-reads.ts";
import { decodeNote, type FullNote, fetchNotes, readFullNote, withDetails } from "../reads/notes.ts";
import { encode } from "../rpc/codec.ts";
import { type State, type StoredFile, tagKey, withNewNullifier } from "../state.ts";
import type { Round } from "../sync/round.ts";
import type { ExpectedNote, Note } from "../types.ts";
import { readNoteFile } from "./note-file.ts";

export type MetadataWords = Pick<NoteMetadata, "metadataWord" | "attachmentsCommitment">;

/** `hint` is the first block to search, unless the caller says otherwise. With neither field there is nothing to do. */
export interface NoteToFind {
  expected?: ExpectedNote;
  file?: StoredFile;
  hint?: number;
}

/** Reads what `track` is given: a note file of any kind, or an encoded note. */
export function readNoteBytes({ notes }: State, bytes: Uint8Array): NoteToFind {
  const file = readNoteFile(bytes);
  if (!file) return { expected: readEncodedNote(bytes) };
  if (file.kind === "id") return notes.has(file.id) ? {} : { file: { key: file.id } };
  // The start of the block's tile, so that a search does not give away the note's block.
  const hint = file.from - (file.from % TILE_WIDTH);
  if (file.kind === "full") return { expected: readFullNote(file.note, "note"), hint };

  const { detailsCommitment: key, tag } = file;
  const details = encode<NoteMessage>("note.Note", { noteDetails: file.details });
  // An account's tag may have brought the note already.
  for (const { note } of notes.values()) {
    const expected = note.tag === tag && completed(details, note);
    if (expected) return { expected, hint };
  }
  return { file: { key, tag, details }, hint };
}

function readEncodedNote(bytes: Uint8Array): FullNote {
  try {
    const note = decodeNote(bytes);
    if (note.noteDetails) return argument(() => readFullNote(note, "note"));
  } catch (error) {
    // The decoder's own reason is dropped, since bytes that are no note may be an account's keys.
    if (error instanceof ClientError) throw error;
  }
  throw new ClientError("invalid-argument", "a note must be a whole note file of Miden 0.18, or an encoded note.Note");
}

/** The whole note that a partial file's details make with this metadata and no attachments, if it has this ID. */
function completed(details: Uint8Array, note: Pick<Note, "id" | "sender" | "isPublic" | "tag">): FullNote | undefined {
  const metadata = {
    version: 1,
    sender: accountIdMessage(note.sender),
    noteType: note.isPublic ? 2 : 1,
    tag: note.tag,
  } as const;
  const encoded = encode<NoteMessage>("note.Note", {
    ...decodeNote(details),
    metadata,
    noteAttachments: {},
  } as NoteMessage);
  const full = readFullNote(decodeNote(encoded), "note");
  return full.id === note.id ? full : undefined;
}

/** Called with each note that a search passes. It asks nothing, so a scan can do it. */
export function recogniseNote(state: State, id: string, tag: number, words: MetadataWords): void {
  for (const file of state.files.values()) {
    const { key, details } = file;
    const idWith = () => wordToHex(noteId(wordFromHex(key), words.metadataWord, words.attachmentsCommitment));
    if (details ? file.tag !== tag || idWith() !== id : key !== id) continue;

    const held = state.notes.get(id);
    const sender = accountIdToHex(senderOf(words));
    const full = details && !held && completed(details, { id, tag, sender, isPublic: isPublicNote(words) });
    if (!held?.proof) state.expected.set(id, full || (state.expected.get(id) ?? { id, tag }));
    // Otherwise the note has attachments, which a search shows only as their hash.
    if (full || !details || held?.note.details) forget(state, file);
    else state.files.set(key, { ...file, id });
  }
}

/** Asks for the notes whose attachments are missing, and with `byId` for those of `id` files. The server learns the IDs. */
export async function lookUpFiles(round: Round, byId: boolean): Promise<void> {
  const { rpc, state } = round;
  const files = [...state.files.values()];
  const named = byId ? files.flatMap(({ key, details }) => (details ? [] : key)) : [];
  const found = named.length > 0 ? await lookUpNotes(round, named) : state.notes;
  const entries = await fetchNotes(
    rpc,
    files.flatMap(({ id }) => id ?? []),
  );
  for (const file of files) {
    const { id = file.key, details } = file;
    const stored = found.get(id);
    if (!stored) continue;
    if (details) {
      const full = readFullNote({ ...decodeNote(details), ...withoutDetails(entries.get(id)?.note) }, "note");
      if (full.id !== id) throw lie(`the attachments of note ${id} do not match its ID`);
      state.notes.set(id, withNewNullifier(stored, withDetails(stored.note, full)));
    } else state.notes.set(id, state.notes.get(id) ?? { ...stored, wasExpected: true });
    forget(state, file);
  }
}

const withoutDetails = (note: NoteMessage | undefined) => ({
  metadata: note?.metadata,
  noteAttachments: note?.noteAttachments,
});

function forget({ files, tags }: State, { key, tag = 0 }: StoredFile): void {
  files.delete(key);
  tags.delete(tagKey({ tag, source: "note", id: key }));
}
