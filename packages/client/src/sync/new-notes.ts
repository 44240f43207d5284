// Which notes a sync wants, and how those that it finds enter the state.

import { until } from "../async.ts";
import type { Settings } from "../options.ts";
import { type MetadataWords, recogniseNote } from "../payments/file-search.ts";
import { fetchNotes, readDetails, withDetails, withMoreKnown } from "../reads/notes.ts";
import { inChainOrder, type Searched, type State, type StoredNote } from "../state.ts";
import type { Round } from "./round.ts";

export type IsWanted = (id: string, tag: number, blockNum: number, words: MetadataWords) => boolean;

/** `firstDue` says from which block a tag is searched. A tag that is tracked for an expected note brings no others. */
export function wantedNotes(round: Round, firstDue: (round: Round, tag: Searched) => number): IsWanted {
  const { tags, notes, expected } = round.state;
  const firstByTag = new Map<number, number>();
  for (const entry of tags.values()) {
    const first = firstDue(round, entry);
    if (entry.source !== "note") firstByTag.set(entry.tag, Math.min(first, firstByTag.get(entry.tag) ?? first));
  }
  return (id, tag, blockNum, words) => {
    recogniseNote(round.state, id, tag, words);
    const held = notes.get(id);
    // A note that was erased, and so has no proof, can be created again and then spent.
    return held ? !held.proof : expected.has(id) || blockNum >= (firstByTag.get(tag) ?? blockNum + 1);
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

/** A scan finds notes without their details. The server has those of the public ones. */
export const lacksDetails = ({ note, proof }: StoredNote): boolean => !!proof && note.isPublic && !note.details;

/** The server learns the IDs of those of these notes that lack their details. */
export async function fetchDetails({ rpc, state }: Round, notes: Iterable<StoredNote>): Promise<void> {
  const bare = [...notes].filter(lacksDetails);
  const ids = bare.map(({ note }) => note.id);
  const entries = await fetchNotes(rpc, ids);
  for (const stored of bare) {
    const { id, blockNum } = stored.note;
    const entry = entries.get(id);
    // This claim needs no proof, since all it does is make a scan start earlier.
    const created = entry?.inclusionProof?.blockNum?.blockNum ?? blockNum;
    state.notes.set(id, {
      ...withMoreKnown(stored, readDetails(id, entry)),
      ...(created < blockNum && { firstCreatedIn: created, scanFrom: created }),
    });
  }
}

/** Offers the caller each unexpected note that `before` lacks, and drops those that it declines. */
export async function offerNotes({ rpc, state }: Round, before: State, keepNote: Settings["keepNote"]): Promise<void> {
  if (!keepNote) return;
  const fresh = [...state.notes.values()].filter(({ note, wasExpected }) => !wasExpected && !before.notes.has(note.id));
  for (const { note } of fresh.sort(inChainOrder)) {
    if (!(await until(Promise.resolve(keepNote(structuredClone(note))), rpc.signal))) state.notes.delete(note.id);
  }
}
