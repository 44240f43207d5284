// Finding notes, spends and transactions without asking for them, in blocks that are read whole: see runs.ts. Which
// requests are made depends only on the blocks at which the scan starts and ends.

import { equalBytes, type Word, wordFromHex, wordToHex } from "#merkle/bytes";
import { merge } from "#merkle/hash";
import { PartialMmr } from "#merkle/mmr";
import { buildSparseTree } from "#merkle/smt";
import { accountIdToHex } from "#protocol/account";
import { changesAccount } from "#protocol/block";
import { decodePeaks, idOf, type RecomputedBlock, type ScanBlock } from "#protocol/downloads";
import { NOTE_TREE_DEPTH } from "#protocol/wire";
import { ClientError } from "../errors.ts";
import { groupBy, least } from "../lists.ts";
import { storedNoteOf } from "../reads/notes.ts";
import { type StoredNote, tileStart, withSpend } from "../state.ts";
import { type BlockTransactions, erasedNoteOf } from "./block-transactions.ts";
import { draftAt } from "./draft.ts";
import { addNotes, type IsWanted, lookUpPublicNotes, metadataOf, wantedNotes } from "./new-notes.ts";
import { firstUnproven, firstUnscanned, isScannedFor, type Round } from "./round.ts";
import { mismatch, provenRuns } from "./runs.ts";
import { download } from "./source.ts";
import { unspentNotes, withoutUnprovenSpend } from "./spend-search.ts";
import { recordTransactions, uncommitted } from "./transactions.ts";

/** What both kinds of download show of a block. */
type BlockNotes = Pick<RecomputedBlock, "blockNum" | "noteTree"> & {
  notes: (ScanBlock["notes"][number] & { id: Word })[];
};

/**
 * Scans up to the tip, and returns nothing if that took in the transactions. A gateway of the first release serves
 * only the notes. The result is then the first block whose transactions a later scan has to catch up on.
 */
export async function scan(round: Round): Promise<number | undefined> {
  const { chain, source, state } = round;
  const firstFor = (entries: Iterable<object>) => least(Array.from(entries, (entry) => firstUnscanned(round, entry)));
  // New blocks are scanned even with no tag left, or the end of the scanning would show that a note had arrived.
  const notesFrom = firstFor([...state.tags.values(), ...state.files.values(), ...(state.chain ? [{}] : [])]);
  const skippedFrom = state.chain?.transactionsFrom;
  const accounts = [...state.accounts.values()].filter((account) => isScannedFor(round, account));
  const from = least([
    Math.min(notesFrom, skippedFrom ?? notesFrom, firstFor(uncommitted(state))),
    ...accounts.map((account) => firstUnproven(round, account)),
  ]);
  const late = firstFor(unspentNotes(round).values());

  let hasBegun = false;
  let missed: number | undefined;
  try {
    // One small request finds out whether a gateway that lacked the download still does.
    const { blockNum } = chain.tip;
    if (skippedFrom !== undefined) for await (const _ of source.blockRecords(blockNum, blockNum)) break;
    missed = await scanTransactions(round, late < from ? backTo(round, late) : from, () => (hasBegun = true));
  } catch (error) {
    if (hasBegun || !(error instanceof ClientError && error.code === "refused")) throw error;
    await scanNotes(round, notesFrom);
    return from;
  }
  await scanBack(round, missed);
  return undefined;
}

/** Scans again for the nullifier of a note in this block, which the scan had already passed when it learnt of it. */
export async function scanBack(round: Round, blockNum: number | undefined): Promise<void> {
  for (let missed = blockNum; missed !== undefined; ) missed = await scanTransactions(round, backTo(round, missed));
}

/** Where a scan starts that goes back for the nullifier of a note in this block. */
const backTo = ({ state }: Round, blockNum: number) => Math.max(tileStart(blockNum), Math.min(blockNum, state.start));

/**
 * The details of a note that it finds may show that the note was first created before the run at hand. Those blocks
 * were not searched for its nullifier, even if this scan passed them, so it returns the first that is due again.
 */
async function scanTransactions(round: Round, from: number, onFile?: () => void): Promise<number | undefined> {
  const { chain, state, reveals } = round;
  const to = chain.tip.blockNum;
  const isWanted = wantedNotes(round, firstUnscanned);
  const hasFiles = state.files.size > 0;
  let unspent = unspentNotes(round);
  const missed = new Map<string, number>();

  for await (const run of provenRuns(round, [from, to], round.progress, onFile)) {
    const { blocks } = run;
    const found = addNotes(state, notesIn(blocks, isWanted));
    // The rest of the scan needs the nullifiers of the notes that it finds, so it may ask for those that match. Their
    // blocks are proven, or a server could invent a note for every tag, to see which is asked for.
    if (reveals("notes")) {
      await lookUpPublicNotes(round, found);
      for (const { note } of found) {
        const created = state.notes.get(note.id)?.firstCreatedIn ?? note.blockNum;
        if (created < run.from) missed.set(note.id, created);
      }
    }
    // A file can give a nullifier to a note that was held already.
    if (found.length > 0 || hasFiles) unspent = unspentNotes(round);

    for (const block of blocks) {
      const { blockNum, nullifiers, transactions } = block;
      for (const nullifier of unspent.size > 0 ? nullifiers : []) {
        const stored = unspent.get(wordToHex(nullifier));
        if (stored) state.notes.set(stored.note.id, withSpend(stored, blockNum));
      }
      recordTransactions(state, { blockNum, transactions, erased: erasedIn(block) });
      recordAccounts(round, block);
    }
    if (run.to < to) await round.keep(() => draftAt(round, run.to, missed));
  }
  for (const stored of unspentNotes(round).values()) state.notes.set(stored.note.id, withoutUnprovenSpend(stored));
  for (const { provenAt, ...account } of state.accounts.values()) {
    if (provenAt !== undefined) state.accounts.set(account.id, account);
    // An account that was never read and has not transacted may still exist: from genesis, or from before the scan.
    const isUnknown = !reveals("accounts") && !account.onChain && account.from !== undefined;
    if (isUnknown) state.accounts.set(account.id, { ...account, isFromScan: true });
  }
  return missed.size > 0 ? least([...missed.values()]) : undefined;
}

/** An output that is not in the note tree was erased. Only its ID tells, since a file could list a note twice. */
function erasedIn({ blockNum, notes, transactions }: RecomputedBlock): BlockTransactions["erased"] {
  // Every note of the tree is an output, and no output is left unless it is erased: see `unerasedNullifiers`.
  if (transactions.reduce((sum, { outputs }) => sum + outputs.length, 0) === notes.length) return [];
  const inTree = new Set(notes.map(({ id }) => wordToHex(id)));
  return transactions
    .flatMap(({ outputs }) => outputs.filter(({ id }) => !inTree.has(wordToHex(id))))
    .map((output) => erasedNoteOf(output.id, blockNum, metadataOf(output)));
}

const notesIn = (blocks: BlockNotes[], isWanted: IsWanted): StoredNote[] =>
  blocks.flatMap(({ blockNum, notes, noteTree }) =>
    notes.flatMap((entry) => {
      const [id, { index }] = [wordToHex(entry.id), entry];
      if (!isWanted(id, blockNum, entry)) return [];
      return storedNoteOf({ id, blockNum, index, path: noteTree.path(index), metadata: metadataOf(entry) });
    }),
  );

/**
 * A scan bundle does not show which block a header names as its parent, so these blocks are proven by the MMR that they
 * lead to. Nothing that it adds to the state is proven before the end, but if it throws the state is not stored.
 */
async function scanNotes(round: Round, from: number): Promise<void> {
  const { source, chain, state } = round;
  const { tip } = chain;
  if (from > tip.blockNum) return;

  const isWanted = wantedNotes(round, firstUnscanned);
  const mmr = await mmrBefore(round, from);
  let last: Word | undefined;
  let done = 0;
  for await (const bundle of source.scanBlocks(from, tip.blockNum)) {
    const blocks = bundle.map(({ blockNum, sub, notes: entries }): BlockNotes => {
      const notes = entries.map((entry) => ({ ...entry, id: idOf(entry) }));
      const noteTree = buildSparseTree(NOTE_TREE_DEPTH, new Map(notes.map(({ index, id }) => [index, id])));
      last = merge(sub, noteTree.root);
      if (blockNum < tip.blockNum) mmr.add(last);
      return { blockNum, noteTree, notes };
    });
    addNotes(state, notesIn(blocks, isWanted));
    done += blocks.length;
    round.progress({ phase: "notes", done, total: tip.blockNum - from + 1 });
  }
  if (!last || !equalBytes(last, tip.commitment) || !equalBytes(mmr.commitment(), chain.mmr.commitment())) {
    throw mismatch(from, tip.blockNum);
  }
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

/** After a block, an account is in the state that one of its transactions there reaches and none leaves. */
function recordAccounts(round: Round, { blockNum, transactions }: RecomputedBlock): void {
  const { accounts } = round.state;
  if (accounts.size === 0) return;
  for (const [id, steps] of groupBy(transactions.filter(changesAccount), (each) => accountIdToHex(each.accountId))) {
    const account = accounts.get(id);
    if (!account || !isScannedFor(round, account)) continue;
    // A scan that goes back for something else leaves alone an account that has been read since, with its details.
    if (account.onChain && !account.isFromScan && blockNum < firstUnproven(round, account)) continue;
    const left = new Set(steps.map(({ initial }) => wordToHex(initial)));
    const commitment = steps.map(({ final }) => wordToHex(final)).find((state) => !left.has(state));
    if (commitment) accounts.set(id, { ...account, onChain: { id, commitment }, isFromScan: true });
  }
}
