// Notes by their IDs or by the account that they pay, and a script by its root.

import { fromHex, toHex, type Word } from "#merkle/bytes";
import { committedNote } from "../answers/notes.ts";
import type { Piece } from "../answers/wire.ts";
import { findPayments } from "../db/filled-indexes.ts";
import { findScript } from "../db/lookups.ts";
import { findNotes, type StoredNote } from "../db/notes.ts";
import { SMALL_ANSWER_BYTES } from "../db/sync-index.ts";
import { StoreError } from "../format/errors.ts";
import { blockAt } from "../format/positions.ts";
import { readBodyRange } from "./blocks.ts";
import type { ChainView } from "./chain-view.ts";

/** A CommittedNote field for each note found, and whether every ID was. Each large note takes a read of R2. */
export async function readNotes(
  view: ChainView,
  ids: readonly Word[],
): Promise<{ fields: Piece[]; complete: boolean }> {
  const wanted = new Set(ids.map((id) => toHex(id)));
  if (wanted.size === 0) return { fields: [], complete: true };
  // A large note is returned once, so that an answer is at most 100 notes of the largest size.
  const notes = await readCopies(view, [...wanted], ({ id, body }) => wanted.delete(id) || body !== null);
  const fields = notes.map(({ message, record }) => committedNote({ body: message, record: fromHex(record) }));
  return { fields, complete: wanted.size === 0 };
}

/** The first copy of a note. */
export interface FirstNote {
  /** `0x` and hex. */
  id: string;
  blockNum: number;
  /** The Note message. */
  message: Uint8Array;
}

export async function readFirstCopy(view: ChainView, id: string): Promise<FirstNote | undefined> {
  const first = (await readCopies(view, [id.slice(2)], (_, i) => i === 0)).at(0);
  return first && { id, blockNum: blockAt(first.pos), message: first.message };
}

/** A page of `findPayments`. A note that is created again is no second payment, so its later copies are left out. */
export async function readPayments(
  view: ChainView,
  page: { target: string; last: number; limit: number },
): Promise<{ notes: (FirstNote & { transaction: string })[]; next?: number }> {
  const { payments, next } = await view.routed((router) => findPayments(router, page, view.tip));
  const unseen = new Set(payments.map(({ noteId }) => noteId.slice(2)));
  const firsts = await readCopies(view, [...unseen], ({ id }) => unseen.delete(id));
  if (unseen.size > 0) throw new StoreError("unavailable", "a payment's note is missing from storage");
  const notes = payments.flatMap(({ pos, noteId: id, transaction }) => {
    const first = firsts.find((note) => note.pos === pos);
    return first ? { id, blockNum: blockAt(pos), message: first.message, transaction } : [];
  });
  return { notes, next };
}

/** The copies of these notes that pass `isWanted`, which sees them in chain order, with their Note messages. */
async function readCopies(
  view: ChainView,
  ids: readonly string[],
  isWanted: (note: StoredNote, index: number) => boolean,
): Promise<(StoredNote & { message: Uint8Array })[]> {
  await view.reader.hold(SMALL_ANSWER_BYTES);
  const notes = (await view.routed((router) => findNotes(router, ids, view.tip))).filter(isWanted);
  await view.reader.hold(notes.reduce((sum, { length }) => sum + length, 0));
  const read = notes.map(async (note) => {
    const { pos, body } = note;
    return { ...note, message: body === null ? await readBodyRange(view, blockAt(pos), note) : fromHex(body) };
  });
  return Promise.all(read);
}

/** The NoteScript message first seen with this root. */
export async function readScript(view: ChainView, root: Word): Promise<Uint8Array | undefined> {
  await view.reader.hold(SMALL_ANSWER_BYTES);
  return view.routed((router) => findScript(router, toHex(root), view.tip));
}
