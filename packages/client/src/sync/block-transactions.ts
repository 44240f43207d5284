// All the transactions of one block, proven against its header, and what they show about notes.

import { equalBytes, type Word, wordToHex } from "#merkle/bytes";
import { readTransaction, type Transaction, transactionsCommitment } from "#protocol/block";
import type { BlockHeader, TransactionHeader } from "#protocol/messages";
import { type NoteMetadata, readNoteHeader } from "#protocol/note";
import { expectWord, required } from "#protocol/wire";
import { noteOf, wordsToKeep } from "../reads/notes.ts";
import type { Rpc } from "../rpc/rpc.ts";
import type { WithWords } from "../state.ts";
import type { Note } from "../types.ts";
import type { Block, Chain } from "./chain.ts";

export type BlockTransaction = Omit<Transaction, "header">;

export interface BlockTransactions<T = BlockTransaction> {
  blockNum: number;
  transactions: T[];
  /**
   * The notes that one of the transactions creates and another consumes. Miden erases such a note: it gets into no
   * note tree and leaves no nullifier (miden-protocol, batch/note_tracker.rs).
   */
  erased: (Note & WithWords)[];
}

export const erasedNoteOf = (id: Word, blockNum: number, metadata: NoteMetadata): Note & WithWords => ({
  ...noteOf(wordToHex(id), blockNum, metadata),
  ...wordsToKeep(metadata),
});

/** Throws unless they are all the transactions that this header commits to. */
export function readTransactions(messages: TransactionHeader[], header: BlockHeader, blockNum: number): Transaction[] {
  const transactions = messages.map((each) => readTransaction(each, "transactions"));
  const what = `the transactions of block ${blockNum}`;
  expectWord(header.txCommitment, "tx_commitment", transactionsCommitment(transactions), what);
  return transactions;
}

/** The server learns the block's number, and sends the whole block. `proven` spares the request for its header. */
export async function fetchTransactions(
  rpc: Rpc,
  chain: Chain,
  blockNum: number,
  proven?: Block,
): Promise<BlockTransactions<Transaction> & { header: BlockHeader }> {
  const { header } = proven ?? (await chain.fetchBlock(rpc, blockNum));
  const { block } = await rpc.call("getBlockByNumber", { blockNum });
  const messages = required(block?.body, "block.body").transactions;
  const transactions = readTransactions(messages, header, blockNum);
  const outputs = new Set(transactions.flatMap(({ outputNoteIds }) => outputNoteIds.map(wordToHex)));
  const erased = messages
    .flatMap(({ inputNotes }) => inputNotes)
    .flatMap((input) => (input.header ? readNoteHeader(input.header, "input_notes") : []))
    .map((shown) => erasedNoteOf(shown.id, blockNum, shown))
    .filter(({ id }) => outputs.has(id));
  return { blockNum, header, transactions, erased };
}

/**
 * Whether these transactions, which are all of a block's, add `nullifier` to the chain. An input that names a note of
 * the same block may have been erased instead, and then an older note with that ID can still be spent. Only the
 * block's note tree tells the two cases apart, so `isInNoteTree` is called in that case alone.
 */
export async function spends(
  transactions: readonly BlockTransaction[],
  nullifier: Word,
  isInNoteTree: (id: Word) => boolean | Promise<boolean>,
): Promise<boolean> {
  const inputs = transactions.flatMap((each) => each.inputs).filter((input) => equalBytes(input.nullifier, nullifier));
  const id = inputs.find(({ noteId }) => noteId)?.noteId;
  if (!id) return inputs.length > 0;
  const created = transactions.flatMap((each) => each.outputNoteIds).filter((output) => equalBytes(output, id)).length;
  // Every output is erased by one input, except the one that is in the tree. An input that is left over is a spend.
  return inputs.length > created || (inputs.length === created && (await isInNoteTree(id)));
}
