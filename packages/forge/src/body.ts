// One block's body, from the transactions that it shall hold.

import { create } from "@bufbuild/protobuf";
import { compareWords, type Word, wordOf, wordToHex, ZERO_WORD } from "#merkle/bytes";
import { hashWords } from "#merkle/hash";
import { buildSparseTree, type SparsePath } from "#merkle/smt";
import { type AccountId, accountIdToHex } from "#protocol/account";
import { BlockBodySchema, type TransactionHeader, TransactionHeaderSchema } from "#protocol/messages";
import { MAX_NOTES_PER_BATCH, NOTE_TREE_DEPTH } from "#protocol/wire";
import { type AccountSpec, type AccountState, changeAccount, updateDetails } from "./account.ts";
import { type ForgedNote, forgeNote, type NoteSpec, type ShownNote } from "./note.ts";
import { accountIdMessage, wordMessage } from "./values.ts";

/** A note, a bare nullifier, or a note of an earlier block whose header the transaction shall carry. */
export type Input = ForgedNote | Word | { unauthenticated: Consumed };

type Consumed = Pick<ForgedNote, "id" | "nullifier" | "header">;

export interface TransactionSpec extends AccountSpec {
  /** The notes to create. One from `Forge.note` is erased if a later transaction of the block consumes it. */
  notes?: readonly (NoteSpec | ShownNote)[];
  consume?: readonly Input[];
  /** Leaves the account as it is, nonce included, as the fee collector's transactions do. */
  unchanged?: boolean;
}

export interface ForgedTransaction {
  id: Word;
  account: AccountId;
  initial: Word;
  final: Word;
  /** Erased notes included. */
  notes: ShownNote[];
  header: TransactionHeader;
}

export interface PlacedNote extends ForgedNote {
  /** In the block's note tree. */
  index: number;
  path: SparsePath;
}

interface AccountUpdate {
  before: AccountState | undefined;
  after: AccountState;
  changes: AccountSpec[];
}

const isForged = <T extends ShownNote>(note: T): note is T & ForgedNote => "whole" in note;

/** Gathers one block's activity. It reads the chain's accounts and changes none of them. */
export class BodyBuilder {
  readonly #stateOf: (id: AccountId) => AccountState | undefined;
  readonly #random: () => Word;
  readonly #updates = new Map<string, AccountUpdate>();
  readonly #batches: ShownNote[][] = [];
  /** The IDs of the notes created here and not erased. */
  readonly #live = new Set<string>();
  readonly #nullifiers: Word[] = [];
  readonly #transactions: ForgedTransaction[] = [];

  constructor(stateOf: (id: AccountId) => AccountState | undefined, random: () => Word) {
    this.#stateOf = stateOf;
    this.#random = random;
  }

  /** Changes an account without a transaction, as only genesis may. */
  change(spec: AccountSpec): AccountState {
    const key = accountIdToHex(spec.account);
    const after = changeAccount(this.#current(spec.account), spec);
    const changes = this.#updates.get(key)?.changes ?? [];
    changes.push(spec);
    this.#updates.set(key, { before: this.#stateOf(spec.account), after, changes });
    return after;
  }

  /** Starts a batch, and more of them if the notes do not fit one. */
  batch(transactions: readonly TransactionSpec[]): void {
    let batch: ShownNote[] = [];
    this.#batches.push(batch);
    for (const spec of transactions) {
      const transaction = this.#transact(spec);
      if (batch.length + transaction.notes.length > MAX_NOTES_PER_BATCH) {
        batch = [];
        this.#batches.push(batch);
      }
      batch.push(...transaction.notes);
      this.#transactions.push(transaction);
    }
  }

  finish(reversed = false) {
    const batches = this.#batches.map((notes) =>
      notes.map((note, position) => ({ note, position })).filter(({ note }) => this.#live.has(wordToHex(note.id))),
    );
    const placed = batches.flatMap((notes, batch) =>
      notes.map(({ note, position }) => ({ ...note, index: batch * MAX_NOTES_PER_BATCH + position })),
    );
    const noteTree = buildSparseTree(NOTE_TREE_DEPTH, new Map(placed.map(({ index, id }) => [index, id])));
    const nullifiers = this.#nullifiers.toSorted(compareWords);
    const updates = [...this.#updates].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, update]) => update);
    const transactions = reversed ? this.#transactions.toReversed() : this.#transactions;

    const body = create(BlockBodySchema, {
      updatedAccounts: updates.map(({ before, after, changes }) => ({
        accountId: accountIdMessage(after.id),
        finalStateCommitment: wordMessage(after.commitment),
        details: updateDetails(before, after, changes),
      })),
      outputNoteBatches: batches.map((notes) => ({
        notes: notes.map(({ note, position }) => ({ noteIndexInBatch: position, note: note.output })),
      })),
      createdNullifiers: nullifiers.map(wordMessage),
      transactions: transactions.map(({ header }) => header),
    });
    const notes = placed.flatMap((note): PlacedNote[] =>
      isForged(note) ? [{ ...note, path: noteTree.path(note.index) }] : [],
    );
    return {
      body,
      noteRoot: noteTree.root,
      txCommitment: hashWords(
        transactions.flatMap(({ id, account }) => [id, wordOf(account.suffix, account.prefix, 0, 0)]),
      ),
      facts: { notes, nullifiers, transactions, accounts: updates.map(({ after }) => after) },
    };
  }

  #current(id: AccountId): AccountState | undefined {
    return this.#updates.get(accountIdToHex(id))?.after ?? this.#stateOf(id);
  }

  #transact(spec: TransactionSpec): ForgedTransaction {
    const { account } = spec;
    const before = this.#current(account);
    if (spec.unchanged && (!before || spec.vault || spec.slots || spec.code !== undefined)) {
      throw new Error("an unchanged account must exist already, and takes no vault, slots or code");
    }
    const initial = before?.commitment ?? ZERO_WORD;
    const final = spec.unchanged ? initial : this.change(spec).commitment;
    const inputs = (spec.consume ?? []).map((input) => this.#consume(input));
    const notes = (spec.notes ?? []).map((note) => ("id" in note ? note : forgeNote(account, note, this.#random)));
    for (const note of notes) this.#live.add(wordToHex(note.id));

    const id = hashWords([
      initial,
      final,
      hashWords(inputs.flatMap(({ nullifier, shown }) => [nullifier, shown?.id ?? ZERO_WORD])),
      hashWords(notes.flatMap((note) => [note.detailsCommitment, note.metadataCommitment])),
    ]);
    const header = create(TransactionHeaderSchema, {
      transactionId: { id: wordMessage(id) },
      accountId: accountIdMessage(account),
      initialStateCommitment: wordMessage(initial),
      finalStateCommitment: wordMessage(final),
      inputNotes: inputs.map(({ nullifier, shown }) => ({ nullifier: wordMessage(nullifier), header: shown?.header })),
      outputNotes: notes.map((note) => note.header),
    });
    return { id, account, initial, final, notes, header };
  }

  /** `shown` is the note, if the transaction carries its header. */
  #consume(input: Input): { nullifier: Word; shown?: Consumed } {
    if (input instanceof Uint8Array) {
      this.#nullifiers.push(input);
      return { nullifier: input };
    }
    const note = "unauthenticated" in input ? input.unauthenticated : input;
    const erased = this.#live.delete(wordToHex(note.id));
    if (!erased) this.#nullifiers.push(note.nullifier);
    return { nullifier: note.nullifier, shown: erased || note !== input ? note : undefined };
  }
}
