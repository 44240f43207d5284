// Takes a wallet's transactions into the mempool. It makes the checks that need no VM, in a sequencer's order and with
// its errors (`errors.rs` and `mempool/` in the crate miden-node-block-producer). It never looks at a proof.

import { Code, ConnectError } from "@connectrpc/connect";
import { shownNote, specOfUpdate } from "#forge";
import { equalBytes, isZeroWord, type Word, wordToHex, ZERO_WORD } from "#merkle/bytes";
import { accountIdToHex, readAccountId } from "#protocol/account";
import { readUpdateDetails } from "#protocol/block";
import type { ProvenTransaction } from "#protocol/messages";
import { readNoteHeader } from "#protocol/note";
import {
  checkCount,
  DETAIL_BYTES,
  MAX_MESSAGE_BYTES,
  MAX_NOTES_PER_TRANSACTION,
  MAX_STORAGE_SLOTS,
  ProtocolError,
  readWord,
  required,
} from "#protocol/wire";
import type { Ledger } from "./ledger.ts";

/** A transaction must outlive the tip by more than this many blocks. */
const EXPIRATION_SLACK = 2;
/** Submissions may fill a block up to half of the largest that a node takes. The rest is for the chain's own transactions. */
const MAX_SUBMITTED_BYTES = MAX_MESSAGE_BYTES / 2;
const MAX_BATCH_TRANSACTIONS = 1024;
/** `ACCOUNT_UPDATE_MAX_SIZE` in the crate miden-protocol is for a whole update, and so bounds its code. */
const MAX_CODE_BYTES = 256 * 1024;

const REASONS = DETAIL_BYTES.submitProvenTx;

function refusal(detail: number, ...causes: string[]): ConnectError {
  const metadata = { "grpc-status-details-bin": btoa(String.fromCharCode(detail)).replace(/=+$/, "") };
  return new ConnectError(causes.join("\ncaused by: "), Code.InvalidArgument, metadata);
}

const unauthentic = (cause: string) => refusal(REASONS.unauthentic, "failed to authenticate transaction", cause);
const conflict = (cause: string) =>
  refusal(REASONS.conflict, "transaction conflicts with current mempool state", cause);
const atCapacity = () => refusal(REASONS.atCapacity, "the mempool is at capacity");

/** The transactions of one call, in order. The caller undoes all of them if this throws. */
export function submit(ledger: Ledger, transactions: readonly ProvenTransaction[]): void {
  if (transactions.length === 0) throw new ProtocolError("transactions", "is empty");
  if (transactions.length > MAX_BATCH_TRANSACTIONS) throw atCapacity();
  for (const transaction of transactions) admit(ledger, transaction);
  if (ledger.tryBlock() > MAX_SUBMITTED_BYTES) throw atCapacity();
}

/** Throws unless the chain has this block. */
export function checkReference(
  { blocks }: Ledger,
  reference: Pick<ProvenTransaction, "referenceBlockNum" | "referenceBlockCommitment">,
): void {
  const { blockNum } = required(reference.referenceBlockNum, "reference_block_num");
  const claimed = wordToHex(readWord(reference.referenceBlockCommitment, "reference_block_commitment"));
  if (blockNum >= blocks.length) throw new ConnectError(`unknown block ${blockNum}`, Code.InvalidArgument);
  const actual = wordToHex(blocks[blockNum].commitment);
  if (claimed === actual) return;
  throw new ConnectError(
    `reference block's commitment ${claimed} at block ${blockNum} does not match the chain's commitment of ${actual}`,
    Code.InvalidArgument,
  );
}

function admit(ledger: Ledger, message: ProvenTransaction): void {
  const { account, initial, final, patch, inputs, notes, expiresAt } = read(message);
  const { mempool } = ledger;
  const name = accountIdToHex(account);
  const current = ledger.account(account);
  const refuseAny = (words: Word[], error: (list: string) => ConnectError) => {
    if (words.length > 0) throw error(`[${words.map(wordToHex).join(", ")}]`);
  };
  const nullifiers = inputs.map(({ nullifier }) => nullifier);

  checkReference(ledger, message);
  if (isZeroWord(initial) && !current && ledger.hasPrefix(account)) {
    throw unauthentic(`the ID prefix of new account ${name} already exists`);
  }
  refuseAny(
    nullifiers.filter((nullifier) => ledger.spentIn(nullifier)),
    (list) => unauthentic(`nullifiers already exist: ${list}`),
  );
  const limit = ledger.tip + EXPIRATION_SLACK;
  if (expiresAt <= limit) {
    throw refusal(
      REASONS.expired,
      `transaction expired at block height ${expiresAt} but the block height limit was ${limit}`,
    );
  }
  refuseAny(
    nullifiers.filter((nullifier) => mempool.nullifiers.has(wordToHex(nullifier))),
    (list) => conflict(`nullifiers already exist: ${list}`),
  );
  refuseAny(
    notes.map(({ id }) => id).filter((id) => mempool.notes.has(wordToHex(id))),
    (list) => conflict(`output notes already exist: ${list}`),
  );
  // Any other input shows only its nullifier. That its note exists is part of what the proof attests.
  refuseAny(
    inputs.flatMap(({ id }) => (id && !ledger.note(wordToHex(id)) && !mempool.notes.has(wordToHex(id)) ? [id] : [])),
    (list) => conflict(`unauthenticated input notes are unknown: ${list}`),
  );
  const [expected, actual] = [initial, current?.commitment ?? ZERO_WORD].map(wordToHex);
  if (expected !== actual) {
    throw conflict(
      `initial account commitment ${expected} does not match the current commitment ${actual} for account ${name}`,
    );
  }

  const unchanged = equalBytes(initial, final);
  if (isZeroWord(final)) throw new ProtocolError("account_update.final_state_commitment", "is zero");
  if (unchanged && inputs.length === 0)
    throw new ProtocolError("transaction", "neither changes its account nor consumes a note");
  if (patch && !unchanged && (patch.nonce ?? 0n) <= (current?.nonce ?? 0n)) {
    throw new ProtocolError("account_update.details", "does not raise the account's nonce");
  }
  if (patch && !current && !patch.code)
    throw new ProtocolError("account_update.details", "lacks the new account's code");
  checkCount(patch?.code?.message.mast?.encoded.length ?? 0, MAX_CODE_BYTES, "the bytes of the account's code");
  const change = unchanged ? { account, unchanged } : specOfUpdate(account, final, patch);
  const consume = inputs.map(({ nullifier, id, header }) =>
    id && header ? { unauthenticated: { nullifier, id, header } } : nullifier,
  );
  if (!equalBytes(ledger.add({ ...change, consume, notes }), final)) {
    throw new ProtocolError("account_update.details", "does not lead to the final state commitment");
  }
  checkCount(ledger.account(account)?.slots.length ?? 0, MAX_STORAGE_SLOTS, "the account's storage slots");
}

function read({ accountUpdate, inputNotes, outputNotes, expirationBlockNum }: ProvenTransaction) {
  const update = required(accountUpdate, "account_update");
  const account = readAccountId(update.accountId, "account_update.account_id");
  checkCount(inputNotes.length, MAX_NOTES_PER_TRANSACTION, "input_notes");
  checkCount(outputNotes.length, MAX_NOTES_PER_TRANSACTION, "output_notes");
  return {
    account,
    initial: readWord(update.initialStateCommitment, "account_update.initial_state_commitment"),
    final: readWord(update.finalStateCommitment, "account_update.final_state_commitment"),
    patch: readUpdateDetails(account, required(update.details, "account_update.details"), "account_update.details"),
    inputs: inputNotes.map(({ nullifier, header }, i) => ({
      nullifier: readWord(nullifier, `input_notes[${i}].nullifier`),
      id: header && readNoteHeader(header, `input_notes[${i}].header`).id,
      header,
    })),
    notes: outputNotes.map((note, i) => shownNote(note, `output_notes[${i}]`)),
    expiresAt: required(expirationBlockNum, "expiration_block_num").blockNum,
  };
}
