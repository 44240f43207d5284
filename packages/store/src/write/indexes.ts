// What each of `FILLED_INDEXES` holds of a block. New blocks and the fill both get their rows here, so the two agree.

import { getTableColumns } from "drizzle-orm";
import type { SQLiteTable } from "drizzle-orm/sqlite-core";
import { fromHex, toHex, type Word, wordToHex } from "#merkle/bytes";
import { type AccountId, accountIdToHex } from "#protocol/account";
import type { VerifiedBlock } from "#protocol/block";
import { storageItems } from "#protocol/note";
import { readPayToId } from "#protocol/standards";
import { required } from "#protocol/wire";
import type { IndexName } from "../format/indexes.ts";
import type { ShardKey } from "../format/layout.ts";
import { positionOf } from "../format/positions.ts";
import * as schema from "../format/schema.ts";

/** The parts of a block that its header binds, which is all that the fill can check of a stored body. */
export type IndexedBlock = Pick<VerifiedBlock, "blockNum" | "transactions" | "notes" | "nullifiers">;

/** The IDs of public notes by their nullifiers in hex: at least those that the block consumes. */
type PublicNotes = ReadonlyMap<string, Word>;

interface Index {
  /** It lies in the shards. Its first column is a blob, which opens its primary key and gives a row's shard key. */
  table: SQLiteTable;
  rowsOf(block: IndexedBlock, publicNotes: PublicNotes): { row: Record<string, unknown>; shardKey: ShardKey }[];
}

function index<Table extends SQLiteTable>(
  table: Table,
  rowsOf: (block: IndexedBlock, publicNotes: PublicNotes) => Table["$inferInsert"][],
): Index {
  const [first] = Object.keys(getTableColumns(table));
  const placed = (row: Record<string, unknown>) => ({ row, shardKey: toHex(row[first] as Uint8Array) });
  return { table, rowsOf: (block, publicNotes) => rowsOf(block, publicNotes).map(placed) };
}

const bytesOfHexId = (id: string) => fromHex(id.slice(2));
const bytesOfId = (id: AccountId) => bytesOfHexId(accountIdToHex(id));

export const INDEXES: Record<IndexName, Index> = {
  transactions: index(schema.transactionIds, ({ blockNum: block, transactions }) =>
    transactions.map(({ id, accountId }) => ({ id, block, account: bytesOfId(accountId) })),
  ),

  spends: index(schema.spends, ({ blockNum: block, transactions, nullifiers }, publicNotes) => {
    const published = new Set(nullifiers.map((nullifier) => toHex(nullifier)));
    return transactions.flatMap(({ id: transactionId, accountId, inputs }) =>
      inputs.flatMap((input) => {
        const noteId = input.noteId ?? publicNotes.get(toHex(input.nullifier));
        const isErased = Number(!published.has(toHex(input.nullifier)));
        return noteId ? { noteId, isErased, block, account: bytesOfId(accountId), transactionId } : [];
      }),
    );
  }),

  payments: index(schema.payments, ({ blockNum, transactions, notes }) => {
    const creators = new Map(
      transactions.flatMap(({ id, outputNoteIds }) => outputNoteIds.map((note) => [toHex(note), id])),
    );
    return notes.flatMap((note, order) => {
      if (!note.public) return [];
      const terms = readPayToId(wordToHex(note.public.scriptRoot), storageItems(note.public.details));
      if (!terms) return [];
      const transactionId = required(creators.get(toHex(note.id)), "the transaction that created a note");
      return { target: bytesOfHexId(terms.target), pos: positionOf(blockNum, order), noteId: note.id, transactionId };
    });
  }),
};
