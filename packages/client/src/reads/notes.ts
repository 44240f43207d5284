// Verified notes from a node's answers. A path proves only an ID. The rest of a note is true once it hashes to that ID.

import { equalBytes, isZeroWord, wordFromHex, wordToHex } from "#merkle/bytes";
import { type SparsePath, sparsePathRoot } from "#merkle/smt";
import { accountIdToHex, assetOf, readAsset } from "#protocol/account";
import type {
  CommittedNote,
  NoteDetails,
  NoteInclusionProof,
  Note as NoteMessage,
  TransactionHeader,
} from "#protocol/messages";
import { type NoteHeader, type NoteMetadata, readNote, readNoteHeader } from "#protocol/note";
import { NOTE_TREE_DEPTH, readSparsePath, readWord, required, sparsePathMessage } from "#protocol/wire";
import { inParallel } from "../async.ts";
import { ClientError, lie, proving } from "../errors.ts";
import { accountIdMessage } from "../input.ts";
import { groupBy } from "../lists.ts";
import { decode, encode } from "../rpc/codec.ts";
import type { Rpc } from "../rpc/rpc.ts";
import { type MetadataWords, type StoredNote, type WithWords, withNewNullifier } from "../state.ts";
import type { Block } from "../sync/chain.ts";
import type { Note } from "../types.ts";

/** A note whose ID is proven to be in a block, with what the server claims of its metadata. */
export interface IncludedNote {
  id: string;
  blockNum: number;
  index: number;
  path: SparsePath;
  metadata: NoteMetadata;
}

export type FullNote = Required<Pick<Note, "id" | "tag" | "details" | "nullifier">>;

/** Derives everything from the note's own contents, the ID included. */
export function readFullNote(message: NoteMessage, path: string): FullNote {
  const { header, scriptRoot, nullifier } = readNote(message, path);
  const assets = required(message.noteDetails, path).assets.map((asset) => assetOf(readAsset(asset, path)));
  const details = { assets, scriptRoot: wordToHex(scriptRoot), encoded: encode<NoteMessage>("note.Note", message) };
  return { id: wordToHex(header.id), tag: header.tag, details, nullifier: wordToHex(nullifier) };
}

/** The note that these parts make. Its ID shows whether they belong together. */
export function wholeNote(
  noteDetails?: NoteDetails,
  metadata?: object,
  noteAttachments: object = { attachments: [] },
): FullNote {
  return readFullNote({ noteDetails, metadata, noteAttachments } as NoteMessage, "note");
}

/** The metadata must have been verified against the ID. */
export function noteOf(id: string, blockNum: number, { tag, sender, isPublic }: NoteMetadata): Note {
  return { id, blockNum, tag, sender: accountIdToHex(sender), isPublic, verified: "metadata" };
}

export const wordsToKeep = ({ metadataWord, attachmentsCommitment }: MetadataWords): WithWords =>
  isZeroWord(attachmentsCommitment) ? {} : { words: { metadataWord, attachmentsCommitment } };

/**
 * Adds what is known of the same ID from elsewhere. A nullifier that follows from details wins over a given one. New
 * details replace old ones: two copies of a note can differ in how much of the script's code they hold.
 */
export function withDetails(note: Note, { details, nullifier }: Pick<Note, "details" | "nullifier">): Note {
  if (details) {
    const isSame = note.details && equalBytes(note.details.encoded, details.encoded);
    return isSame ? note : { ...note, verified: "details", details, nullifier };
  }
  return note.details || nullifier === undefined || nullifier === note.nullifier ? note : { ...note, nullifier };
}

/** The same for a note's entry. No block has been searched for a nullifier that is new to it. */
export function withMoreKnown(stored: StoredNote, more: Pick<Note, "details" | "nullifier">): StoredNote {
  const note = withDetails(stored.note, more);
  if (note === stored.note) return stored;
  return note.nullifier === stored.note.nullifier ? { ...stored, note } : withNewNullifier(stored, note);
}

export function storedNoteOf({ id, blockNum, index, path, metadata }: IncludedNote): StoredNote {
  const proof = encode<NoteInclusionProof>("note.NoteInclusionProof", {
    noteId: { id: { encoded: wordFromHex(id) } },
    blockNum: { blockNum },
    noteIndexInBlock: index,
    inclusionPath: sparsePathMessage(path),
  });
  return {
    note: noteOf(id, blockNum, metadata),
    index,
    proof,
    ...wordsToKeep(metadata),
    from: blockNum,
    scanFrom: blockNum,
  };
}

/** Checks the path from the note's ID to the note root of its block. */
export function verifyInclusion(
  proof: NoteInclusionProof | undefined,
  { blockNum, header }: Block,
  metadata: NoteMetadata,
): IncludedNote {
  const { noteId, noteIndexInBlock: index, inclusionPath, blockNum: claimed } = required(proof, "inclusion_proof");
  const leaf = readWord(noteId?.id, "inclusion_proof.note_id");
  const id = wordToHex(leaf);
  const path = readSparsePath(inclusionPath, NOTE_TREE_DEPTH, "inclusion_proof.inclusion_path");
  const what = `the proof of note ${id} is not one of block ${blockNum}`;
  const root = proving(what, () => sparsePathRoot(path, BigInt(index), leaf));
  if (claimed?.blockNum !== blockNum || !equalBytes(root, readWord(header.noteRoot, "note_root"))) throw lie(what);
  return { id, blockNum, index, path, metadata };
}

/** What the server has for these IDs, by ID. One ID can be created twice; the first time counts. */
export async function fetchNotes(rpc: Rpc, ids: Iterable<string>): Promise<Map<string, CommittedNote>> {
  const found = new Map<string, CommittedNote>();
  const blockOf = (entry: CommittedNote) =>
    required(entry.inclusionProof?.blockNum, "inclusion_proof.block_num").blockNum;
  await inParallel(await rpc.split(ids, "GetNotesById", "note_id"), async (asked) => {
    const noteIds = asked.map((id) => ({ id: { encoded: wordFromHex(id) } }));
    for (const entry of (await rpc.call("getNotesById", { noteIds })).notes) {
      const id = wordToHex(readWord(entry.inclusionProof?.noteId?.id, "inclusion_proof.note_id"));
      if (!asked.includes(id)) throw lie(`note ${id} was not asked for`);
      if (blockOf(entry) <= blockOf(found.get(id) ?? entry)) found.set(id, entry);
    }
  });
  return found;
}

/** The note must be public, so the server must have its details. */
export function readDetails(id: string, entry: CommittedNote | undefined): FullNote {
  if (!entry?.note?.noteDetails) throw lie(`the details of public note ${id} were withheld`);
  const full = readFullNote(entry.note, "note");
  if (full.id !== id) throw lie(`the details of note ${id} hash to ${full.id}`);
  return full;
}

/**
 * Checks that each note's metadata hashes to its ID. Its details show that, for a public note or one that is `known`. Otherwise it
 * takes the commitment to the details, which only the header of the creating transaction shows.
 */
export async function verifyMetadata(
  rpc: Rpc,
  included: readonly IncludedNote[],
  known: (id: string) => Pick<Note, "details" | "nullifier"> | undefined,
  fetched?: Map<string, CommittedNote>,
): Promise<StoredNote[]> {
  const unknown = included.filter(({ id }) => !known(id)?.details);
  const publicIds = unknown.filter(({ metadata }) => metadata.isPublic).map(({ id }) => id);
  const entries = fetched ?? (await fetchNotes(rpc, publicIds));
  const hidden = groupBy(
    unknown.filter(({ metadata }) => !metadata.isPublic),
    ({ blockNum }) => blockNum,
  );
  const headers = new Map((await inParallel([...hidden], (group) => fetchHeaders(rpc, ...group))).flat());

  return included.map((each) => {
    const { id, metadata } = each;
    const source = known(id)?.details || !metadata.isPublic ? known(id) : readDetails(id, entries.get(id));
    const actual = source?.details ? readNote(decodeNote(source.details.encoded), "note").header : headers.get(id);
    if (!actual || !equalBytes(actual.metadataWord, metadata.metadataWord)) {
      throw lie(`note ${id} does not have the tag, sender and type that were claimed for it`);
    }
    if (!equalBytes(actual.attachmentsCommitment, metadata.attachmentsCommitment)) {
      throw lie(`note ${id} does not have the attachments that were claimed for it`);
    }
    const stored = storedNoteOf(each);
    return { ...stored, note: withDetails(stored.note, source ?? {}) };
  });
}

export const decodeNote = (bytes: Uint8Array) => decode<NoteMessage>("note.Note", bytes);

/** Headers by the ID that each hashes to, so that where they came from does not matter. */
async function fetchHeaders(rpc: Rpc, blockNum: number, notes: IncludedNote[]): Promise<[string, NoteHeader][]> {
  const headers = new Map<string, NoteHeader>();
  const collect = (transaction: TransactionHeader | undefined) => {
    for (const output of transaction?.outputNotes ?? []) {
      const header = readNoteHeader(output, "output_notes");
      headers.set(wordToHex(header.id), header);
    }
  };
  const senders = notes.map(({ metadata }) => accountIdToHex(metadata.sender));
  try {
    for (const ids of await rpc.split(senders, "SyncTransactions", "account_id")) {
      const request = { accountIds: ids.map(accountIdMessage) };
      for await (const [page] of rpc.pages("syncTransactions", request, [blockNum, blockNum])) {
        for (const { header } of page.transactions) collect(header);
      }
    }
  } catch (error) {
    // A node refuses a block whose matching transactions overrun one page.
    if (!(error instanceof ClientError && error.code === "refused")) throw error;
  }
  if (!notes.every(({ id }) => headers.has(id))) {
    (await rpc.call("getBlockByNumber", { blockNum })).block?.body?.transactions.forEach(collect);
  }
  return notes.flatMap(({ id }) => {
    const header = headers.get(id);
    return header ? [[id, header]] : [];
  });
}
