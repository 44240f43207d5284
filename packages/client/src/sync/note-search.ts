// Finding notes by asking for their tags, and finding their spends by asking for nullifier prefixes.

import { wordFromHex, wordToHex } from "#merkle/bytes";
import { nullifierPrefix, readSyncMetadata } from "#protocol/note";
import { readWord } from "#protocol/wire";
import { lie } from "../errors.ts";
import { bind, type Sighting, sight } from "../reads/notes.ts";
import { checkInRange } from "../rpc/rpc.ts";
import type { StoredNote } from "../state.ts";
import { encodeHeader, readBlock } from "./chain.ts";
import { byFirstUnsearched, firstUnsearched, type Round } from "./round.ts";

export type IsWanted = (id: string, tag: number, blockNum: number) => boolean;

/** The server learns the tags, and could leave a note out. */
export async function notesByTag(round: Round, isWanted: IsWanted): Promise<StoredNote[]> {
  const { rpc, chain, state } = round;
  const to = chain.tip.blockNum;
  const searches: { from: number; noteTags: number[] }[] = [];
  const asked = new Set<number>();
  for (const [from, entries] of byFirstUnsearched(round, state.tags.values())) {
    const tags = entries.map(({ tag }) => tag).filter((tag) => !asked.has(tag));
    for (const tag of tags) asked.add(tag);
    for (const noteTags of await rpc.split(tags, "SyncNotes", "note_tag")) searches.push({ from, noteTags });
  }

  const found: StoredNote[] = [];
  const total = searches.reduce((sum, { from }) => sum + to - from + 1, 0);
  let done = 0;
  for (const { from, noteTags } of searches) {
    for await (const [page, range] of rpc.pages("syncNotes", { noteTags }, [from, to])) {
      const sightings: Sighting[] = [];
      for (const { blockHeader, mmrPath, notes } of page.blocks) {
        const block = readBlock(blockHeader);
        checkInRange(block.blockNum, range, "a note");
        chain.prove(block, mmrPath);
        state.headers.set(
          String(block.blockNum),
          state.headers.get(String(block.blockNum)) ?? encodeHeader(block.header),
        );
        for (const record of notes) {
          const metadata = readSyncMetadata(record.metadata, "metadata");
          if (!noteTags.includes(metadata.tag)) throw lie(`tag ${metadata.tag} was not asked for`);
          const sighting = sight(record.inclusionProof, block, metadata);
          if (isWanted(sighting.id, metadata.tag, block.blockNum)) sightings.push(sighting);
        }
      }
      for (const note of await bind(rpc, sightings, (id) => state.expected.get(id))) found.push(note);
      done += range[1] - range[0] + 1;
      round.progress({ phase: "notes", done, total });
    }
  }
  return found;
}

export async function findSpends(round: Round): Promise<void> {
  const { rpc, chain, state } = round;
  const unspent = new Map<string, StoredNote>();
  for (const stored of state.notes.values()) {
    const { nullifier, consumedIn } = stored.note;
    if (nullifier && consumedIn === undefined) unspent.set(nullifier, stored);
  }
  // New notes each start at their own block. One search from the earliest serves them all.
  const groups = Map.groupBy(unspent, ([, { from }]) => from === undefined);
  for (const group of groups.values()) {
    const from = group.reduce(
      (min, [, stored]) => Math.min(min, firstUnsearched(round, stored)),
      Number.POSITIVE_INFINITY,
    );
    if (from > chain.tip.blockNum) continue;
    // Sorted, so that their order says nothing of the notes'.
    const prefixes = group.map(([nullifier]) => nullifierPrefix(wordFromHex(nullifier))).sort((a, b) => a - b);
    for (const nullifiers of await rpc.split(prefixes, "SyncNullifiers", "nullifier_prefix")) {
      const request = { prefixLen: 16, nullifiers };
      for await (const [page, range] of rpc.pages("syncNullifiers", request, [from, chain.tip.blockNum])) {
        for (const { nullifier, blockNum } of page.nullifiers) {
          const word = readWord(nullifier, "nullifier");
          if (!nullifiers.includes(nullifierPrefix(word)))
            throw lie(`nullifier prefix ${nullifierPrefix(word)} was not asked for`);
          checkInRange(blockNum, range, "a nullifier");
          const stored = unspent.get(wordToHex(word));
          if (stored) state.notes.set(stored.note.id, { ...stored, note: { ...stored.note, consumedIn: blockNum } });
        }
      }
    }
  }
}
