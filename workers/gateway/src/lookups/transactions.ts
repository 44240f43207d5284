import { type Word, wordToHex } from "#merkle/bytes";
import { accountIdToHex, readAccountId } from "#protocol/account";
import type { TransactionRecord } from "#protocol/messages";
import { readNoteHeader } from "#protocol/note";
import { readWord, required } from "#protocol/wire";
import { StoreError } from "#store/format";
import {
  type ChainView,
  readLatestTransactions,
  readTransactionPlace,
  readTransactionRecords,
  type TransactionPlace,
} from "#store/read";
import { blockProof, withTimes } from "./blocks.ts";
import type { Transaction, TransactionPage } from "./shapes.ts";

type Untimed = Omit<Transaction, "time">;

const hexOf = (word: { encoded: Word } | undefined) => wordToHex(readWord(word, "a stored Word"));

export async function lookUpTransaction(view: ChainView, id: string): Promise<Transaction | undefined> {
  const place = await readTransactionPlace(view, id);
  return place && (await withTimes(view, [describe(view, await recordAt(view, place))]))[0];
}

export async function listTransactions(
  view: ChainView,
  page: { account: string; last: number; limit: number },
): Promise<TransactionPage> {
  const { records, next } = await readLatestTransactions(view, page);
  const byBlock = Map.groupBy(
    Array.from(records, (record) => describe(view, record)),
    ({ blockNum }) => blockNum,
  );
  const transactions = await withTimes(view, [...byBlock.values()].reverse().flatMap(newestFirst));
  return { transactions, next: next?.toString() };
}

export async function recordAt(
  view: ChainView,
  { id, blockNum, account }: TransactionPlace,
): Promise<TransactionRecord> {
  const records = await readTransactionRecords(view, account, { from: blockNum, to: blockNum });
  const record = records.find(({ header }) => hexOf(header?.transactionId?.id) === id);
  if (!record) throw new StoreError("unavailable", "a transaction's record is missing from storage");
  return record;
}

/** The ID of the transaction that created a note. A note's sender is the account that ran that transaction. */
export async function creatorOf(
  view: ChainView,
  note: { id: string; blockNum: number; sender: string },
): Promise<string | undefined> {
  const records = await readTransactionRecords(view, note.sender, { from: note.blockNum, to: note.blockNum });
  return records.map((record) => describe(view, record)).find(({ created }) => created.some(({ id }) => id === note.id))
    ?.id;
}

function describe(view: ChainView, record: TransactionRecord): Untimed {
  const { blockNum } = record;
  const header = required(record.header, "header");
  const inTree = new Set(record.outputNoteProofs.map(({ noteId }) => hexOf(noteId?.id)));
  const publicNotes = new Map(record.consumedNoteRefs.map((ref) => [hexOf(ref.nullifier), hexOf(ref.noteId?.id)]));
  return {
    id: hexOf(header.transactionId?.id),
    blockNum,
    account: accountIdToHex(readAccountId(header.accountId, "account_id")),
    initial: hexOf(header.initialStateCommitment),
    final: hexOf(header.finalStateCommitment),
    consumed: header.inputNotes.map((input) => {
      const nullifier = hexOf(input.nullifier);
      const id = input.header ? wordToHex(readNoteHeader(input.header, "input").id) : publicNotes.get(nullifier);
      return { nullifier, id };
    }),
    created: header.outputNotes.map((output) => {
      const { id: word, tag, isPublic } = readNoteHeader(output, "output");
      const id = wordToHex(word);
      return { id, tag, isPublic, isErased: inTree.has(id) ? undefined : true };
    }),
    proof: blockProof(view, blockNum),
  };
}

/** One account's transactions of one block are stored by ID. Their commitments say in which order they ran. */
function newestFirst(transactions: Untimed[]): Untimed[] {
  const changes = transactions.filter(({ initial, final }) => initial !== final);
  const previous = new Map(changes.map(({ initial, final }) => [final, initial]));
  const left = new Set(previous.values());
  const ages = new Map<string, number>();
  let state = previous.keys().find((final) => !left.has(final));
  for (; state && !ages.has(state); state = previous.get(state)) ages.set(state, ages.size);
  const ageOf = ({ initial, final }: Untimed) => (ages.get(initial) ?? 0) + (ages.get(final) ?? 0);
  return transactions.toSorted((a, b) => ageOf(a) - ageOf(b));
}
