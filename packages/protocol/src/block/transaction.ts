// A transaction as a block records it: which account went from which state to which, and the notes that it consumed and
// created. Its proof is not in the block. The source is `transaction/tx_header.rs` in the crate miden-protocol.

import { equalBytes, type Word } from "#merkle/bytes";
import { type AccountId, readAccountId } from "../account/account-id.ts";
import type { TransactionHeader } from "../gen/transaction_pb.ts";
import { readNoteHeader } from "../note/note-header.ts";
import { checkCount, checkDistinct, expectWord, readWord, required } from "../wire/fields.ts";
import { MAX_NOTES_PER_TRANSACTION } from "../wire/limits.ts";
import { transactionId } from "./transaction-hashes.ts";

export interface Transaction {
  id: Word;
  accountId: AccountId;
  /** The account's commitment before, which is the zero Word for a new account, and after. */
  initial: Word;
  final: Word;
  header: TransactionHeader;
  /**
   * Most inputs show only a nullifier. An *unauthenticated* one also shows its note's ID, because the transaction did
   * not prove that the note exists and left that to the block.
   */
  inputs: { nullifier: Word; noteId?: Word }[];
  outputNoteIds: Word[];
}

/** Checks the ID against the contents. The ID does not cover `accountId`; only a block's tx commitment does. */
export function readTransaction(message: TransactionHeader | undefined, path: string): Transaction {
  const header = required(message, path);
  checkCount(header.inputNotes.length, MAX_NOTES_PER_TRANSACTION, `${path}.input_notes`);
  checkCount(header.outputNotes.length, MAX_NOTES_PER_TRANSACTION, `${path}.output_notes`);
  const accountId = readAccountId(header.accountId, `${path}.account_id`);
  const initial = readWord(header.initialStateCommitment, `${path}.initial_state_commitment`);
  const final = readWord(header.finalStateCommitment, `${path}.final_state_commitment`);
  const inputs = header.inputNotes.map((input, i) => ({
    nullifier: readWord(input.nullifier, `${path}.input_notes[${i}].nullifier`),
    noteId: input.header && readNoteHeader(input.header, `${path}.input_notes[${i}].header`).id,
  }));
  const outputs = header.outputNotes.map((output, i) => readNoteHeader(output, `${path}.output_notes[${i}]`));

  const nullifiers = inputs.map(({ nullifier }) => nullifier);
  checkDistinct(nullifiers, `${path}.input_notes`, "nullifier");
  const outputNoteIds = outputs.map(({ id }) => id);
  checkDistinct([...inputs.flatMap(({ noteId }) => (noteId ? [noteId] : [])), ...outputNoteIds], path, "note");

  const id = transactionId(initial, final, inputs, outputs);
  expectWord(header.transactionId?.id, `${path}.transaction_id.id`, id, "the transaction's contents");
  return { id, accountId, initial, final, header, inputs, outputNoteIds };
}

export function changesAccount({ initial, final }: Pick<Transaction, "initial" | "final">): boolean {
  return !equalBytes(initial, final);
}
