// The transactions download holds all that a block's commitment depends on: its header, its notes and its
// transactions. So it does the work of a scan bundle, and also shows every spend. Its spans are those of scan bundles.
//
//   transactions = from u32, count u16, block[count]
//                | from u32, 0 u16                           too large: take the two halves instead
//   block        = flags u8, a whole header or what changed in it, and if it is busy: notes, transactions
//   changes      = timestamp u32, chain commitment, and if it is busy: account root, nullifier root
//   transaction  = account suffix u64, prefix u64, initial, final, count u16, inputs, count u16, output references
//   input        = nullifier, 0 u8 | nullifier, 1 u8, reference
//   reference    = a place u32 in the block's list of notes. The place past its end adds one: count u8, 2 or 3 Words
//
// This file reads the format, `recompute.ts` hashes what was read, and `transactions-encoder.ts` writes it.

import { element, WORD_BYTES, type Word, ZERO_WORD } from "#merkle/bytes";
import type { AccountId } from "../account/account-id.ts";
import type { BlockHeader } from "../gen/block_pb.ts";
import type { NoteWords } from "../note/note-header.ts";
import { MAX_MESSAGE_BYTES, MAX_NOTES_PER_BLOCK, MAX_NOTES_PER_TRANSACTION } from "../wire/limits.ts";
import { FileReader } from "./codec.ts";
import { type NoteEntry, readNotes } from "./note-entry.ts";
import { readIsSplit } from "./scan-bundle.ts";
import { blockNumOf, readHeader } from "./signed-header.ts";
import type { Span } from "./urls.ts";

/** The bits of a block's flags. A block is busy if it has a transaction. */
export const WHOLE_HEADER = 1;
export const BUSY = 2;

export const ACCOUNT_ID_BYTES = 16;
const MIN_TRANSACTION_BYTES = ACCOUNT_ID_BYTES + 2 * WORD_BYTES + 4;
const REFERENCE_BYTES = 4;

/** Miden sets no limit, but a block that a node can send, at 4 MiB, has room for fewer than half as many. */
const MAX_TRANSACTIONS_PER_BLOCK = 65_536;

/**
 * What the file of a span may hold. A span of several blocks that would pass either limit is split, and so whether it
 * is follows from the chain alone. One block always fits, since its file is smaller than its message.
 */
export const transactionsLimits = ({ from, to }: Span): { notes: number; bytes: number } =>
  from === to ? { notes: MAX_NOTES_PER_BLOCK, bytes: MAX_MESSAGE_BYTES } : { notes: 4096, bytes: 2 << 20 };

/** A transaction as the file has it. It names a note by its place in `notes` and `otherNotes`, end to end. */
export interface TransactionRecord {
  accountId: AccountId;
  initial: Word;
  final: Word;
  inputs: { nullifier: Word; note?: number }[];
  outputs: number[];
}

/** The fields of a header that are neither the same as its parent's nor worked out from the block. */
export interface HeaderChanges {
  timestamp: number;
  chainCommitment: Word;
  accountRoot?: Word;
  nullifierRoot?: Word;
}

/** One block as the file has it. Nothing in it is verified. */
export interface BlockRecord {
  blockNum: number;
  /** The first block of a file always has a whole header. */
  header: BlockHeader | HeaderChanges;
  /** The notes of the block's note tree, by ascending index. */
  notes: NoteEntry[];
  /** Those that the block creates and consumes, and those of earlier blocks whose headers its inputs carry. */
  otherNotes: NoteWords[];
  transactions: TransactionRecord[];
}

/** The blocks of `span`, for `recomputeBlocks`; or "split", to be replaced by the files of `halvesOf(span)`. */
export function decodeTransactions(bytes: Uint8Array, span: Span): BlockRecord[] | "split" {
  const { from, to } = span;
  const limits = transactionsLimits(span);
  const file = new FileReader(bytes, "transactions");
  file.within(bytes.length, 0, limits.bytes, "the size of the file");
  if (readIsSplit(file, span)) return file.end("split");

  let room = limits.notes;
  const blocks = file.list(to - from + 1, WORD_BYTES, (slot) => {
    const flags = file.within(file.u8(), 0, WHOLE_HEADER | BUSY, "a block's flags");
    const blockNum = from + slot;
    const isBusy = (flags & BUSY) !== 0;
    if (slot === 0 && !(flags & WHOLE_HEADER)) throw file.malformed("the first block has no whole header");
    const header = flags & WHOLE_HEADER ? readHeader(file) : readChanges(file, isBusy);
    if ("version" in header) file.within(blockNumOf(header), blockNum, blockNum, "the number of a header");

    const block: BlockRecord = { blockNum, header, notes: [], otherNotes: [], transactions: [] };
    if (!isBusy) return block;
    block.notes = readNotes(file, file.within(file.u32(), 0, room, "the number of notes"));
    room -= block.notes.length;
    const transactions = file.within(file.u32(), 1, MAX_TRANSACTIONS_PER_BLOCK, "the number of transactions");
    block.transactions = file.list(transactions, MIN_TRANSACTION_BYTES, () => readTransaction(file, block));
    return block;
  });
  return file.end(blocks);
}

function readChanges(file: FileReader, isBusy: boolean): HeaderChanges {
  const timestamp = file.u32();
  const root = () => (isBusy ? file.word() : undefined);
  return { timestamp, chainCommitment: file.word(), accountRoot: root(), nullifierRoot: root() };
}

function readTransaction(file: FileReader, block: BlockRecord): TransactionRecord {
  const id = file.bytes(ACCOUNT_ID_BYTES);
  const [initial, final] = file.words(2);
  const count = () => file.within(file.u16(), 0, MAX_NOTES_PER_TRANSACTION, "the number of a transaction's notes");
  const inputs = file.list(count(), WORD_BYTES, () => ({
    nullifier: file.word(),
    note: file.within(file.u8(), 0, 1, "an input's flag") ? readReference(file, block) : undefined,
  }));
  const outputs = file.list(count(), REFERENCE_BYTES, () => readReference(file, block));
  return { accountId: { suffix: element(id, 0), prefix: element(id, 1) }, initial, final, inputs, outputs };
}

function readReference(file: FileReader, { notes, otherNotes }: BlockRecord): number {
  const listed = notes.length + otherNotes.length;
  const place = file.within(file.u32(), 0, listed, "the place of a note");
  if (place === listed) {
    const words = file.words(file.within(file.u8(), 2, 3, "the number of a note's Words"));
    otherNotes.push({
      detailsCommitment: words[0],
      metadataWord: words[1],
      attachmentsCommitment: words[2] ?? ZERO_WORD,
    });
  }
  return place;
}
