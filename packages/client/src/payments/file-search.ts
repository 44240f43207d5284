// Expecting notes, and finding those of `id` and `partial` note files. The search for a note needs its ID and its tag,
// and each of these files lacks one of them. So it waits in `state.files` until its note turns up, and from then on
// that note is like any other that was expected.
//
// A file comes from the payer, so its hints only ever add to a search. One that began at a file's block could miss the
// note, or an earlier copy of it that has been spent.

import { isZeroWord, wordFromHex, wordToHex } from "#merkle/bytes";
import { TILE_WIDTH } from "#merkle/mmr";
import { otherKindOfFile } from "#protocol/input";
import type { Note as NoteMessage, PartialNoteMetadata } from "#protocol/messages";
import { noteId, readMetadata } from "#protocol/note";
import { ClientError, lie } from "../errors.ts";
import { accountIdMessage, argument, mistake } from "../input.ts";
import { lookUpNotes } from "../reads/note-reads.ts";
import { decodeNote, type FullNote, fetchNotes, readFullNote, withMoreKnown } from "../reads/notes.ts";
import { encode } from "../rpc/codec.ts";
import {
  dueFrom,
  type MetadataWords,
  type NoteSearch,
  type State,
  type StoredFile,
  tagKey,
  type WithWords,
} from "../state.ts";
import type { Round } from "../sync/round.ts";
import type { ExpectedNote, Note } from "../types.ts";
import { readNoteFile, targetTagOf } from "./note-file.ts";

/** A note as the chain shows it to everyone. */
type Shown = Pick<Note, "id" | "blockNum" | "sender" | "isPublic" | "tag"> & WithWords;

/** Takes a note file of any kind, or an encoded note. The caller's `from` overrules the file's hint. */
export function expectBytes(state: State, bytes: Uint8Array, from: number | undefined): void {
  const file = readNoteFile(bytes);
  // A hint counts from the start of its tile, so that a search does not give away the note's block.
  const hint = file && file.kind !== "id" ? file.from - (file.from % TILE_WIDTH) : state.start;
  const first = from ?? Math.min(state.start, hint);
  if (!file) expectNote(state, readEncodedNote(bytes), first);
  else if (file.kind === "full") expectNote(state, readFullNote(file.note, "note"), first);
  else if (file.kind === "id") expectFile(state, { key: file.id }, first);
  else {
    const details = encode<NoteMessage>("note.Note", { noteDetails: file.details });
    expectFile(state, { key: file.detailsCommitment, tag: file.tag, details }, first);
  }
}

/** Adds what is known to a note that the client holds. Any other is searched for from block `first` on. */
export function expectNote(state: State, expected: ExpectedNote, first: number): void {
  const { id, tag } = expected;
  const held = state.notes.get(id);
  const old = state.expected.get(id);
  if (held) {
    const stored = withMoreKnown(held, expected);
    if (stored !== held) state.notes.set(id, { ...stored, wasExpected: true });
  } else if (expected.details || !old?.details) {
    state.expected.set(id, { ...expected, nullifier: expected.nullifier ?? old?.nullifier });
  }
  // A note that was erased has no proof, and can be created again.
  if (!held?.proof) addTag(state, id, tag, first);
}

function expectFile(state: State, file: StoredFile, first: number): void {
  const { key, tag, details } = file;
  search(state, state.files, key, file, first);
  // Tag 0 stands for "not known". With any other, asking for the target's tag too could give away the target.
  const tags =
    tag === undefined ? [] : tag === 0 && details ? [0, ...targetTagOf(decodeNote(details).noteDetails)] : [tag];
  for (const each of tags) addTag(state, key, each, first);
  // An account's tag may have brought the note already.
  for (const { note, words } of [...state.notes.values()]) match(state, file, { ...note, words });
}

const addTag = (state: State, id: string, tag: number, first: number) =>
  search(state, state.tags, tagKey({ tag, source: "note", id }), { tag, source: "note", id }, first);

/** Makes the blocks from `first` on due for an entry, unless its search has begun there or earlier. */
function search<T extends NoteSearch>(state: State, table: Map<string, T>, key: string, entry: T, first: number): void {
  const old = table.get(key);
  if (old?.since === undefined || first < old.since) {
    table.set(key, { ...old, ...entry, ...dueFrom(state, first, old), since: first });
  }
}

/** Searches again for the notes that an earlier release looked for by their files' hints alone. */
export function renewHintedSearches(state: State): void {
  for (const { source, id = "", tag, since } of [...state.tags.values()]) {
    if (source === "note" && since === undefined) addTag(state, id, tag, state.start);
  }
  for (const file of [...state.files.values()]) if (file.since === undefined) expectFile(state, file, state.start);
}

function readEncodedNote(bytes: Uint8Array): FullNote {
  try {
    const note = decodeNote(bytes);
    if (note.noteDetails) return argument(() => readFullNote(note, "note"));
  } catch (error) {
    // The decoder's own reason is dropped, since bytes that are no note may be an account's keys.
    if (error instanceof ClientError) throw error;
  }
  const kind = otherKindOfFile(bytes);
  throw mistake(
    `a note must be a whole note file of Miden 0.18, or an encoded note.Note${kind ? `, but ${kind}` : ""}`,
  );
}

/** Called with each note that a search passes, erased ones too. It asks nothing, so a scan can do it. */
export function recogniseNote(state: State, note: Shown): void {
  for (const file of state.files.values()) match(state, file, note);
}

/** If the note is the file's, whatever the file's hints say, the note takes the file's place. */
function match(state: State, file: StoredFile, note: Shown): void {
  const { key, details } = file;
  const { id, tag, blockNum } = note;
  const words = () => note.words ?? readMetadata(metadataOf(note), { schemes: [], commitments: [] }, "metadata");
  if (details ? idOf(key, words()) !== id : key !== id) return;

  // A search shows only the hash of a note's attachments, so a note that has any is not whole yet.
  const full = details && isZeroWord(words().attachmentsCommitment) && completed(details, metadataOf(note), {});
  const isDone = full || !details || state.notes.get(id)?.note.details || state.expected.get(id)?.details;
  if (isDone) forget(state, key);
  else state.files.set(key, { ...state.files.get(key), ...file, id });
  expectNote(state, full || { id, tag }, blockNum);
}

const idOf = (detailsCommitment: string, { metadataWord, attachmentsCommitment }: MetadataWords) =>
  wordToHex(noteId(wordFromHex(detailsCommitment), metadataWord, attachmentsCommitment));

const metadataOf = ({ sender, isPublic, tag }: Shown) =>
  ({ version: 1, sender: accountIdMessage(sender), noteType: isPublic ? 2 : 1, tag }) as PartialNoteMetadata;

/** The note that a partial file's details make with this metadata and these attachments. */
function completed(details: Uint8Array, metadata?: PartialNoteMetadata, noteAttachments?: object): FullNote {
  const note = { ...decodeNote(details), metadata, noteAttachments } as NoteMessage;
  return readFullNote(decodeNote(encode<NoteMessage>("note.Note", note)), "note");
}

/** Asks for the notes whose attachments are missing, and with `byId` for those of `id` files. The server learns the IDs. */
export async function lookUpFiles(round: Round, byId: boolean): Promise<void> {
  const { rpc, state } = round;
  const files = [...state.files.values()];
  const named = byId ? files.flatMap(({ key, details }) => (details ? [] : key)) : [];
  const found = named.length > 0 ? await lookUpNotes(round, named) : state.notes;
  // The attachments of an erased note are on no chain.
  const entries = await fetchNotes(
    rpc,
    files.flatMap(({ id }) => (id && found.get(id)?.proof ? id : [])),
  );
  for (const { key, id = key, details } of files) {
    const stored = found.get(id);
    if (!stored?.proof) continue;
    if (details) {
      const { note } = entries.get(id) ?? {};
      const full = completed(details, note?.metadata, note?.noteAttachments);
      if (full.id !== id) throw lie(`the attachments of note ${id} do not match its ID`);
      expectNote(state, full, stored.note.blockNum);
    } else state.notes.set(id, state.notes.get(id) ?? { ...stored, wasExpected: true });
    forget(state, key);
  }
}

function forget({ files, tags }: State, key: string): void {
  files.delete(key);
  for (const [name, { source, id }] of tags) if (source === "note" && id === key) tags.delete(name);
}
