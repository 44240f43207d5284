import { readdir, readFile } from "node:fs/promises";
import type { Miniflare } from "miniflare";
import { PACKAGE_ROOT, UserError } from "#system";

type Database = Awaited<ReturnType<Miniflare["getD1Database"]>>;

const FOLDER = new URL("migrations/", PACKAGE_ROOT);

/** The table in which wrangler records migrations, so that either can continue from the other. */
const CREATE_LEDGER = `CREATE TABLE IF NOT EXISTS d1_migrations (
  id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT UNIQUE, applied_at TIMESTAMP DEFAULT CURRENT_TIMESTAMP NOT NULL)`;

/** Applies each missing migration in one transaction with its record, so a crash leaves none half done. */
export async function applyMigrations(db: Database): Promise<void> {
  const known = (await readdir(FOLDER)).filter((name) => name.endsWith(".sql")).sort();
  await db.prepare(CREATE_LEDGER).run();
  const applied = (await db.prepare("SELECT name FROM d1_migrations").raw<[string]>()).flat();
  const unknown = applied.find((name) => !known.includes(name));
  if (unknown) throw new UserError(`The data folder is from a newer Ridgeline, which applied ${unknown}.`);

  for (const name of known.filter((name) => !applied.includes(name))) {
    const statements = (await readFile(new URL(name, FOLDER), "utf8")).split("--> statement-breakpoint");
    await db.batch([
      ...statements.filter((sql) => sql.trim() !== "").map((sql) => db.prepare(sql)),
      db.prepare("INSERT INTO d1_migrations (name) VALUES (?)").bind(name),
    ]);
  }
}
