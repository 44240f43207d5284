// From the records of a transactions download up to each block's commitment. Every transaction ID and every note ID
// goes into that commitment, so if it is the true one, nothing was invented, altered, reordered or withheld.

import { equalBytes, type Word } from "#merkle/bytes";
import { merge } from "#merkle/hash";
import { buildSparseTree, type SparseTree } from "#merkle/smt";
import { type HeaderCommitments, headerCommitments } from "../block/header.ts";
import { unerasedNullifiers } from "../block/notes.ts";
import type { Transaction } from "../block/transaction.ts";
import { transactionId, transactionsCommitment } from "../block/transaction-hashes.ts";
import type { BlockHeader } from "../gen/block_pb.ts";
import type { NoteWords } from "../note/note-header.ts";
import { expectWord, required } from "../wire/fields.ts";
import { NOTE_TREE_DEPTH } from "../wire/limits.ts";
import { checking, ProofError } from "./errors.ts";
import type { NoteEntry } from "./note-entry.ts";
import { numberMessage, wordMessage } from "./signed-header.ts";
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
  header: BlockHeader;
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
 * has proven them all once it has checked the last. Throws a ProofError for records that contradict each other.
 */
export function* recomputeBlocks(records: readonly BlockRecord[]): Generator<RecomputedBlock> {
  let parent: RecomputedBlock | undefined;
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

function recompute(record: BlockRecord, parent: RecomputedBlock | undefined): RecomputedBlock {
  const { blockNum } = record;
  const notes = record.notes.map(hashNote);
  const listed = [...notes, ...record.otherNotes.map(hashNote)];
  const transactions = record.transactions.map((transaction): RecomputedTransaction => {
    const inputs = transaction.inputs.map(({ nullifier, note }) => ({
      nullifier,
      noteId: note === undefined ? undefined : listed[note].id,
    }));
    const outputs = transaction.outputs.map((note) => listed[note]);
    const id = transactionId(transaction.initial, transaction.final, inputs, outputs);
    return { ...transaction, id, inputs, outputs, outputNoteIds: outputs.map((output) => output.id) };
  });
  const noteTree = buildSparseTree(NOTE_TREE_DEPTH, new Map(notes.map(({ index, id }) => [index, id])));
  const header = headerOf(record, parent, noteTree.root, transactionsCommitment(transactions));
  const nullifiers = unerasedNullifiers(transactions, notes);
  return { blockNum, header, ...headerCommitments(header), notes, noteTree, transactions, nullifiers };
}

function hashNote<Note extends NoteWords>(note: Note): Note & NoteHashes {
  const metadataCommitment = merge(note.metadataWord, note.attachmentsCommitment);
  return { ...note, metadataCommitment, id: merge(note.detailsCommitment, metadataCommitment) };
}

/** A whole header must hold the Words that were worked out. Any other is made from them, and from its parent. */
function headerOf(
  { blockNum, header }: BlockRecord,
  parent: RecomputedBlock | undefined,
  noteRoot: Word,
  txCommitment: Word,
): BlockHeader {
  if ("version" in header) {
    expectWord(header.txCommitment, "tx_commitment", txCommitment, "the transactions");
    expectWord(header.noteRoot, "note_root", noteRoot, "the notes");
    if (parent) expectWord(header.prevBlockCommitment, "prev_block_commitment", parent.commitment, "the block before");
    return header;
  }
  const { header: before, commitment } = required(parent, "the block before");
  const { timestamp, chainCommitment, accountRoot, nullifierRoot } = header;
  return {
    ...before,
    blockNum: numberMessage(blockNum),
    timestamp,
    prevBlockCommitment: wordMessage(commitment),
    chainCommitment: wordMessage(chainCommitment),
    accountRoot: accountRoot ? wordMessage(accountRoot) : before.accountRoot,
    nullifierRoot: nullifierRoot ? wordMessage(nullifierRoot) : before.nullifierRoot,
    noteRoot: wordMessage(noteRoot),
    txCommitment: wordMessage(txCommitment),
  };
}
