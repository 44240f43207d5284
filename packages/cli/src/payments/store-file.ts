import { createReadStream, statSync } from "node:fs";
import { type SqliteStore, sqliteStore } from "#payments";
import { UserError } from "#system";

/** The store of `payments`, with a clear error for that of `sync`, which is easily given in its place. */
export async function openStore(path: string): Promise<SqliteStore> {
  // This look must come before SQLite's, since closing a file drops all of a process's locks on it.
  if ((await firstCharacterOf(path).catch(() => "")) === "{") {
    throw new UserError(
      `${path} is JSON, as a store of ridgeline sync is, and was left as it is. Give payments a file of its own, such as payments.db.`,
    );
  }
  return sqliteStore(path);
}

async function firstCharacterOf(path: string): Promise<string> {
  return statSync(path).isFile() ? (await createReadStream(path, { end: 0 }).toArray()).join() : "";
}
