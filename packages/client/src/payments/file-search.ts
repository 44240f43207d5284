// Expecting notes, and finding those of `id` and `partial` note files. The search for a note needs its ID and its tag,
// and each of these files lacks one of them. So it waits in `state.files` until its note turns up, and from then on
// that note is like any other that was expected.
//
// A file comes from the payer, so its hints only ever add to a search. One that began at a file's block could miss the
// note, or an earlier copy of it that has been spent.

import { isZeroWord, wordFromHex, wordToHex } from "#merkle/bytes";
import { otherKindOfFile } from "#protocol/input";
import type { Note as NoteMessage, PartialNoteMetadata } from "#protocol/messages";
import { noteId, readMetadata } from "#protocol/note";
import { ClientError, lie } from "../errors.ts";
import { accountIdMessage, argument, mistake } from "../input.ts";
import { lookUpNotes } from "../reads/note-reads.ts";
import { decodeNote, type FullNote, fetchNotes, readFullNote, wholeNote, withMoreKnown } from "../reads/notes.ts";
import { encode } from "../rpc/codec.ts";
import {
  dueFrom,
  type MetadataWords,
  type NoteSearch,
  type State,
  type StoredFile,
  tagKey,
  tileStart,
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
  const first = from ?? Math.min(state.start, file && file.kind !== "id" ? tileStart(file.from) : state.start);
  if (!file) expectNote(state, readEncodedNote(bytes), first);
  else if (file.kind === "full") expectNote(state, readFullNote(file.note, "note"), first);
  else if (file.kind === "partial") {
    const details = encode<NoteMessage>("note.Note", { noteDetails: file.details });
    expectFile(state, { key: file.detailsCommitment, tag: file.tag, details }, first, file.from);
  } else {
    const held = state.notes.get(file.id)?.note;
    if (held) expectNote(state, { id: held.id, tag: held.tag }, first);
    else expectFile(state, { key: file.id }, first);
  }
}

/** Adds what is known to a note that the client holds. Any other is searched for from block `first` on. */
export function expectNote(state: State, expected: ExpectedNote, first: number): void {
  const { id, tag } = expected;
  const held = state.notes.get(id);
  const old = state.expected.get(id);
  if (held) {
    const stored = withMoreKnown(held, expected);
    const isUnreported = held.isUnreported || (!!expected.details && !held.note.details) || undefined;
    if (stored !== held || !(held.wasExpected || held.note.details)) {
      state.notes.set(id, { ...stored, wasExpected: true, isUnreported, isForOthers: undefined });
    }
  } else if (expected.details || !old?.details) {
    state.expected.set(id, { ...expected, nullifier: expected.nullifier ?? old?.nullifier });
  }
  // A note that was erased has no proof, and can be created again.
  if (!held?.proof) addTag(state, id, tag, first);
}

/** `after` is the file's hint at its note's block. */
function expectFile(state: State, file: StoredFile, first: number, after = 0): void {
  const { key, tag, details } = file;
  // An account's tag may have brought the note already. An older one with the same details may not be the one meant.
  const held = [...state.notes.values()]
    .map(({ note, words }) => ({ ...note, words }))
    .filter((note) => isNoteOf(file, note));
  const isFound = held.some(({ blockNum }) => blockNum >= after);
  if (isFound) state.files.set(key, { ...file, since: first, ...state.files.get(key) });
  else {
    search(state, state.files, key, file, first);
    // Tag 0 stands for "not known". With any other, asking for the target's tag too could give away the target.
    const usual = tag === 0 && details ? targetTagOf(decodeNote(details).noteDetails) : [];
    if (tag !== undefined) for (const each of [tag, ...usual]) addTag(state, key, each, first);
  }
  for (const note of held) bind(state, file, note);
  if (isFound) forgetIfMatched(state, key);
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
    if (source === "note" && since === undefined && (state.files.has(id) || state.expected.get(id)?.details)) {
      addTag(state, id, tag, state.start);
    }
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
  for (const file of state.files.values()) if (isNoteOf(file, note)) bind(state, file, note);
}

/** The file's hints play no part in this. */
export function isNoteOf({ key, details }: StoredFile, note: Shown): boolean {
  if (!details) return key === note.id;
  const { metadataWord, attachmentsCommitment } = wordsOf(note);
  return wordToHex(noteId(wordFromHex(key), metadataWord, attachmentsCommitment)) === note.id;
}

/** From here on the note is expected as any other is. Several notes can share a partial file's details. */
function bind(state: State, { key, details }: StoredFile, note: Shown): void {
  const { id, tag, blockNum } = note;
  const file = state.files.get(key);
  if (!details) state.files.delete(key);
  else if (file && !file.ids?.includes(id)) state.files.set(key, { ...file, ids: [...(file.ids ?? []), id] });
  // A search shows only the hash of a note's attachments, so a note that has any is not whole yet.
  const full =
    details && isZeroWord(wordsOf(note).attachmentsCommitment) && completed(details, partialMetadataOf(note));
  expectNote(state, full || { id, tag }, tileStart(blockNum));
}

const wordsOf = (note: Shown): MetadataWords =>
  note.words ?? readMetadata(partialMetadataOf(note), { schemes: [], commitments: [] }, "metadata");

const partialMetadataOf = ({ sender, isPublic, tag }: Pick<Note, "sender" | "isPublic" | "tag">) =>
  ({ version: 1, sender: accountIdMessage(sender), noteType: isPublic ? 2 : 1, tag }) as PartialNoteMetadata;

/** The note that a partial file's details make with this metadata and these attachments. */
const completed = (details: Uint8Array, metadata?: PartialNoteMetadata, attachments?: object): FullNote =>
  wholeNote(decodeNote(details).noteDetails, metadata, attachments);

/** Asks for the notes whose attachments are missing, and with `byId` for those of `id` files. The server learns the IDs. */
export async function lookUpFiles(round: Round, byId: boolean): Promise<void> {
  const { rpc, state } = round;
  const files = [...state.files.values()];
  const named = byId ? files.flatMap(({ key, details }) => (details ? [] : key)) : [];
  const found = named.length > 0 ? await lookUpNotes(round, named) : state.notes;
  for (const id of named) {
    const stored = found.get(id);
    if (!stored) continue;
    state.notes.set(id, state.notes.get(id) ?? { ...stored, wasExpected: true });
    state.files.delete(id);
  }

  // The attachments of an erased note are on no chain.
  const isDue = (id: string) => state.notes.get(id)?.proof && !state.notes.get(id)?.note.details;
  const due = new Map(
    files.flatMap(({ ids = [], details }) => (details ? ids.filter(isDue).map((id) => [id, details] as const) : [])),
  );
  const entries = await fetchNotes(rpc, due.keys());
  for (const [id, details] of due) {
    const { note } = entries.get(id) ?? {};
    const full = completed(details, note?.metadata, note?.noteAttachments);
    if (full.id !== id) throw lie(`the attachments of note ${id} do not match its ID`);
    expectNote(state, full, state.start);
  }
}

/** A partial file stays to the end of the sync that finds a note of it, so that it completes every such note. */
export function forgetMatchedFiles(state: State): void {
  for (const key of state.files.keys()) forgetIfMatched(state, key);
}

function forgetIfMatched({ files, tags, notes }: State, key: string): void {
  if (!files.get(key)?.ids?.every((id) => notes.get(id)?.note.details || !notes.has(id))) return;
  files.delete(key);
  for (const [name, { source, id }] of tags) if (source === "note" && id === key) tags.delete(name);
}
