// From a note that has a followed tag to a payment: whom it pays, and whether it is the first note with its ID.

import { ClientError } from "#client";
import {
  decodeNote,
  type FullNote,
  fetchNotes,
  inParallel,
  lie,
  readDetails,
  termsOf,
  verifyInclusion,
  wholeNote,
} from "#client/internal";
import type { NoteDetails } from "#protocol/messages";
import { readNote } from "#protocol/note";
import type { PayToId } from "#protocol/standards";
import type { Sighting, State } from "../state/state.ts";
import type { View } from "./blocks.ts";

/** A note whose details are known. Without `payment` it is somebody else's, a copy, or nothing that pays. */
export interface Arrival {
  sighting: Sighting;
  payment?: { note: FullNote; terms: PayToId };
}

/**
 * Takes public notes, and private ones with details that hash to their ID. It asks the server for the public ones and for
 * the private payments. That gives their attachments, and the block that first created each: a note can be created again
 * after it was spent, and is then worthless.
 */
export async function examine(
  { rpc, chain }: View,
  { payees }: State,
  notes: { sighting: Sighting; details?: NoteDetails }[],
): Promise<Arrival[]> {
  const termsFor = ({ blockNum }: Sighting, details: NoteDetails | undefined) => {
    const terms = termsOf(details);
    const payee = terms && payees.get(terms.target);
    return payee && blockNum >= payee.from && details?.assets.length ? terms : undefined;
  };
  const asked = notes.filter(({ sighting, details }) => !details || termsFor(sighting, details));
  const entries = await fetchNotes(
    rpc,
    asked.map(({ sighting }) => sighting.id),
  );

  return inParallel(notes, async ({ sighting, details }) => {
    const { id, blockNum } = sighting;
    if (details && !termsFor(sighting, details)) return { sighting };
    const entry = entries.get(id);
    if (!entry) throw new ClientError("stale", `the server does not have note ${id} of block ${blockNum}`);
    const note = details
      ? wholeNote(details, entry.note?.metadata, entry.note?.noteAttachments)
      : readDetails(id, entry);
    if (note.id !== id) throw lie(`the metadata and attachments of note ${id} do not match its ID`);
    const terms = termsFor(sighting, details ?? entry.note?.noteDetails);
    const createdIn = entry.inclusionProof?.blockNum?.blockNum ?? blockNum;
    if (!terms || createdIn >= blockNum) return { sighting, payment: terms && { note, terms } };
    // The earlier copy is proven, or a server could make a scan drop a payment.
    const metadata = readNote(decodeNote(note.details.encoded), "note").header;
    verifyInclusion(entry.inclusionProof, await chain.fetchBlock(rpc, createdIn), metadata);
    return { sighting };
  });
}
