// Finding spends by asking for nullifier prefixes. A server's report only says where to look: the block's transactions
// are the proof. So a server can hide a spend from this search, but cannot invent one or move it.

import { equalBytes, type Word, wordFromHex, wordToHex } from "#merkle/bytes";
import { nullifierPrefix, readSyncMetadata } from "#protocol/note";
import { readWord } from "#protocol/wire";
import { inParallel } from "../async.ts";
import { lie } from "../errors.ts";
import { groupBy, least } from "../lists.ts";
import { verifyInclusion } from "../reads/notes.ts";
import { checkInRange } from "../rpc/rpc.ts";
import { awaitsSpend, type StoredNote, withNewNullifier, withSpend } from "../state.ts";
import { fetchTransactions, spends } from "./block-transactions.ts";
import { firstUnsearched, type Round } from "./round.ts";

type Report = { blockNum: number; nullifier: Word; stored: StoredNote };

/** The notes whose spend is still to be found, by nullifier. */
export function unspentNotes({ state }: Round): Map<string, StoredNote> {
  return new Map([...state.notes.values()].filter(awaitsSpend).map((stored) => [stored.note.nullifier ?? "", stored]));
}

/** Drops a spend that was taken on the server's word. Only for a note whose blocks this sync searches again. */
export const withoutUnprovenSpend = (stored: StoredNote): StoredNote =>
  stored.isSpendUnproven ? withNewNullifier(stored, stored.note) : stored;

/** After a scan, all that is left to ask about is the blocks before a new note's own. */
export async function askForSpends(round: Round, wasScanned: boolean): Promise<void> {
  const { rpc, chain, state } = round;
  const reports: Report[] = [];
  for (const [isAskedBefore, group] of groupBy(unspentNotes(round), ([, stored]) => !!stored.isAskedFromGenesis)) {
    if (isAskedBefore && wasScanned) continue;
    // A note with this nullifier may have been created and spent long ago, which makes the new one worthless.
    const from = isAskedBefore ? least(group.map(([, stored]) => firstUnsearched(round, stored))) : 0;
    if (from > chain.tip.blockNum) continue;
    for (const report of await fetchReports(round, new Map(group), from)) reports.push(report);
    if (isAskedBefore) continue;
    for (const [, stored] of group)
      state.notes.set(stored.note.id, { ...withoutUnprovenSpend(stored), isAskedFromGenesis: true });
  }

  await inParallel([...groupBy(reports, ({ blockNum }) => blockNum)], async ([blockNum, group]) => {
    const { transactions } = await fetchTransactions(rpc, chain, blockNum);
    for (const { nullifier, stored } of group) {
      const { id, tag } = stored.note;
      if (!(await spends(transactions, nullifier, (shown) => isInNoteTree(round, blockNum, shown, tag)))) {
        throw lie(`block ${blockNum} does not spend note ${id}`);
      }
      state.notes.set(id, withSpend(stored, blockNum));
    }
  });
}

/** At most one report for each note, so that a server cannot make the client fetch more blocks than it has notes. */
async function fetchReports({ rpc, chain }: Round, notes: Map<string, StoredNote>, from: number): Promise<Report[]> {
  const reports = new Map<StoredNote, Report>();
  // Sorted, so that their order says nothing of the notes'.
  const prefixes = [...notes.keys()].map((nullifier) => nullifierPrefix(wordFromHex(nullifier))).sort((a, b) => a - b);
  for (const nullifiers of await rpc.split(prefixes, "SyncNullifiers", "nullifier_prefix")) {
    const request = { prefixLen: 16, nullifiers };
    for await (const [page, range] of rpc.pages("syncNullifiers", request, [from, chain.tip.blockNum])) {
      for (const { nullifier: message, blockNum } of page.nullifiers) {
        const nullifier = readWord(message, "nullifier");
        const prefix = nullifierPrefix(nullifier);
        if (!nullifiers.includes(prefix)) throw lie(`nullifier prefix ${prefix} was not asked for`);
        checkInRange(blockNum, range, "a nullifier");
        const stored = notes.get(wordToHex(nullifier));
        if (stored) reports.set(stored, { blockNum, nullifier, stored });
      }
    }
  }
  return [...reports.values()];
}

/** A server that withholds the note only fails to prove the spend that it has reported. */
export async function isInNoteTree(
  { rpc, chain }: Pick<Round, "rpc" | "chain">,
  blockNum: number,
  id: Word,
  tag: number,
): Promise<boolean> {
  const block = await chain.fetchBlock(rpc, blockNum);
  const blockRange = { blockFrom: blockNum, blockTo: blockNum };
  const { blocks } = await rpc.call("syncNotes", { blockRange, noteTags: [tag] });
  return (blocks[0]?.notes ?? []).some(({ inclusionProof, metadata }) =>
    equalBytes(id, wordFromHex(verifyInclusion(inclusionProof, block, readSyncMetadata(metadata, "metadata")).id)),
  );
}
