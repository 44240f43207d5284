// The two hashes that tie a transaction to its block. The sources are `transaction_id.rs` and
// `ordered_transactions.rs` in the crate miden-protocol.

import { type Word, wordOf, ZERO_WORD } from "#merkle/bytes";
import { hashWords } from "#merkle/hash";
import type { AccountId } from "../account/account-id.ts";
import type { NoteHeader } from "../note/note-header.ts";

/** `initial` and `final` are the account's commitments. The ID does not cover which account that is. */
export function transactionId(
  initial: Word,
  final: Word,
  inputs: readonly { nullifier: Word; noteId?: Word }[],
  outputs: readonly Pick<NoteHeader, "detailsCommitment" | "metadataCommitment">[],
): Word {
  return hashWords([
    initial,
    final,
    hashWords(inputs.flatMap(({ nullifier, noteId }) => [nullifier, noteId ?? ZERO_WORD])),
    hashWords(outputs.flatMap((output) => [output.detailsCommitment, output.metadataCommitment])),
  ]);
}

/** A header's `tx_commitment`. */
export function transactionsCommitment(transactions: readonly { id: Word; accountId: AccountId }[]): Word {
  return hashWords(transactions.flatMap(({ id, accountId }) => [id, wordOf(accountId.suffix, accountId.prefix, 0, 0)]));
}
