import { customType, integer, primaryKey, sqliteTable, text } from "drizzle-orm/sqlite-core";

/** Blobs cross the binding as hex, both ways: its own form for them is a JSON array of numbers. */
const bytes = customType<{ data: Uint8Array }>({ dataType: () => "blob" });

/**
 * The latest commit, and no other row. Replacing it is the commit point; every read checks it, so a database that is
 * behind the announced tip fails the read instead of answering with less.
 */
export const commits = sqliteTable("commits", {
  first: integer().primaryKey(),
  last: integer().notNull(),
  /** Account state below this block may have been pruned. */
  floor: integer().notNull(),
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
  anchor: bytes().notNull(),
});

/** Notes by ID. An ID can recur in a later block. The proof is in the `notes` row at (`tag`, `pos`). */
export const noteBodies = sqliteTable(
  "note_bodies",
  {
    id: bytes().notNull(),
    pos: integer().notNull(),
    tag: integer().notNull(),
    /** The Note message, or null when it is large and lies at `offset` in the block object. */
    body: bytes(),
    offset: integer(),
    length: integer().notNull(),
  },
  (t) => [primaryKey({ columns: [t.id, t.pos] })],
);

/** What each note ID is made of, for scan bundles: a row for each batch of a block that has notes. */
export const noteHeaders = sqliteTable("note_headers", { pos: integer().primaryKey(), headers: bytes().notNull() });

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

/** Genesis, and each block whose header names other validators than its parent's. */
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
    /** For a leaf page. Last, so that reading the value never touches it. */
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
