// Which notes a sync wants, and how those that it finds enter the state.

import { isPublicNote, senderOf, tagOf } from "#protocol/downloads";
import type { NoteMetadata } from "#protocol/note";
import { until } from "../async.ts";
import type { Settings } from "../options.ts";
import { recogniseNote } from "../payments/file-search.ts";
import { fetchNotes, noteOf, readDetails, withDetails, withMoreKnown } from "../reads/notes.ts";
import { awaitsSpend, inChainOrder, type MetadataWords, type Searched, type State, type StoredNote } from "../state.ts";
import type { Round } from "./round.ts";

/** A scan calls this for every note of the chain, so it takes the metadata as the download packs it. */
export type IsWanted = (id: string, blockNum: number, words: MetadataWords) => boolean;

export const metadataOf = (words: MetadataWords): NoteMetadata => ({
  ...words,
  tag: tagOf(words),
  sender: senderOf(words),
  isPublic: isPublicNote(words),
});

/** `firstDue` says from which block a tag is searched. A tag that is tracked for an expected note brings no others. */
export function wantedNotes(round: Round, firstDue: (round: Round, tag: Searched) => number): IsWanted {
  const { tags, notes, expected, files } = round.state;
  const firstByTag = new Map<number, number>();
  for (const entry of tags.values()) {
    const first = firstDue(round, entry);
    if (entry.source !== "note") firstByTag.set(entry.tag, Math.min(first, firstByTag.get(entry.tag) ?? first));
  }
  return (id, blockNum, words) => {
    if (files.size > 0) recogniseNote(round.state, { ...noteOf(id, blockNum, metadataOf(words)), words });
    const held = notes.get(id);
    // A note that was erased, and so has no proof, can be created again and then spent.
    return held ? !held.proof : expected.has(id) || blockNum >= (firstByTag.get(tagOf(words)) ?? blockNum + 1);
  };
}

/** Returns the entries that it added. Of a note that was created twice, the first counts. */
export function addNotes({ notes, expected }: State, found: StoredNote[]): StoredNote[] {
  return found.sort(inChainOrder).flatMap((stored) => {
    const { id } = stored.note;
    if (notes.get(id)?.proof) return [];
    const known = expected.get(id) ?? notes.get(id)?.note;
    const entry: StoredNote = known ? { ...stored, note: withDetails(stored.note, known), wasExpected: true } : stored;
    notes.set(id, entry);
    expected.delete(id);
    return entry;
  });
}

/**
 * A scan finds notes without their details, and the server has those of the public ones. It also says which block first
 * created each. An earlier copy may have been spent, so a client that `scans` also asks for a note whose details came
 * from its payer.
 */
export async function lookUpPublicNotes(
  { rpc, state }: Round,
  notes: Iterable<StoredNote>,
  scans = true,
): Promise<void> {
  const due = [...notes].filter(
    (stored) =>
      stored.proof &&
      stored.note.isPublic &&
      (!stored.note.details || (scans && !stored.isLookedUp && awaitsSpend(stored))),
  );
  const ids = due.map(({ note }) => note.id);
  const entries = await fetchNotes(rpc, ids);
  for (const stored of due) {
    const { id, blockNum, details } = stored.note;
    const entry = entries.get(id);
    const full = readDetails(id, entry);
    // This claim needs no proof, since all it does is make a scan start earlier.
    const created = entry?.inclusionProof?.blockNum?.blockNum ?? blockNum;
    state.notes.set(id, {
      ...(details ? stored : withMoreKnown(stored, full)),
      isLookedUp: true,
      ...(created < (stored.firstCreatedIn ?? blockNum) && { firstCreatedIn: created, scanFrom: created }),
    });
  }
}

/** Offers the caller each of these notes that was not expected, and drops those that it declines. */
export async function offerNotes({ rpc, state }: Round, ids: string[], keepNote: Settings["keepNote"]): Promise<void> {
  if (!keepNote) return;
  const fresh = ids.flatMap((id) => state.notes.get(id) ?? []).filter(({ wasExpected }) => !wasExpected);
  for (const { note } of fresh.sort(inChainOrder)) {
    if (!(await until(Promise.resolve(keepNote(structuredClone(note))), rpc.signal))) state.notes.delete(note.id);
  }
}
