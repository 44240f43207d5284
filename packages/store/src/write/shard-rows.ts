// The statements that measure, copy and delete the rows of a range of shard keys.
import { getTableColumns, getTableName } from "drizzle-orm";
import { getTableConfig, type SQLiteTable } from "drizzle-orm/sqlite-core";
import { FILLED_INDEXES } from "../format/indexes.ts";
import { type CopyCursors, END_OF_KEYS, type KeyRange, SHARD_KEY_DIGITS, type ShardKey } from "../format/layout.ts";
import { blockAtSql } from "../format/positions.ts";
import * as schema from "../format/schema.ts";
import { ACCOUNT_TREE, pageKey, TOP_PAGE_DIGITS } from "../format/state-keys.ts";
import { insertJson, insertRows, ROW_OVERHEAD, type Statement } from "./bulk.ts";
import { INDEXES } from "./indexes.ts";

/** Rows of one kind. A range of shard keys is one range of their primary key. */
interface Kind {
  table: SQLiteTable;
  /** The primary key. Its first column starts with `prefix` and then the shard key, or without one is a hash. */
  key: string[];
  prefix?: string;
  /** Only keys in here are of this kind. */
  within?: KeyRange;
  filter?: string;
  /** For rows that take another form in the target. They stay in the source too. */
  copyAs?: { table: SQLiteTable; values: string[] };
}

const STATE = { table: schema.state, key: ["key", "block"] };
const WRITES = { table: schema.writes, key: ["key", "pos"] };
const ACCOUNT_PAGES = pageKey(ACCOUNT_TREE, "");

/** A layout's cursors follow this order, so a new kind goes at the end. */
const KINDS: Kind[] = [
  { ...STATE, prefix: "a:" },
  { ...STATE, prefix: "e:" },
  // The colon of the account tree's pages sorts between the digits and the letters, and cuts the other trees' in two.
  { ...STATE, prefix: "p:", within: { from: "", to: "9g" } },
  { ...STATE, prefix: "p:", within: { from: "a", to: END_OF_KEYS } },
  { ...STATE, prefix: ACCOUNT_PAGES, filter: `length(key) >= ${ACCOUNT_PAGES.length + TOP_PAGE_DIGITS}` },
  { ...WRITES, prefix: "maps:0x" },
  { ...WRITES, prefix: "vault:0x" },
  { table: schema.removedTrees, key: ["tree"], prefix: "" },
  { table: schema.noteIds, key: ["id", "block"] },
  // A database that is both volume and shard finds its own notes without rows in `note_ids`.
  {
    table: schema.noteBodies,
    key: ["id", "pos"],
    copyAs: { table: schema.noteIds, values: ["hex(id)", blockAtSql("pos")] },
  },
  { table: schema.publicNullifiers, key: ["nullifier"] },
  { table: schema.scripts, key: ["root"] },
  { table: schema.codes, key: ["commitment"] },
  // A copy that began before an index was known has no cursor for it, and skips it. That loses nothing: the index then
  // counts as empty, and from then on each of its rows is written to both databases.
  ...FILLED_INDEXES.map((name) => {
    const { table } = INDEXES[name];
    return { table, key: getTableConfig(table).primaryKeys[0].columns.map((column) => column.name) };
  }),
];

/** Measuring stops here, to stay far inside D1's 30 seconds. A range with as many rows of a kind counts as full. */
const MAX_MEASURED_ROWS = 1_000_000;
const DELETED_ROWS = 4096;

type Cursor = NonNullable<CopyCursors[number]>;

const isHash = (kind: Kind) => kind.prefix === undefined;
const keyOf = (kind: Kind) => kind.key.map((name) => `"${name}"`).join();
/** Format 1 stored a spine with each leaf page. It is not read any more, and a copy leaves it behind. */
const copiedColumns = (kind: Kind) => Object.values(getTableColumns(kind.table)).filter(({ name }) => name !== "spine");

const sizeOf = (kind: Kind): string =>
  kind.copyAs
    ? String(2 * ROW_OVERHEAD)
    : [ROW_OVERHEAD, ...copiedColumns(kind).map(({ name }) => `coalesce(length("${name}"), 0)`)].join(" + ");

/** The primary key just before the rows of a shard key. */
function cursorAt(kind: Kind, shardKey: ShardKey): Cursor {
  const { from, to } = kind.within ?? { from: "", to: END_OF_KEYS };
  const key = shardKey < from ? from : shardKey > to ? to : shardKey;
  const hash = key === END_OF_KEYS ? "ff".repeat(33) : key.padEnd(2 * Math.ceil(key.length / 2), "0");
  return [isHash(kind) ? hash : kind.prefix + key, ...kind.key.slice(1).map(() => -1)];
}

/** A statement over the rows from one primary key up to another, which `build` gets as a `from` clause. */
function over(kind: Kind, from: Cursor, to: Cursor, build: (rows: string) => string): Statement {
  const tuple = (first: number) =>
    kind.key.map((_, i) => (i === 0 && isHash(kind) ? `unhex(?${first})` : `?${first + i}`)).join();
  const key = keyOf(kind);
  const range = `(${key}) >= (${tuple(1)}) and (${key}) < (${tuple(1 + kind.key.length)})`;
  return {
    sql: build(`${getTableName(kind.table)} where ${range} and ${kind.filter ?? "true"}`),
    params: [...from, ...to],
  };
}

const overRange = (kind: Kind, { from, to }: KeyRange, build: (rows: string) => string) =>
  over(kind, cursorAt(kind, from), cursorAt(kind, to), build);

const firstRows = <Row>(results: D1Result[]) => results.map(({ results: rows }) => rows[0] as Row | undefined);

/** Statements to run as one transaction, and how to read their results. */
export interface Reading<T> {
  statements: Statement[];
  read: (results: D1Result[]) => T;
}

export const startOf = (range: KeyRange): CopyCursors => KINDS.map((kind) => cursorAt(kind, range.from));

/** For each kind, its first row in the range that has `bytes` of rows between the cursor and it. */
export function findStops(range: KeyRange, cursors: CopyCursors, bytes: number): Reading<CopyCursors> {
  return {
    statements: KINDS.map((kind, i) => {
      const end = cursorAt(kind, range.to);
      const stop = kind.key.map((name, at) => (at === 0 && isHash(kind) ? `lower(hex("${name}"))` : `"${name}"`));
      // The window follows the index, so the scan ends at the first row that passes.
      const before = `sum(${sizeOf(kind)}) over (order by ${keyOf(kind)} rows between unbounded preceding and 1 preceding)`;
      const select = (rows: string) => `select json_array(${stop}) stop
        from (select ${keyOf(kind)}, ${before} passed from ${rows}) where passed >= ${bytes} limit 1`;
      return over(kind, cursors[i] ?? end, end, select);
    }),
    read: (results) => firstRows<{ stop: string }>(results).map((row) => (row ? JSON.parse(row.stop) : null)),
  };
}

/** The shard keys at which `findStops` stopped, padded to their full length. */
export const shardKeysOf = (stops: CopyCursors): ShardKey[] =>
  stops.flatMap((stop, i) => {
    const start = KINDS[i].prefix?.length ?? 0;
    return stop
      ? String(stop[0])
          .slice(start, start + SHARD_KEY_DIGITS)
          .padEnd(SHARD_KEY_DIGITS, "0")
      : [];
  });

/** The bytes of a range's rows, or Infinity if they are too many to count. */
export function measure(range: KeyRange): Reading<number> {
  const select = (kind: Kind) => (rows: string) =>
    `select count(*) count, total(size) bytes from (select ${sizeOf(kind)} size from ${rows} limit ${MAX_MEASURED_ROWS})`;
  return {
    statements: KINDS.map((kind) => overRange(kind, range, select(kind))),
    read: (results) =>
      firstRows<{ count: number; bytes: number }>(results).reduce(
        (sum, row) => sum + (row && row.count < MAX_MEASURED_ROWS ? row.bytes : Number.POSITIVE_INFINITY),
        0,
      ),
  };
}

export interface Copy {
  /** For the target. The source's row wins over one that was written to both, since it may be an earlier block's. */
  inserts: Statement[];
  bytes: number;
  /** The oldest block whose state the source still had, and so the oldest that the target has. */
  floor: number;
}

/** Reads the rows from the cursors up to the stops. `name` must differ from one part of a copy to the next. */
export function readCopy(range: KeyRange, cursors: CopyCursors, stops: CopyCursors, name: number): Reading<Copy> {
  const selects = KINDS.map((kind, i) => {
    const end = cursorAt(kind, range.to);
    const values =
      kind.copyAs?.values ??
      copiedColumns(kind).map((column) =>
        column.getSQLType() === "blob" ? `hex("${column.name}")` : `"${column.name}"`,
      );
    const select = (rows: string) => `select json_array(${values}) row from ${rows} order by ${keyOf(kind)}`;
    return over(kind, cursors[i] ?? end, stops[i] ?? end, select);
  });
  return {
    statements: [{ sql: "select floor from commits", params: [] }, ...selects],
    read([commit, ...results]) {
      const copy: Copy = { inserts: [], bytes: 0, floor: firstRows<{ floor: number }>([commit])[0]?.floor ?? -1 };
      for (const [i, { table, copyAs }] of KINDS.entries()) {
        const rows = (results[i].results as { row: string }[]).map(({ row }) => row);
        copy.bytes += rows.reduce((sum, row) => sum + ROW_OVERHEAD + row.length / 2, 0);
        copy.inserts.push(...insertJson(copyAs?.table ?? table, rows, "replace"));
        // Negative, as no batch's part is.
        const part = -1 - name * KINDS.length - i;
        if (table === schema.state) copy.inserts.push(...insertRows(schema.expiry, expiryOf(rows, part)));
      }
      return copy;
    },
  };
}

/** The source's expiry rows stay there, so the target gets its own for each copied key that has something to prune. */
function expiryOf(rows: readonly string[], part: number): (typeof schema.expiry.$inferInsert)[] {
  const versions = new Map<string, number>();
  let previous: string | undefined;
  for (const row of rows) {
    const [key, block, value]: [string, number, string] = JSON.parse(row);
    // The first row may supersede one that an earlier part of the copy brought.
    if (previous === undefined || key === previous || value === "") versions.set(key, block);
    previous = key;
  }
  if (versions.size === 0) return [];
  return [{ block: Math.max(...versions.values()), part, versions: JSON.stringify(Object.fromEntries(versions)) }];
}

/** Deletes some of a range's rows, and tells whether that was all of them. */
export function deleteSome(range: KeyRange): Reading<boolean> {
  const remove = (kind: Kind) => (rows: string) =>
    `delete from ${getTableName(kind.table)} where (${keyOf(kind)}) in (select ${keyOf(kind)} from ${rows} limit ${DELETED_ROWS})`;
  return {
    statements: KINDS.filter(({ copyAs }) => !copyAs).map((kind) => overRange(kind, range, remove(kind))),
    read: (results) => results.every(({ meta }) => meta.changes < DELETED_ROWS),
  };
}
