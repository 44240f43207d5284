// From the records of a transactions download up to each block's commitment. Every transaction ID and every note ID
// goes into that commitment, so if it is the true one, nothing was invented, altered, reordered or withheld.

import { equalBytes, type Word, wordOf } from "#merkle/bytes";
import { hashWords, merge } from "#merkle/hash";
import { buildSparseTree, type SparseTree } from "#merkle/smt";
import { type HeaderCommitments, subWords } from "../block/header.ts";
import { unerasedNullifiers } from "../block/notes.ts";
import type { Transaction } from "../block/transaction.ts";
import { transactionId, transactionsCommitment } from "../block/transaction-hashes.ts";
import type { NoteWords } from "../note/note-header.ts";
import { expectWord, required } from "../wire/fields.ts";
import { NOTE_TREE_DEPTH } from "../wire/limits.ts";
import { checking, ProofError } from "./errors.ts";
import type { NoteEntry } from "./note-entry.ts";
import { type BlockRecord, decodeTransactions } from "./transactions.ts";

interface NoteHashes {
  id: Word;
  /** The half of the ID that is not the details. */
  metadataCommitment: Word;
}

export interface RecomputedTransaction extends Omit<Transaction, "header"> {
  /** Erased notes included: those that a later transaction of the block consumed, and that are in no note tree. */
  outputs: (NoteWords & NoteHashes)[];
}

/** A block as a download claims it. All of it is true if `commitment` is, and nothing is known until that is checked. */
export interface RecomputedBlock extends HeaderCommitments {
  blockNum: number;
  timestamp: number;
  /** The Words of its header that `sub` hashes. The next block's header repeats most of them. */
  words: Word[];
  /** The notes of `noteTree`, by ascending index. */
  notes: (NoteEntry & NoteHashes)[];
  noteTree: SparseTree;
  /** In block order. */
  transactions: RecomputedTransaction[];
  /** Those that the block publishes, in Word order: one for each input but the erased ones. */
  nullifiers: Word[];
}

/**
 * Hashes the blocks of one file, each when it is asked for. Each header names the commitment before it, so the caller
 * has proven them all once it has checked the last. That covers the earlier files too, if `before` is their last block.
 * Throws a ProofError for records that contradict each other.
 */
export function* recomputeBlocks(
  records: readonly BlockRecord[],
  before?: RecomputedBlock,
): Generator<RecomputedBlock> {
  let parent = before;
  for (const record of records) {
    const claim = `the transactions of block ${record.blockNum} do not match its header`;
    parent = checking("root-mismatch", claim, () => recompute(record, parent));
    yield parent;
  }
}

/** The file of one block alone, checked against the commitment that the caller trusts for that block. */
export function verifyBlockTransactions(bytes: Uint8Array, blockNum: number, commitment: Word): RecomputedBlock {
  // The decoder refuses to split one block.
  const [block] = recomputeBlocks(decodeTransactions(bytes, { from: blockNum, to: blockNum }) as BlockRecord[]);
  if (equalBytes(block.commitment, commitment)) return block;
  throw new ProofError("root-mismatch", `the transactions are not those of block ${blockNum}`);
}

type Body = Pick<RecomputedBlock, "notes" | "noteTree" | "transactions" | "nullifiers"> & { txCommitment: Word };

/** Most blocks have no transaction, and they all share this. */
let emptyBody: Body | undefined;

function recompute(record: BlockRecord, parent: RecomputedBlock | undefined): RecomputedBlock {
  const { blockNum, header } = record;
  const isEmpty = record.transactions.length + record.notes.length === 0;
  const body = isEmpty && emptyBody ? emptyBody : hashBody(record);
  if (isEmpty) emptyBody = body;
  const { notes, noteTree, transactions, nullifiers } = body;
  const words = headerWords(record, parent, body);
  const sub = hashWords(words);
  const commitment = merge(sub, noteTree.root);
  return { blockNum, timestamp: header.timestamp, words, sub, commitment, notes, noteTree, transactions, nullifiers };
}

// Objects are written out field by field here, since spreading one costs a scan more than decoding it does.
function hashBody(record: BlockRecord): Body {
  const listed = [...record.notes, ...record.otherNotes].map(hashNote);
  const notes = record.notes.map(({ index }, i) => Object.assign(listed[i], { index }));
  const transactions = record.transactions.map((transaction): RecomputedTransaction => {
    const { accountId, initial, final } = transaction;
    const inputs = transaction.inputs.map(({ nullifier, note }) => ({
      nullifier,
      noteId: note === undefined ? undefined : listed[note].id,
    }));
    const outputs = transaction.outputs.map((note) => listed[note]);
    const id = transactionId(initial, final, inputs, outputs);
    return { id, accountId, initial, final, inputs, outputs, outputNoteIds: outputs.map((output) => output.id) };
  });
  return {
    notes,
    noteTree: buildSparseTree(NOTE_TREE_DEPTH, new Map(notes.map(({ index, id }) => [index, id]))),
    transactions,
    nullifiers: unerasedNullifiers(transactions, notes),
    txCommitment: transactionsCommitment(transactions),
  };
}

function hashNote({ detailsCommitment, metadataWord, attachmentsCommitment }: NoteWords): NoteWords & NoteHashes {
  const metadataCommitment = merge(metadataWord, attachmentsCommitment);
  const id = merge(detailsCommitment, metadataCommitment);
  return { detailsCommitment, metadataWord, attachmentsCommitment, metadataCommitment, id };
}

/** A whole header must hold the Words that were worked out. Any other is made from them, and from its parent. */
function headerWords(
  { blockNum, header }: BlockRecord,
  parent: RecomputedBlock | undefined,
  { noteTree, txCommitment }: Body,
): Word[] {
  if ("version" in header) {
    expectWord(header.txCommitment, "tx_commitment", txCommitment, "the transactions");
    expectWord(header.noteRoot, "note_root", noteTree.root, "the notes");
    if (parent) expectWord(header.prevBlockCommitment, "prev_block_commitment", parent.commitment, "the block before");
    return subWords(header, "header");
  }
  // The order is that of `subWords`. A file has only headers of version 1.
  const { words, commitment } = required(parent, "the block before");
  const { timestamp, chainCommitment, accountRoot = words[3], nullifierRoot = words[4] } = header;
  const first = wordOf(1, blockNum, timestamp, 0);
  return [first, commitment, chainCommitment, accountRoot, nullifierRoot, txCommitment, ...words.slice(6)];
}
