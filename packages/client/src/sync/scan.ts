// Finding notes without asking for them. Every note's ID is recomputed, then its block's commitment, then the MMR:
// if that ends at the verified tip, no note was left out. Which files are fetched depends only on block numbers.

import { equalBytes, type Word, wordFromHex, wordToHex } from "#merkle/bytes";
import { merge } from "#merkle/hash";
import { PartialMmr } from "#merkle/mmr";
import { buildSparseTree, emptyRoot } from "#merkle/smt";
import { decodePeaks, idOf, isPublicNote, type ScanBlock, senderOf, tagOf } from "#protocol/downloads";
import { NOTE_TREE_DEPTH } from "#protocol/wire";
import { lie } from "../errors.ts";
import { storedNoteOf } from "../reads/notes.ts";
import type { StoredNote } from "../state.ts";
import type { IsWanted } from "./note-search.ts";
import type { Round } from "./round.ts";
import { download } from "./source.ts";

export async function notesByScan(round: Round, from: number, isWanted: IsWanted): Promise<StoredNote[]> {
  const { source, chain } = round;
  const { tip } = chain;
  if (from > tip.blockNum) return [];

  const mmr = await mmrBefore(round, from);
  const found: StoredNote[] = [];
  let last: Word | undefined;
  for await (const blocks of source.scanBlocks(from, tip.blockNum)) {
    for (const block of blocks) {
      const { noteRoot, wanted } = readNotes(block, isWanted);
      for (const note of wanted) found.push(note);
      last = merge(block.sub, noteRoot);
      if (block.blockNum < tip.blockNum) mmr.add(last, wanted.length > 0);
    }
    round.progress({
      phase: "notes",
      done: blocks[blocks.length - 1].blockNum - from + 1,
      total: tip.blockNum - from + 1,
    });
  }
  if (!last || !equalBytes(last, tip.commitment) || !equalBytes(mmr.commitment(), chain.mmr.commitment())) {
    throw lie(`the scan of blocks ${from} to ${tip.blockNum} does not match the chain: a note was withheld or altered`);
  }
  for (const leaf of mmr.tracked()) chain.mmr.track(leaf, mmr.get(leaf), mmr.open(leaf));
  return found;
}

function readNotes({ blockNum, notes }: ScanBlock, isWanted: IsWanted): { noteRoot: Word; wanted: StoredNote[] } {
  if (notes.length === 0) return { noteRoot: emptyRoot(NOTE_TREE_DEPTH), wanted: [] };
  const ids = notes.map(idOf);
  const tree = buildSparseTree(NOTE_TREE_DEPTH, new Map(notes.map(({ index }, i) => [index, ids[i]])));
  const wanted = notes.flatMap((entry, i) => {
    const [id, tag, index] = [wordToHex(ids[i]), tagOf(entry), entry.index];
    if (!isWanted(id, tag, blockNum)) return [];
    const metadata = { ...entry, tag, sender: senderOf(entry), isPublic: isPublicNote(entry) };
    return storedNoteOf({ id, blockNum, index, path: tree.path(index), metadata });
  });
  return { noteRoot: tree.root, wanted };
}

/** These peaks are the whole range proof of a scan that runs to the tip. False ones cannot lead there. */
async function mmrBefore({ rpc, state, next }: Round, from: number): Promise<PartialMmr> {
  if (from === 0) return PartialMmr.fromPeaks(0, []);
  if (from !== next || !state.chain) {
    return PartialMmr.fromPeaks(from, decodePeaks(await download(rpc, { kind: "peaks", leaves: from }), from));
  }
  const mmr = PartialMmr.fromPeaks(from - 1, PartialMmr.fromBytes(state.chain.mmr).peaks());
  mmr.add(wordFromHex(state.chain.commitment));
  return mmr;
}
