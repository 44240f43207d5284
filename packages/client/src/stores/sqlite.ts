// A store in one table of a SQLite database, in write-ahead mode. Only SQLite may open the file: when a process closes
// any descriptor of a file, POSIX drops all the locks that the process holds on it.

import type { DatabaseSync } from "node:sqlite";
import { sleep } from "../async.ts";
import { ClientError } from "../errors.ts";
import { builtin, DAMAGED, FOREIGN, fileFailure } from "./node.ts";
import type { Store } from "./store.ts";

/** "RDGL", in the header of the file. */
const APPLICATION_ID = 0x5244474c;
/** The version of the table, which is the file's `user_version`. What is in the records has a version of its own. */
const FORMAT = 1;
const MAX_WAIT_MS = 30_000;
const POLL_MS = 10;

// Result codes, from sqlite.org/rescode.html.
const BUSY = 5;
const CORRUPT = 11;
const NOTADB = 26;
const READONLY_ROLLBACK = 776;

export interface SqliteStore extends Store {
  /** Lets go of the file. Every write is durable without it, and a later call opens the file again. */
  close(): void;
}

/**
 * A SQLite file, readable by its owner only, which processes on one machine can share. A write costs what it changes.
 * A missing or empty file is an empty store; any other file that is not an intact store is an error, and is not written to.
 */
export function sqliteStore(path: string): SqliteStore {
  let table: Table | undefined;
  const close = () => {
    table?.database.close();
    table = undefined;
  };

  /** SQLite's own way of waiting for another process would stop this whole thread. */
  async function use<T>(run: (table: Table) => T): Promise<T> {
    for (let waited = 0; ; waited += POLL_MS) {
      try {
        table ??= open(path);
        return run(table);
      } catch (error) {
        const code = codeOf(error) & 0xff;
        if (code !== BUSY || waited >= MAX_WAIT_MS) {
          fileFailure(path, error, { [CORRUPT]: DAMAGED, [NOTADB]: FOREIGN }[code]);
        }
      }
      await sleep(POLL_MS);
    }
  }

  return {
    get: (key) => use(({ get }) => get(key)),
    getAll: (prefix = "") => use(({ getAll }) => getAll(prefix)),
    write: (changes, guard) =>
      use(({ database, get, set }) =>
        inTransaction(database, () => {
          if (get(guard.key) !== guard.value) return false;
          for (const [key, value] of changes) set(key, value);
          return true;
        }),
      ),
    close,
  };
}

type Table = ReturnType<typeof tableOf>;

const codeOf = (error: unknown) => (error as { errcode?: number }).errcode ?? 0;

function open(path: string): Table {
  const fs = builtin("node:fs");
  if (!fs.existsSync(path)) fs.appendFileSync(path, "", { mode: 0o600 });
  // To SQLite, some relative paths are not files, such as ":memory:".
  const file = fs.realpathSync(path);
  const stats = fs.statSync(file);
  if (!stats.isFile()) throw new Error("it is not a file");
  // SQLite takes a file of one byte for an empty one.
  if (stats.size === 1) throw new Error(FOREIGN);
  // SQLite gives its side files the mode of this one.
  if (stats.size === 0) fs.chmodSync(file, 0o600);

  const { DatabaseSync } = loadSqlite();
  // A connection that may write moves the log into the file when it closes, so the first look is through one that may not.
  const reader = new DatabaseSync(file, { readOnly: true });
  try {
    if (!isEmpty(reader) && reader.prepare("PRAGMA integrity_check(1)").get()?.integrity_check !== "ok")
      throw new Error(DAMAGED);
  } catch (error) {
    // A process died while it made the store, and only a writer can undo that.
    if (codeOf(error) !== READONLY_ROLLBACK) throw error;
  } finally {
    reader.close();
  }

  const database = new DatabaseSync(file);
  try {
    database.exec("PRAGMA synchronous=FULL; PRAGMA fullfsync=ON; PRAGMA cache_size=-16000");
    const create = `PRAGMA application_id=${APPLICATION_ID}; PRAGMA user_version=${FORMAT};
      CREATE TABLE IF NOT EXISTS records (key TEXT PRIMARY KEY, value BLOB, crc INTEGER) STRICT`;
    if (isEmpty(database)) inTransaction(database, () => database.exec(create));
    database.exec("PRAGMA journal_mode=WAL");
    return tableOf(database);
  } catch (error) {
    database.close();
    throw error;
  }
}

/** Node 22 warns that the module is experimental when it is first loaded. No other code runs during the load. */
function loadSqlite() {
  const { emitWarning } = process;
  process.emitWarning = () => {};
  try {
    return builtin("node:sqlite");
  } finally {
    process.emitWarning = emitWarning;
  }
}

/** Throws unless the database is empty, or a store that this release reads. */
function isEmpty(database: DatabaseSync): boolean {
  const query = "SELECT *, (SELECT count(*) FROM sqlite_schema) AS n FROM pragma_application_id, pragma_user_version";
  const { application_id: id, user_version: format, n } = database.prepare(query).get() ?? {};
  if (!id && !format && !n) return true;
  if (id !== APPLICATION_ID) throw new Error(FOREIGN);
  if (format === FORMAT) return false;
  throw new ClientError("upgrade-needed", `the SQLite store has format ${format}, and this release reads ${FORMAT}`);
}

function inTransaction<T>(database: DatabaseSync, run: () => T): T {
  database.exec("BEGIN IMMEDIATE");
  try {
    const result = run();
    database.exec("COMMIT");
    return result;
  } finally {
    if (database.isTransaction) database.exec("ROLLBACK");
  }
}

/** SQLite checks the structure of its file, but not what the rows hold, so each has a checksum. */
function tableOf(database: DatabaseSync) {
  const { crc32 } = builtin("node:zlib");
  const [encoder, decoder] = [new TextEncoder(), new TextDecoder("utf-8", { ignoreBOM: true })];
  const [one, range, put, remove] = [
    "SELECT * FROM records WHERE key = ?",
    // No UTF-8 text has the byte FF.
    "SELECT * FROM records WHERE key >= :p AND key < :p || x'ff'",
    "INSERT INTO records VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET value = excluded.value, crc = excluded.crc",
    "DELETE FROM records WHERE key = ?",
  ].map((sql) => database.prepare(sql));
  let isDamaged = false;
  const entryOf = (row: unknown): [string, string] => {
    const { key, value, crc } = row as { key: string; value: Uint8Array; crc: number };
    const text = decoder.decode(value);
    if (crc32(key + text) === crc) return [key, text];
    isDamaged = true;
    throw new Error(DAMAGED);
  };
  return {
    database,
    get(key: string) {
      const row = one.get(key);
      return row && entryOf(row)[1];
    },
    getAll: (p: string) => new Map(Array.from(range.iterate({ p }), entryOf)),
    set(key: string, value: string | undefined) {
      if (isDamaged) throw new Error(DAMAGED);
      if (value === undefined) remove.run(key);
      else put.run(key, encoder.encode(value), crc32(key + value));
    },
  };
}
