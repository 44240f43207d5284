// An account's transactions. A server's list only says in which blocks to look: each entry is taken from all of its
// block's transactions, which the header commits to. That none was left out takes a scan of the other blocks too.

import { type Word, wordToHex } from "#merkle/bytes";
import { type AccountId, accountIdToHex } from "#protocol/account";
import type { RecomputedBlock } from "#protocol/downloads";
import { checkCount, readWord } from "#protocol/wire";
import { inParallel } from "../async.ts";
import { ClientError } from "../errors.ts";
import { accountIdMessage, mistake, parseInteger } from "../input.ts";
import { lookUpNotes, type Reading } from "../reads/note-reads.ts";
import { checkInRange, type Range, type Rpc } from "../rpc/rpc.ts";
import { type BlockTransaction, type BlockTransactions, fetchTransactions } from "../sync/block-transactions.ts";
import { provenRuns } from "../sync/runs.ts";
import type { Note, SyncProgress } from "../types.ts";
import { noteView } from "../views.ts";

/** Each costs a few requests. */
const MAX_BLOCKS = 10_000;
const MAX_NOTES = 100_000;

export interface HistoryOptions {
  /** The first block to cover. By default it is the client's first: genesis, or its checkpoint. */
  from?: number;
  /** Takes the server's word for the blocks in which the account has no transaction, instead of scanning them. */
  quick?: boolean;
  onProgress?: (progress: SyncProgress) => void;
}

export interface History {
  from: number;
  to: number;
  /** Whether it is proven that the account has no other transaction in these blocks. */
  complete: boolean;
  /** In the order of the chain. */
  transactions: HistoryEntry[];
}

export interface HistoryEntry {
  id: string;
  blockNum: number;
  /** The account's commitment before, which is zero for a new account, and after. */
  initial: string;
  final: string;
  /** A nullifier does not show its note. That is known if it is public, or if the client holds its details. */
  consumed: { nullifier: string; id?: string; note?: Note }[];
  created: { id: string; note?: Note }[];
}

export async function history(reading: Reading, account: string, options: HistoryOptions): Promise<History> {
  const { rpc, chain, state } = reading;
  const to = chain.tip.blockNum;
  const from = parseInteger(options.from ?? state.start, "from", 0, to);
  const blocks = new Set<number>();
  const addBlock = (blockNum: number) => {
    if (blocks.add(blockNum).size <= MAX_BLOCKS) return;
    throw mistake(`the history has over ${MAX_BLOCKS} blocks: give a later \`from\``);
  };
  const claimed = await listedNotes(rpc, account, [from, to], addBlock);

  const isOurs = ({ accountId }: { accountId: AccountId }) => accountIdToHex(accountId) === account;
  const complete =
    !options.quick &&
    (await scanBlocks(reading, from, options, ({ blockNum, transactions }) => {
      if (transactions.some(isOurs)) addBlock(blockNum);
    }));

  const entries = await inParallel(
    [...blocks].sort((a, b) => a - b),
    async (blockNum) => {
      const block = await fetchTransactions(rpc, chain, blockNum);
      return block.transactions.filter(isOurs).map((transaction) => entryOf(block, transaction));
    },
  );
  return { from, to, complete, transactions: await withNotes(reading, entries.flat(), claimed) };
}

/**
 * Asks for an account's transactions, and returns the IDs of the notes that they consume. Those are the server's claim:
 * each counts only once its details yield the nullifier.
 */
export async function listedNotes(
  rpc: Rpc,
  account: string,
  blocks: Range,
  onBlock?: (blockNum: number) => void,
): Promise<string[]> {
  const noteIds = new Set<string>();
  for await (const [page, range] of rpc.pages(
    "syncTransactions",
    { accountIds: [accountIdMessage(account)] },
    blocks,
  )) {
    for (const { blockNum, consumedNoteRefs } of page.transactions) {
      checkInRange(blockNum, range, "a transaction");
      onBlock?.(blockNum);
      for (const { noteId } of consumedNoteRefs) noteIds.add(wordToHex(readWord(noteId?.id, "note_id")));
    }
    checkCount(noteIds.size, MAX_NOTES, "consumed_note_refs");
  }
  return [...noteIds];
}

/** Of its notes, it has only those that the block erased. */
export function entryOf({ blockNum, erased }: BlockTransactions, transaction: BlockTransaction): HistoryEntry {
  const notes = new Map(erased.map(({ words, ...note }) => [note.id, { ...note, consumedIn: blockNum }]));
  const [id, initial, final] = [transaction.id, transaction.initial, transaction.final].map(wordToHex);
  const named = (word: Word) => ({ id: wordToHex(word), note: notes.get(wordToHex(word)) });
  const consumed = transaction.inputs.map(({ nullifier, noteId }) => ({
    nullifier: wordToHex(nullifier),
    ...(noteId ? named(noteId) : { id: undefined }),
  }));
  return { id, blockNum, initial, final, consumed, created: transaction.outputNoteIds.map(named) };
}

/** Adds the notes that the client holds. Given `claimed`, it asks for those and for the ones that the entries name. */
export async function withNotes(
  reading: Reading,
  entries: HistoryEntry[],
  claimed?: string[],
): Promise<HistoryEntry[]> {
  const named = entries.flatMap(({ consumed, created }) => [...consumed, ...created]);
  const ids = claimed ? [...new Set([...claimed, ...named.flatMap(({ id }) => id ?? [])])] : [];
  const notes = new Map(named.flatMap(({ note }) => (note ? [[note.id, note]] : [])));
  for (const [id, stored] of await lookUpNotes(reading, ids)) notes.set(id, noteView(reading.state, stored));
  // A nullifier that was given to `track` without details is the caller's own word, and is taken too.
  const byNullifier = new Map([...notes.values()].map((note) => [note.nullifier, note]));
  for (const { consumed, created } of entries) {
    for (const input of consumed) {
      const note = byNullifier.get(input.nullifier) ?? notes.get(input.id ?? "");
      if (note) Object.assign(input, { id: note.id, note });
    }
    for (const output of created) output.note = notes.get(output.id);
  }
  return structuredClone(entries);
}

/** Visits every block from `from` on that has a transaction. False if the server lacks the downloads. */
async function scanBlocks(
  reading: Reading,
  from: number,
  { onProgress }: HistoryOptions,
  visit: (block: RecomputedBlock) => void,
): Promise<boolean> {
  try {
    for await (const { blocks } of provenRuns(reading, [from, reading.chain.tip.blockNum], onProgress))
      blocks.forEach(visit);
    return true;
  } catch (error) {
    if (error instanceof ClientError && error.code === "refused") return false;
    throw error;
  }
}
