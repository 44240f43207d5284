// Writes the transactions download, which `transactions.ts` describes. It copies and compares, and never hashes.

import { equalBytes, isZeroWord, toHex, wordOf } from "#merkle/bytes";
import { readAccountId } from "../account/account-id.ts";
import { nameSameValidators } from "../block/validators.ts";
import type { BlockHeader } from "../gen/block_pb.ts";
import type { NoteHeader } from "../gen/note_pb.ts";
import type { Word as WordMessage } from "../gen/primitives_pb.ts";
import type { TransactionHeader } from "../gen/transaction_pb.ts";
import { type NoteWords, readNoteWords } from "../note/note-header.ts";
import { readWord } from "../wire/fields.ts";
import { FileWriter } from "./codec.ts";
import { type NoteEntry, writeNote } from "./note-entry.ts";
import { writeHeader } from "./signed-header.ts";
import { ACCOUNT_ID_BYTES, BUSY, transactionsLimits, WHOLE_HEADER } from "./transactions.ts";
import type { Span } from "./urls.ts";

/** The parts of a verified block that the download holds. */
export interface BlockContents {
  header: BlockHeader;
  /** The notes of its note tree, by ascending index. */
  notes: readonly NoteEntry[];
  /** In block order. An array will do, and so will a list that decodes each one only when it is reached. */
  transactions: Iterable<TransactionHeader> & { readonly length: number };
}

/** Takes a span's blocks one at a time, and keeps only their encoded records. */
export class TransactionsEncoder {
  readonly #span: Span;
  readonly #file: FileWriter;
  #parent: BlockHeader | undefined;
  #notes = 0;
  #bytes = 0;

  constructor(span: Span) {
    this.#span = span;
    this.#file = new FileWriter("transactions").u32(span.from).u16(span.to - span.from + 1);
  }

  /** Once this is true the span is split, whatever its other blocks hold. */
  get isTooLarge(): boolean {
    const limits = transactionsLimits(this.#span);
    return this.#span.from < this.#span.to && (this.#notes > limits.notes || this.#bytes > limits.bytes);
  }

  add(block: BlockContents): void {
    writeBlock(this.#file, block, this.#parent);
    this.#parent = block.header;
    this.#notes += block.notes.length;
    this.#bytes += this.#file.join();
  }

  finish(): Uint8Array<ArrayBuffer> {
    return this.isTooLarge ? encodeTransactions(this.#span, "split") : this.#file.finish();
  }
}

/** The file of `span`, from all of its blocks. */
export function encodeTransactions(span: Span, blocks: readonly BlockContents[] | "split"): Uint8Array<ArrayBuffer> {
  if (blocks === "split") return new FileWriter("transactions").u32(span.from).u16(0).finish();
  const encoder = new TransactionsEncoder(span);
  for (const block of blocks) encoder.add(block);
  return encoder.finish();
}

function writeBlock(file: FileWriter, block: BlockContents, parent: BlockHeader | undefined): void {
  const { header, notes, transactions } = block;
  const isBusy = transactions.length > 0;
  const isWhole = !parent || !haveSameRules(header, parent) || (!isBusy && !haveSameRoots(header, parent));
  file.u8((isWhole ? WHOLE_HEADER : 0) | (isBusy ? BUSY : 0));
  if (isWhole) writeHeader(file, header);
  else {
    const changed = [header.chainCommitment, ...(isBusy ? [header.accountRoot, header.nullifierRoot] : [])];
    file.u32(header.timestamp).all(changed.map((word) => readWord(word, "header")));
  }
  if (!isBusy) return;

  file.u32(notes.length);
  for (const note of notes) writeNote(file, note);
  // The notes of a verified block have distinct IDs, so the map has a place for each.
  const places = new Map(notes.map((note, place) => [keyOf(note), place]));
  file.u32(transactions.length);
  for (const transaction of transactions) writeTransaction(file, transaction, places);
}

function writeTransaction(file: FileWriter, transaction: TransactionHeader, places: Map<string, number>): void {
  const { suffix, prefix } = readAccountId(transaction.accountId, "account_id");
  file.bytes(wordOf(suffix, prefix, 0, 0).subarray(0, ACCOUNT_ID_BYTES));
  file.bytes(readWord(transaction.initialStateCommitment, "initial_state_commitment"));
  file.bytes(readWord(transaction.finalStateCommitment, "final_state_commitment"));
  file.u16(transaction.inputNotes.length);
  for (const { nullifier, header } of transaction.inputNotes) {
    file.bytes(readWord(nullifier, "nullifier")).u8(header ? 1 : 0);
    if (header) writeReference(file, header, places);
  }
  file.u16(transaction.outputNotes.length);
  for (const header of transaction.outputNotes) writeReference(file, header, places);
}

/** `places` holds the block's notes that the file has listed so far, and gains this one if it is new. */
function writeReference(file: FileWriter, header: NoteHeader, places: Map<string, number>): void {
  const note = readNoteWords(header, "note");
  const key = keyOf(note);
  const place = places.get(key);
  file.u32(place ?? places.size);
  if (place !== undefined) return;
  places.set(key, places.size);
  const words = [note.detailsCommitment, note.metadataWord];
  if (!isZeroWord(note.attachmentsCommitment)) words.push(note.attachmentsCommitment);
  file.u8(words.length).all(words);
}

/** Two notes have one key exactly when they have one ID, which would take hashing to work out. */
const keyOf = (note: NoteWords): string =>
  toHex(note.detailsCommitment) + toHex(note.metadataWord) + toHex(note.attachmentsCommitment);

const isSame = (a: WordMessage | undefined, b: WordMessage | undefined): boolean =>
  a && b ? equalBytes(a.encoded, b.encoded) : a === b;

const haveSameRoots = (a: BlockHeader, b: BlockHeader): boolean =>
  isSame(a.accountRoot, b.accountRoot) && isSame(a.nullifierRoot, b.nullifierRoot);

/** Whether two headers agree in the fields that rarely change: validators, fee, protocol config and the next config. */
const haveSameRules = (a: BlockHeader, b: BlockHeader): boolean =>
  nameSameValidators(a, b) &&
  a.feeParameters?.verificationBaseFee === b.feeParameters?.verificationBaseFee &&
  isSame(a.protocolConfigCommitment, b.protocolConfigCommitment) &&
  a.nextProtocolConfig?.effectiveFrom?.blockNum === b.nextProtocolConfig?.effectiveFrom?.blockNum &&
  isSame(a.nextProtocolConfig?.protocolConfig, b.nextProtocolConfig?.protocolConfig);
