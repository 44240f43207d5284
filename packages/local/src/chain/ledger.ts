// A test chain's blocks, what can be looked up in them, and the transactions that wait for the next one.
// All of it is in memory: `journal.ts` stores it.

import { create, fromBinary } from "@bufbuild/protobuf";
import { type AccountState, changeAccount, configOf, Forge, type ShownNote, type TransactionSpec } from "#forge";
import { equalBytes, type Word, wordToHex, ZERO_WORD } from "#merkle/bytes";
import { type AccountId, accountIdToHex, isPublicAccount, issuerOf } from "#protocol/account";
import { type BlockNote, type VerifiedBlock, VerifiedChain } from "#protocol/block";
import { type Note, NoteSchema, ProtocolConfigSchema, SignedBlockSchema } from "#protocol/messages";
import { readNote } from "#protocol/note";
import { readWord, required } from "#protocol/wire";
import { forgeGenesis, nextState, now, validatorsOf } from "./genesis.ts";

/** A block, with the private notes of it that the chain itself has made. */
export interface Entry {
  /** An encoded SignedBlock. */
  block: Uint8Array;
  privateNotes: Note[];
}

export interface LedgerNote extends Pick<BlockNote, "index" | "path"> {
  blockNum: number;
  /** Absent for a private note that a wallet made. */
  whole?: Note;
}

export type PendingTransaction = Omit<TransactionSpec, "notes"> & { notes?: readonly ShownNote[] };

/** What the waiting transactions do. Its keys are in hex. */
interface Mempool {
  transactions: PendingTransaction[];
  accounts: Map<string, AccountState>;
  nullifiers: Set<string>;
  notes: Set<string>;
  /** The accounts that they create, by prefix. */
  prefixes: Set<bigint>;
  isWallet: Map<string, boolean>;
}

const mempoolFrom = (old?: Mempool): Mempool => ({
  transactions: [...(old?.transactions ?? [])],
  accounts: new Map(old?.accounts),
  nullifiers: new Set(old?.nullifiers),
  notes: new Set(old?.notes),
  prefixes: new Set(old?.prefixes),
  isWallet: new Map(old?.isWallet),
});

/** The blocks are our own, so their signatures need no check here. The gateway makes it. */
const anySignature = () => true;

export async function newLedger(seed: number): Promise<Ledger> {
  const { block, config } = (await forgeGenesis(seed)).tip;
  return new Ledger(seed, config, [{ block, privateNotes: [] }]);
}

export class Ledger {
  readonly seed: number;
  /** The encoded ProtocolConfig, which never changes. */
  readonly config: Uint8Array;
  /** Of the token that the chain starts with. */
  readonly faucet: AccountId;
  readonly entries: Entry[] = [];
  readonly #configCommitment: Word;
  readonly #forge: Forge;
  readonly #verified = new VerifiedChain(anySignature);
  /** An ID can be created again, so each has its copies, oldest first. */
  readonly #notes = new Map<string, LedgerNote[]>();
  /** The block that spent each. */
  readonly #nullifiers = new Map<string, number>();
  readonly #idsByPrefix = new Map<bigint, AccountId>();
  /** For each account, whether its last transaction breaks the rule of `nextState`. */
  readonly #isWallet = new Map<string, boolean>();
  readonly #transactionIds = new Set<string>();
  #outputs = 0;
  #mempool = mempoolFrom();

  /** Takes in blocks from 0 on. It throws if they are not a chain that this seed can go on with. */
  constructor(seed: number, config: Uint8Array, entries: readonly Entry[]) {
    const message = fromBinary(ProtocolConfigSchema, config);
    const forgeConfig = configOf(message);
    this.seed = seed;
    this.config = config;
    this.faucet = issuerOf(readWord(message.feeAssetId, "fee_asset_id"));
    this.#configCommitment = forgeConfig.commitment;
    const blocks = entries.map((entry) => ({ block: entry.block, verified: this.#record(entry) }));
    const { blockNum, header } = (blocks.findLast(({ verified }) => verified.isHandover) ?? blocks[0]).verified;
    const { keys } = required(header.validatorConfig, "validator_config");
    const validators = validatorsOf(seed, blockNum, keys.length);
    if (!equalBytes(validators.config().keys[0].key.value, required(keys[0].key.value, "keys"))) {
      throw new Error("its validators are not those of its seed");
    }
    this.#forge = Forge.resume(blocks, forgeConfig, validators);
  }

  get blocks(): Forge["blocks"] {
    return this.#forge.blocks;
  }

  get tip(): number {
    return this.#forge.tip.blockNum;
  }

  get validators(): Forge["validators"] {
    return this.#forge.validators;
  }

  get mempool(): Readonly<Mempool> {
    return this.#mempool;
  }

  /** How many accounts and notes have been created, in blocks and in the mempool. New IDs are derived from these. */
  get counts(): { accounts: number; notes: number } {
    const { prefixes, notes } = this.#mempool;
    return { accounts: this.#idsByPrefix.size + prefixes.size, notes: this.#outputs + notes.size };
  }

  /** Those that blocks hold, oldest first. */
  get accountIds(): AccountId[] {
    return [...this.#idsByPrefix.values()];
  }

  /** As the waiting transactions leave it. */
  account(id: AccountId): AccountState | undefined {
    return this.#mempool.accounts.get(accountIdToHex(id)) ?? this.#forge.account(id);
  }

  /** The account tree has one leaf for a prefix, so no two accounts can share one. */
  hasPrefix({ prefix }: AccountId): boolean {
    return this.#idsByPrefix.has(prefix) || this.#mempool.prefixes.has(prefix);
  }

  /** Whether this is a private account whose state only a wallet holds. */
  isWallet(id: AccountId): boolean {
    const key = accountIdToHex(id);
    return !isPublicAccount(id) && (this.#mempool.isWallet.get(key) ?? this.#isWallet.get(key) ?? false);
  }

  /** The first note with this ID, or the one in block `blockNum`. */
  note(id: string, blockNum?: number): LedgerNote | undefined {
    return this.#notes.get(id)?.find((copy) => blockNum === undefined || copy.blockNum === blockNum);
  }

  spentIn(nullifier: Word): number | undefined {
    return this.#nullifiers.get(wordToHex(nullifier));
  }

  /** Runs something that adds transactions. If it throws, none of them stay. */
  atomically<T>(run: () => T): T {
    const before = this.#mempool;
    this.#mempool = mempoolFrom(before);
    try {
      return run();
    } catch (error) {
      this.#mempool = before;
      throw error;
    }
  }

  /** The caller has checked the transaction. Returns the account's commitment after it. */
  add(transaction: PendingTransaction): Word {
    const { transactions, accounts, nullifiers, notes, prefixes, isWallet } = this.#mempool;
    const before = this.account(transaction.account);
    const after = before && transaction.unchanged ? before : changeAccount(before, transaction);
    if (!before) prefixes.add(after.id.prefix);
    accounts.set(accountIdToHex(after.id), after);
    isWallet.set(
      accountIdToHex(after.id),
      !equalBytes(after.commitment, nextState(after.id, before?.commitment ?? ZERO_WORD)),
    );
    for (const input of transaction.consume ?? []) {
      const note = "unauthenticated" in input ? input.unauthenticated : input;
      nullifiers.add(wordToHex(note instanceof Uint8Array ? note : note.nullifier));
    }
    for (const { id } of transaction.notes ?? []) notes.add(wordToHex(id));
    transactions.push(transaction);
    return after.commitment;
  }

  /**
   * Makes the next block on a copy of the chain, and returns its size. It throws where a gateway or a node would refuse that
   * block, which would stop the chain for good.
   */
  tryBlock(): number {
    const { block } = this.#forge.fork().block({ transactions: this.#mempool.transactions });
    const { frontier, tip } = this.#verified;
    const copy = new VerifiedChain(anySignature, { frontier: frontier.clone(), tip });
    const { transactions } = copy.append(fromBinary(SignedBlockSchema, block), this.#configCommitment);
    const repeated = transactions.map(({ id }) => wordToHex(id)).find((id) => this.#transactionIds.has(id));
    if (repeated) throw new Error(`transaction ${repeated} is already on chain`);
    return block.length;
  }

  /** Makes a block of the waiting transactions. With `validatorCount`, it names that many new validators. */
  seal(validatorCount?: number): void {
    const { block, notes } = this.#forge.block({
      transactions: this.#mempool.transactions,
      // A sequencer's blocks are at least a second apart. Ours may share one, or a quick run would reach the future.
      timestamp: Math.max(now(), this.#forge.tip.header.timestamp),
      validators: validatorCount && validatorsOf(this.seed, this.tip + 1, validatorCount),
    });
    this.#mempool = mempoolFrom();
    this.#record({ block, privateNotes: notes.flatMap((note) => (note.public ? [] : note.whole)) });
  }

  #record(entry: Entry): VerifiedBlock & { isHandover: boolean } {
    const verified = this.#verified.append(fromBinary(SignedBlockSchema, entry.block), this.#configCommitment);
    const { blockNum } = verified;
    const known = new Map(entry.privateNotes.map((note) => [wordToHex(readNote(note, "note").header.id), note]));
    for (const { id, index, path, metadata, attachments, public: shown } of verified.notes) {
      const whole =
        shown && create(NoteSchema, { metadata, noteDetails: shown.details, noteAttachments: { attachments } });
      const key = wordToHex(id);
      const copies = this.#notes.get(key) ?? [];
      copies.push({ blockNum, index, path, whole: whole ?? known.get(key) ?? copies.at(0)?.whole });
      this.#notes.set(key, copies);
    }
    for (const nullifier of verified.nullifiers) this.#nullifiers.set(wordToHex(nullifier), blockNum);
    for (const { id } of verified.accounts) this.#idsByPrefix.set(id.prefix, id);
    for (const { id, accountId, initial, final, outputNoteIds } of verified.transactions) {
      this.#transactionIds.add(wordToHex(id));
      this.#outputs += outputNoteIds.length;
      this.#isWallet.set(accountIdToHex(accountId), !equalBytes(final, nextState(accountId, initial)));
    }
    this.entries.push(entry);
    return verified;
  }
}
