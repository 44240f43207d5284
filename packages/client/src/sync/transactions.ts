// What became of pending transactions. A server's report only says where to look: the block itself is the proof.

import { isZeroWord, wordToHex } from "#merkle/bytes";
import { accountIdToHex } from "#protocol/account";
import {
  type Transaction as BlockTransaction,
  changesAccount,
  readTransaction,
  transactionsCommitment,
} from "#protocol/block";
import { readNoteHeader } from "#protocol/note";
import { expectWord, required } from "#protocol/wire";
import { inParallel } from "../async.ts";
import { lie } from "../errors.ts";
import { accountIdMessage } from "../input.ts";
import { noteOf, withDetails } from "../reads/notes.ts";
import { checkInRange } from "../rpc/rpc.ts";
import type { State } from "../state.ts";
import type { Transaction } from "../types.ts";
import { byFirstUnsearched, type Round } from "./round.ts";

export async function settleTransactions(round: Round): Promise<void> {
  const { state, chain } = round;
  const pending = () => [...state.transactions.values()].filter(({ status }) => status === "pending");
  const settle = (transaction: Transaction, outcome: Partial<Transaction>) =>
    state.transactions.set(transaction.id, { ...transaction, ...outcome });

  const reports = await fetchReports(round, pending());
  const blocks = await inParallel(reports, async ([blockNum, ids]) => {
    const transactions = await fetchTransactions(round, blockNum);
    const missing = ids.find((id) => !transactions.some((transaction) => wordToHex(transaction.id) === id));
    if (missing) throw lie(`block ${blockNum} does not hold transaction ${missing}`);
    return { blockNum, transactions };
  });

  for (const { blockNum, transactions } of blocks) {
    for (const actual of transactions) {
      const account = state.accounts.get(accountIdToHex(actual.accountId));
      for (const ours of pending()) {
        if (isSame(ours, actual)) {
          settle(ours, { status: "committed", blockNum });
          // A new account's first transaction starts from zero, whatever its commitment was.
          const isNext = account?.ours && (account.ours === wordToHex(actual.initial) || isZeroWord(actual.initial));
          if (account && isNext) state.accounts.set(account.id, { ...account, ours: wordToHex(actual.final) });
        } else if (isRival(ours, actual)) settle(ours, { status: "discarded", reason: "superseded" });
      }
    }
    commitErasedNotes(state, blockNum, transactions);
  }

  for (const ours of pending()) {
    if (ours.expiresAt <= chain.tip.blockNum) settle(ours, { status: "discarded", reason: "expired" });
  }
  const discarded = [...state.transactions.values()].filter(({ status }) => status === "discarded");
  for (const { account, initial, final } of discarded) {
    // A state that another transaction reaches too, or that was never left, is no dead end.
    const isReached = (other: Transaction) => other.status !== "discarded" && other.final === final;
    if (!final || final === initial || [...state.transactions.values()].some(isReached)) continue;
    for (const orphan of pending().filter((ours) => ours.account === account && ours.initial === final)) {
      settle(orphan, { status: "discarded", reason: "orphaned" });
      discarded.push(orphan);
    }
  }
}

const isSame = (ours: Transaction, actual: BlockTransaction) => ours.id === wordToHex(actual.id);

const isRival = (ours: Transaction, actual: BlockTransaction) =>
  ours.account === accountIdToHex(actual.accountId) &&
  ours.initial === wordToHex(actual.initial) &&
  changesAccount(actual);

/** The IDs of the transactions that would settle a pending one, by ascending block. */
async function fetchReports(round: Round, pending: Transaction[]): Promise<[blockNum: number, ids: string[]][]> {
  const { rpc, chain } = round;
  const reports = new Map<number, string[]>();
  for (const [from, group] of byFirstUnsearched<Transaction & { from?: number }>(round, pending)) {
    for (const accounts of await rpc.split(
      group.map(({ account }) => account),
      "SyncTransactions",
      "account_id",
    )) {
      const request = { accountIds: accounts.map(accountIdMessage) };
      for await (const [page, range] of rpc.pages("syncTransactions", request, [from, chain.tip.blockNum])) {
        for (const { blockNum, header } of page.transactions) {
          const actual = readTransaction(header, "header");
          const account = accountIdToHex(actual.accountId);
          if (!accounts.includes(account)) throw lie(`the transactions of account ${account} were not asked for`);
          checkInRange(blockNum, range, "a transaction");
          if (!group.some((ours) => isSame(ours, actual) || isRival(ours, actual))) continue;
          reports.set(blockNum, [...new Set(reports.get(blockNum)).add(wordToHex(actual.id))]);
        }
      }
    }
  }
  return [...reports].sort(([a], [b]) => a - b);
}

/** All of a block's transactions, in order and proven. */
async function fetchTransactions({ rpc, chain }: Round, blockNum: number): Promise<BlockTransaction[]> {
  const { header } = await chain.fetchBlock(rpc, blockNum);
  const { block } = await rpc.call("getBlockByNumber", { blockNum });
  const transactions = required(block?.body, "block.body").transactions.map((each) =>
    readTransaction(each, "transactions"),
  );
  expectWord(
    header.txCommitment,
    "tx_commitment",
    transactionsCommitment(transactions),
    `the transactions of block ${blockNum}`,
  );
  return transactions;
}

/** A note that is spent in the block that creates it gets into no note tree and leaves no nullifier. */
function commitErasedNotes(state: State, blockNum: number, transactions: BlockTransaction[]): void {
  const outputs = new Set(transactions.flatMap(({ outputNoteIds }) => outputNoteIds.map(wordToHex)));
  for (const input of transactions.flatMap(({ header }) => header.inputNotes)) {
    const header = input.header && readNoteHeader(input.header, "input_notes");
    const expected = header && state.expected.get(wordToHex(header.id));
    if (!header || !expected || !outputs.has(expected.id)) continue;
    const note = { ...withDetails(noteOf(expected.id, blockNum, header), expected), consumedIn: blockNum };
    state.notes.set(expected.id, { note, wasExpected: true });
    state.expected.delete(expected.id);
  }
}
