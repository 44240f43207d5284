// From a note that has a followed tag to a payment: whom it pays, and whether it is the first note with its ID.

import { ClientError } from "#client";
import {
  chunks,
  decodeNote,
  type FullNote,
  fetchNotes,
  inParallel,
  lie,
  readDetails,
  readFullNote,
  TOO_LARGE,
  termsOf,
  verifyInclusion,
  wholeNote,
} from "#client/internal";
import { equalBytes, wordFromHex } from "#merkle/bytes";
import { externalScript } from "#protocol/mast";
import type { CommittedNote, NoteDetails } from "#protocol/messages";
import { readNote } from "#protocol/note";
import type { PayToId } from "#protocol/standards";
import { RPC_LIMITS } from "#protocol/wire";
import type { Sighting, State } from "../state/state.ts";
import type { View } from "./blocks.ts";

/** A note whose details are known. Without `payment` it is somebody else's, a copy, or nothing that pays. */
export interface Arrival {
  sighting: Sighting;
  payment?: { note: FullNote; terms: PayToId };
}

type Candidate = { sighting: Sighting; details?: NoteDetails };

/**
 * Takes public notes, and private ones with details that hash to their ID. It asks the server for the public ones and for
 * the private payments. That gives their attachments, and the block that first created each: a note can be created again
 * after it was spent, and is then worthless.
 */
export async function examine(view: View, state: State, notes: Candidate[], scan: boolean): Promise<Arrival[]> {
  const isAsked = ({ sighting, details }: Candidate) => !details || termsFor(state, sighting, details);
  const lookUp = async (some: Candidate[]): Promise<Arrival[]> => {
    const ids = some.map(({ sighting }) => sighting.id);
    const entries = await fetchNotes(view.rpc, ids).catch((error) => {
      if (scan || error.cause !== TOO_LARGE) throw error;
    });
    const arrivals: Arrival[] = [];
    if (entries)
      for (const each of some) arrivals.push(await arrivalOf(view, state, each, entries.get(each.sighting.id)));
    // A plain node answers with every copy of a note. One that was copied so often that no answer holds it is given up.
    else if (some.length === 1) arrivals.push({ sighting: some[0].sighting });
    else for (const half of chunks(some, Math.ceil(some.length / 2))) arrivals.push(...(await lookUp(half)));
    return arrivals;
  };
  // One list at a time is decoded and dropped, since a stranger's notes can be large.
  const asked = await inParallel(chunks(notes.filter(isAsked), RPC_LIMITS.GetNotesById.note_id), lookUp);
  return [...asked.flat(), ...notes.filter((each) => !isAsked(each)).map(({ sighting }) => ({ sighting }))];
}

/** Only the payee's own tags have been searched from its first block on, so under another a note could be a copy. */
function termsFor({ payees }: State, { blockNum, tag }: Sighting, details: NoteDetails | undefined) {
  const terms = termsOf(details);
  const payee = terms && payees.get(terms.target);
  return payee?.tags.includes(tag) && blockNum >= payee.from && details?.assets.length ? terms : undefined;
}

async function arrivalOf(
  { rpc, chain }: View,
  state: State,
  { sighting, details }: Candidate,
  entry: CommittedNote | undefined,
): Promise<Arrival> {
  const { id, blockNum } = sighting;
  if (!entry) throw new ClientError("stale", `the server does not have note ${id} of block ${blockNum}`);
  const note = details ? wholeNote(details, entry.note?.metadata, entry.note?.noteAttachments) : readDetails(id, entry);
  if (note.id !== id) throw lie(`the metadata and attachments of note ${id} do not match its ID`);
  const known = details ?? entry.note?.noteDetails;
  const terms = termsFor(state, sighting, known);
  const createdIn = entry.inclusionProof?.blockNum?.blockNum ?? blockNum;
  if (!terms) return { sighting };
  if (createdIn >= blockNum) return { sighting, payment: { note: withBareScript(note, known), terms } };
  // The earlier copy is proven, or a server could make a scan drop a payment.
  const metadata = readNote(decodeNote(note.details.encoded), "note").header;
  verifyInclusion(entry.inclusionProof, await chain.fetchBlock(rpc, createdIn), metadata);
  return { sighting };
}

/**
 * A payer can add 256 KB to a script without changing its root, and for a private note that costs nothing. None of it may
 * reach the store, or the wallet that takes the note's file.
 */
function withBareScript(note: FullNote, details: NoteDetails | undefined): FullNote {
  const bare = externalScript(wordFromHex(note.details.scriptRoot));
  if (equalBytes(bare.mast.encoded, details?.recipient?.script?.mast?.encoded ?? new Uint8Array())) return note;
  const message = decodeNote(note.details.encoded);
  Object.assign(message.noteDetails?.recipient?.script ?? {}, bare);
  return readFullNote(message, "note");
}
