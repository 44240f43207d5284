// What blocks show about tracked transactions. This file records facts, and ../outcomes.ts draws the conclusions.
// A transaction is looked for until it commits or is untracked, since one that expired can be sent again.

import { wordToHex } from "#merkle/bytes";
import { accountIdToHex } from "#protocol/account";
import { changesAccount, readTransaction } from "#protocol/block";
import { inParallel } from "../async.ts";
import { lie } from "../errors.ts";
import { accountIdMessage } from "../input.ts";
import { recogniseNote } from "../payments/file-search.ts";
import { withDetails } from "../reads/notes.ts";
import { checkInRange } from "../rpc/rpc.ts";
import type { State, StoredTransaction } from "../state.ts";
import { type BlockTransaction, type BlockTransactions, fetchTransactions } from "./block-transactions.ts";
import { byFirstUnsearched, type Round } from "./round.ts";

export const uncommitted = ({ transactions }: State): StoredTransaction[] =>
  [...transactions.values()].filter(({ effect }) => !effect);

/** A server's report only says where to look: the block itself is the proof. It could hide a transaction. */
export async function askForTransactions(round: Round): Promise<void> {
  const { rpc, chain, state } = round;
  await inParallel(await fetchReports(round), async ([blockNum, ids]) => {
    const block = await fetchTransactions(rpc, chain, blockNum);
    const missing = ids.find((id) => !block.transactions.some((transaction) => wordToHex(transaction.id) === id));
    if (missing) throw lie(`block ${blockNum} does not hold transaction ${missing}`);
    recordTransactions(state, block);
  });
}

/** The order of the blocks, and of the transactions in one, makes no difference. */
export function recordTransactions(state: State, { blockNum, transactions, erased }: BlockTransactions): void {
  recordErasedNotes(state, erased);
  const open = uncommitted(state);
  if (open.length === 0) return;
  const byId = new Map(transactions.map((actual) => [wordToHex(actual.id), actual]));
  const statesLeft = new Set(transactions.filter(changesAccount).map(startOf));
  for (const ours of open) {
    const actual = byId.get(ours.id);
    if (actual) {
      const ids = [...actual.outputNoteIds, ...actual.inputs.flatMap(({ noteId }) => (noteId ? [noteId] : []))];
      const own = new Set(ids.map(wordToHex));
      const [initial, final] = [actual.initial, actual.final].map(wordToHex);
      const effect = { initial, final, erased: erased.filter(({ id }) => own.has(id)) };
      state.transactions.set(ours.id, { ...ours, blockNum, effect });
    } else if (statesLeft.has(ours.account + ours.initial)) {
      state.transactions.set(ours.id, { ...ours, hasRival: true });
    }
  }
}

/** An expected note that was erased counts as created and spent, until the same note is created again. */
export function recordErasedNotes(state: State, erased: BlockTransactions["erased"]): void {
  for (const { words, ...note } of erased) {
    recogniseNote(state, { ...note, words });
    const expected = state.expected.get(note.id);
    if (!expected) continue;
    state.notes.set(note.id, {
      note: { ...withDetails(note, expected), consumedIn: note.blockNum },
      words,
      wasExpected: true,
    });
    state.expected.delete(note.id);
  }
}

/** An account and a state of it, as one key. */
const startOf = ({ accountId, initial }: BlockTransaction) => accountIdToHex(accountId) + wordToHex(initial);

/** By block, the IDs of the transactions that are ours or that start from the same state as one of ours. */
async function fetchReports(round: Round): Promise<[blockNum: number, ids: string[]][]> {
  const { rpc, chain, state } = round;
  const reports = new Map<number, string[]>();
  for (const [from, group] of byFirstUnsearched(round, uncommitted(state))) {
    const owners = group.map(({ account }) => account);
    for (const accounts of await rpc.split(owners, "SyncTransactions", "account_id")) {
      const request = { accountIds: accounts.map(accountIdMessage) };
      for await (const [page, range] of rpc.pages("syncTransactions", request, [from, chain.tip.blockNum])) {
        for (const { blockNum, header } of page.transactions) {
          const actual = readTransaction(header, "header");
          const [id, account] = [wordToHex(actual.id), accountIdToHex(actual.accountId)];
          if (!accounts.includes(account)) throw lie(`the transactions of account ${account} were not asked for`);
          checkInRange(blockNum, range, "a transaction");
          const start = changesAccount(actual) && startOf(actual);
          if (!group.some((ours) => ours.id === id || ours.account + ours.initial === start)) continue;
          reports.set(blockNum, [...new Set(reports.get(blockNum)).add(id)]);
        }
      }
    }
  }
  return [...reports];
}
