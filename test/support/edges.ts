import type { Note } from "#client";
import { wordToHex } from "#merkle/bytes";
import { accountIdToHex } from "#protocol/account";
import { EDGES_CHAIN } from "./chains.ts";
import { follow } from "./follow.ts";

export const outlineOf = (notes: Note[]) =>
  notes.map(({ id, blockNum, tag, isPublic, consumedIn }) => ({ id, blockNum, tag, isPublic, consumedIn }));

/** What a client must find on the edges chain, read from its blocks in turn. */
export function readEdges() {
  const blocks = follow(EDGES_CHAIN).map(({ verified }) => verified);
  const spentIn = new Map(
    blocks.flatMap(({ blockNum, nullifiers }) => nullifiers.map((each) => [wordToHex(each), blockNum])),
  );
  const all = blocks.flatMap(({ blockNum, notes }) =>
    notes.map(({ id, tag, public: details }) => ({
      id: wordToHex(id),
      blockNum,
      tag,
      isPublic: details !== undefined,
      consumedIn: details && spentIn.get(wordToHex(details.nullifier)),
    })),
  );
  const tags = [...new Set(all.map(({ tag }) => tag))].filter((_, i) => i % 4 === 0);
  const updates = blocks.flatMap(({ accounts }) => accounts);
  const large = updates.filter(({ id }) =>
    updates.some((u) => u.id.prefix === id.prefix && (u.patch?.vault.length ?? 0) > 1000),
  );
  return {
    blocks,
    genesis: wordToHex(blocks[0].commitment),
    tags,
    notes: all.filter(({ tag }) => tags.includes(tag)),
    /** The account whose vault and map are too large to list. */
    large: { id: accountIdToHex(large[0].id), commitment: wordToHex(large[large.length - 1].commitment) },
  };
}
