// Every check of a block that needs no stored account state. The signatures cover the header, which binds the
// transactions and the notes (`block/signed_block.rs` in the crate miden-protocol). It binds neither the list of
// nullifiers nor that of accounts, so those are checked against the transactions.

import { type Word, ZERO_WORD } from "#merkle/bytes";
import type { BlockBody, BlockHeader, SignedBlock } from "../gen/block_pb.ts";
import { type BlockCheck, BlockError, ProtocolError } from "../wire/errors.ts";
import { checkCount, checkDistinct, expectWord, required } from "../wire/fields.ts";
import {
  MAX_ACCOUNTS_PER_BLOCK,
  MAX_BATCHES_PER_BLOCK,
  MAX_NOTES_PER_BATCH,
  MAX_NOTES_PER_BLOCK,
} from "../wire/limits.ts";
import { type AccountUpdate, readAccountUpdates, readGenesisAccounts } from "./accounts.ts";
import { type HeaderCommitments, headerCommitments } from "./header.ts";
import { type BlockNote, checkNullifiers, readBlockNotes, unerasedNullifiers } from "./notes.ts";
import { type VerifySignature, verifySignatures } from "./signatures.ts";
import { readTransaction, type Transaction } from "./transaction.ts";
import { transactionsCommitment } from "./transaction-hashes.ts";

/** What the caller already trusts. */
export interface BlockContext {
  /** Absent for genesis, which nobody signs: the caller must compare its commitment with one that it trusts. */
  parent?: { header: BlockHeader; commitment: Word };
  /** The commitment to the MMR of all earlier blocks. */
  chainCommitment: Word;
  /** Of the config that the caller holds for this block. */
  protocolConfigCommitment: Word;
  verify: VerifySignature;
}

/** Its Words may be views of the block's bytes: copy those that outlive the block. */
export interface VerifiedBlock extends HeaderCommitments {
  blockNum: number;
  header: BlockHeader;
  /** In index order. */
  notes: BlockNote[];
  /** In Word order. */
  nullifiers: Word[];
  /** In block order. */
  transactions: Transaction[];
  accounts: AccountUpdate[];
}

/**
 * Makes every check that needs no stored state, and throws a BlockError for the first that fails. The body is read
 * only after the signatures have passed. The accounts' patches are checked only for their form: the caller must apply
 * them to see that they lead to the commitments that the block claims.
 */
export function verifyBlock(block: SignedBlock, context: BlockContext): VerifiedBlock {
  const { parent } = context;
  const blockNum = parent ? required(parent.header.blockNum, "parent.block_num").blockNum + 1 : 0;

  function check<T>(name: BlockCheck, run: () => T): T {
    try {
      return run();
    } catch (error) {
      throw error instanceof ProtocolError ? new BlockError(name, blockNum, error.message, error) : error;
    }
  }

  const header = check("header", () => required(block.header, "header"));
  const { sub, commitment } = check("header", () => headerCommitments(header));
  check("block-number", () => {
    const claimed = header.blockNum?.blockNum;
    if (claimed !== blockNum) throw new ProtocolError("header.block_num", `is ${claimed}, but ${blockNum} comes next`);
  });
  check("parent-link", () =>
    expectWord(
      header.prevBlockCommitment,
      "header.prev_block_commitment",
      parent?.commitment ?? ZERO_WORD,
      "the chain so far",
    ),
  );
  check("signatures", () => {
    if (parent) verifySignatures(commitment, block.signatures, parent.header.validatorConfig, context.verify);
    else if (block.signatures.length > 0) throw new ProtocolError("signatures", "genesis has nobody to sign it");
  });
  check("chain-commitment", () =>
    expectWord(header.chainCommitment, "header.chain_commitment", context.chainCommitment, "the chain so far"),
  );
  check("protocol-config", () =>
    expectWord(
      header.protocolConfigCommitment,
      "header.protocol_config_commitment",
      context.protocolConfigCommitment,
      "the config in force",
    ),
  );

  const body = check("body", () => readBody(block.body, parent === undefined));
  const transactions = check("transactions", () => readTransactions(body));
  check("tx-commitment", () =>
    expectWord(header.txCommitment, "header.tx_commitment", transactionsCommitment(transactions), "the transactions"),
  );
  const { notes, root } = check("notes", () => readBlockNotes(body.outputNoteBatches, "body.output_note_batches"));
  check("note-root", () => expectWord(header.noteRoot, "header.note_root", root, "the notes"));
  const nullifiers = check("output-notes", () => unerasedNullifiers(transactions, notes));
  check("nullifiers", () => checkNullifiers(body, nullifiers));
  const accounts = check("accounts", () =>
    parent ? readAccountUpdates(body.updatedAccounts, transactions) : readGenesisAccounts(body.updatedAccounts),
  );
  return { blockNum, header, sub, commitment, notes, nullifiers, transactions, accounts };
}

/** Checks the counts. The protocol sets none for transactions: the size of a message bounds those. */
function readBody(message: BlockBody | undefined, isGenesis: boolean): BlockBody {
  const body = required(message, "body");
  checkCount(body.updatedAccounts.length, MAX_ACCOUNTS_PER_BLOCK, "body.updated_accounts");
  checkCount(body.createdNullifiers.length, MAX_NOTES_PER_BLOCK, "body.created_nullifiers");
  checkCount(body.outputNoteBatches.length, MAX_BATCHES_PER_BLOCK, "body.output_note_batches");
  for (const [i, { notes }] of body.outputNoteBatches.entries()) {
    checkCount(notes.length, MAX_NOTES_PER_BATCH, `body.output_note_batches[${i}].notes`);
  }
  if (isGenesis && body.transactions.length + body.outputNoteBatches.length + body.createdNullifiers.length > 0) {
    throw new ProtocolError("body", "genesis can hold only accounts");
  }
  return body;
}

function readTransactions(body: BlockBody): Transaction[] {
  const transactions = body.transactions.map((header, i) => readTransaction(header, `body.transactions[${i}]`));
  const ids = transactions.map(({ id }) => id);
  checkDistinct(ids, "body.transactions", "transaction");
  return transactions;
}
