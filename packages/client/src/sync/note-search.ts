// Finding notes by asking for their tags.

import { readSyncMetadata } from "#protocol/note";
import { lie } from "../errors.ts";
import { type IncludedNote, verifyInclusion, verifyMetadata } from "../reads/notes.ts";
import { checkInRange } from "../rpc/rpc.ts";
import type { StoredNote } from "../state.ts";
import { activityAfter } from "./activity.ts";
import { encodeHeader, readBlock } from "./chain.ts";
import { wantedNotes } from "./new-notes.ts";
import { byFirstUnsearched, firstUnsearched, type Round } from "./round.ts";

/** The server learns the tags, and could leave a note out. */
export async function notesByTag(round: Round): Promise<StoredNote[]> {
  const { rpc, chain, state } = round;
  const isWanted = wantedNotes(round, firstUnsearched);
  const to = chain.tip.blockNum;
  const searches: { from: number; noteTags: number[] }[] = [];
  const asked = new Set<number>();
  for (const [from, entries] of byFirstUnsearched(round, state.tags.values())) {
    const tags = entries.map(({ tag }) => tag).filter((tag) => !asked.has(tag));
    for (const tag of tags) asked.add(tag);
    let lists = await rpc.split(tags, "SyncNotes", "note_tag");
    // With more lists than blocks, it takes fewer requests to see which tags the blocks have. A feed knows that already.
    if (from > 0 && lists.length > to - from + 1 && !rpc.feed?.recent) {
      const used = new Set((await activityAfter(round, from - 1)).flatMap((block) => block.tags));
      lists = await rpc.split(
        tags.filter((tag) => used.has(tag)),
        "SyncNotes",
        "note_tag",
      );
    }
    for (const noteTags of lists) searches.push({ from, noteTags });
  }

  const found: StoredNote[] = [];
  const total = searches.reduce((sum, { from }) => sum + to - from + 1, 0);
  let done = 0;
  for (const { from, noteTags } of searches) {
    for await (const [page, range] of rpc.pages("syncNotes", { noteTags }, [from, to])) {
      const wanted: IncludedNote[] = [];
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
          const included = verifyInclusion(record.inclusionProof, block, metadata);
          if (isWanted(included.id, block.blockNum, metadata)) wanted.push(included);
        }
      }
      for (const note of await verifyMetadata(rpc, wanted, (id) => state.expected.get(id) ?? state.notes.get(id)?.note))
        found.push(note);
      done += range[1] - range[0] + 1;
      round.progress({ phase: "notes", done, total });
    }
  }
  return found;
}
