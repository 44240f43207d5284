// Every database of the pool has all of these tables, and fills those of its roles (layout.ts).
import { customType, integer, primaryKey, sqliteTable, text } from "drizzle-orm/sqlite-core";

/** Blobs cross the binding as hex, both ways: its own form for them is a JSON array of numbers. */
const bytes = customType<{ data: Uint8Array }>({ dataType: () => "blob" });

/**
 * One row, which says what this database holds. Every read checks it, so a database that is behind the announced tip
 * fails the read instead of answering with less. In the home, changing this row is the commit point.
 */
export const commits = sqliteTable("commits", {
  first: integer().primaryKey(),
  /** The database has all of its rows up to this block. */
  last: integer().notNull(),
  /** Account state below this block may have been pruned. */
  floor: integer().notNull(),
  /** The version of the layout under which it was last written, and the oldest under which it may be read. */
  version: integer().notNull().default(0),
  oldestVersion: integer("oldest_version").notNull().default(0),
  /** These two are empty but in the home. They come last, so that reading the others never walks through them. */
  layout: text().notNull().default(""),
  edge: bytes().notNull(),
});

/** Whose rows these are. It is written first, since a large first batch stores rows ahead of any commit. */
export const chain = sqliteTable("chain", { genesis: text().primaryKey() });

// The four sync indexes share one shape. `pos` orders records across keys (see positions.ts), and `record` is a
// ready-made field of the answer.
const byNumber = { key: integer().notNull(), pos: integer().notNull(), record: bytes().notNull() };
const byText = { key: text().notNull(), pos: integer().notNull(), record: bytes().notNull() };

/** By tag. */
export const notes = sqliteTable("notes", byNumber, (t) => [primaryKey({ columns: [t.key, t.pos] })]);

/** By 16-bit prefix. */
export const nullifiers = sqliteTable("nullifiers", byNumber, (t) => [primaryKey({ columns: [t.key, t.pos] })]);

/** By account ID. */
export const transactions = sqliteTable("transactions", byText, (t) => [primaryKey({ columns: [t.key, t.pos] })]);

/** Vault and map writes, by `writesKey`. A superseded write is deleted when it leaves the history window. */
export const writes = sqliteTable("writes", byText, (t) => [primaryKey({ columns: [t.key, t.pos] })]);

/** What SyncNotes needs of a sealed block that has notes, so that a page reads no header bundle. */
export const noteBlocks = sqliteTable("note_blocks", {
  block: integer().primaryKey(),
  /** The block's eight lowest MMR siblings, then its header. */
  pathAndHeader: bytes("anchor").notNull(),
});

/** The digest of each block that is not empty, as the live feed has it. digests.ts says which have no row. */
export const digests = sqliteTable("digests", { block: integer().primaryKey(), digest: bytes().notNull() });

/** Notes by ID. An ID can recur in a later block. The proof is in the `notes` row at (`tag`, `pos`). */
export const noteBodies = sqliteTable(
  "note_bodies",
  {
    id: bytes().notNull(),
    pos: integer().notNull(),
    tag: integer().notNull(),
    /** The Note message, or null when it is large and lies at `offset` in its block's body in R2. */
    body: bytes(),
    offset: integer(),
    length: integer().notNull(),
  },
  (t) => [primaryKey({ columns: [t.id, t.pos] })],
);

/** What each note ID is made of, for scan bundles: a row for each batch of a block that has notes. */
export const noteHeaders = sqliteTable("note_headers", { pos: integer().primaryKey(), headers: bytes().notNull() });

/** In a shard: the blocks, and so the volumes, that have a note ID. A note in the same database needs no row here. */
export const noteIds = sqliteTable("note_ids", { id: bytes().notNull(), block: integer().notNull() }, (t) => [
  primaryKey({ columns: [t.id, t.block] }),
]);

// The next three are the look-up indexes, in the shards. They may lack the rows of early blocks: see indexes.ts.
// An account ID is its 15 bytes, of which the first eight are its shard key.

/** Where a transaction's record lies in `transactions`. */
export const transactionIds = sqliteTable(
  "transaction_ids",
  { id: bytes().notNull(), block: integer().notNull(), account: bytes().notNull() },
  (t) => [primaryKey({ columns: [t.id, t.block] })],
);

/** Who consumed a note, for each input whose ID the chain shows: a public note, or an unauthenticated input. */
export const spends = sqliteTable(
  "spends",
  {
    noteId: bytes("note_id").notNull(),
    /** 1 if the input was erased, so that its nullifier is not among the block's. Another copy can still be spent. */
    isErased: integer("is_erased").notNull(),
    block: integer().notNull(),
    account: bytes().notNull(),
    transactionId: bytes("transaction_id").notNull(),
  },
  (t) => [primaryKey({ columns: [t.noteId, t.isErased, t.block] })],
);

/** The public pay-to-ID notes by their target, whatever their tag. `pos` is the note's in `note_bodies`. */
export const payments = sqliteTable(
  "payments",
  {
    target: bytes().notNull(),
    pos: integer().notNull(),
    noteId: bytes("note_id").notNull(),
    /** The transaction that created the note. */
    transactionId: bytes("transaction_id").notNull(),
  },
  (t) => [primaryKey({ columns: [t.target, t.pos] })],
);

/** Lets the follower name the public note that a transaction consumes. */
export const publicNullifiers = sqliteTable("public_nullifiers", {
  nullifier: bytes().primaryKey(),
  noteId: bytes("note_id").notNull(),
});

/** The first NoteScript message seen for each root. */
export const scripts = sqliteTable("scripts", {
  root: bytes().primaryKey(),
  block: integer().notNull(),
  script: bytes().notNull(),
});

/** The first AccountCode message seen for each commitment. */
export const codes = sqliteTable("codes", { commitment: bytes().primaryKey(), code: bytes().notNull() });

/** Genesis, and each block whose header names other validators than its parent's, as many as a file can list. */
export const handovers = sqliteTable("handovers", { block: integer().primaryKey() });

/** Versioned account state: tree pages, account records, vault and map entries. state-keys.ts spells the keys. */
export const state = sqliteTable(
  "state",
  {
    key: text().notNull(),
    block: integer().notNull(),
    /** Empty where the key was deleted. */
    value: bytes().notNull(),
    /** For an entry, its row in `writes`, which is pruned with it. */
    writeKey: text("write_key"),
    writePos: integer("write_pos"),
    /** Only format 1 filled this. Dropping the column would rewrite the whole table. */
    spine: bytes(),
  },
  (t) => [primaryKey({ columns: [t.key, t.block] })],
);

/** The state versions that a commit wrote. Once `block` is at the floor, whatever they superseded can go. */
export const expiry = sqliteTable(
  "expiry",
  {
    block: integer().notNull(),
    part: integer().notNull(),
    /** A JSON object from key to block. */
    versions: text().notNull(),
  },
  (t) => [primaryKey({ columns: [t.block, t.part] })],
);

/** The maps that were removed or created anew. Once `block` is at the floor, their pages and entries can go. */
export const removedTrees = sqliteTable("removed_trees", { tree: text().primaryKey(), block: integer().notNull() });
