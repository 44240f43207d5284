// Brings one D1 database up to the schema. The follower does this to a spare as it takes it, and `ridgeline serve` to
// the databases of its folder. It names nothing of the Workers runtime, so that both can use it.
import { MIGRATIONS } from "../gen/migrations.ts";

interface Statement {
  bind(...values: unknown[]): Statement;
}

interface Database<Prepared extends Statement> {
  prepare(sql: string): Prepared;
  batch(statements: Prepared[]): Promise<{ results: unknown[] }[]>;
}

/** The table in which wrangler records migrations, so that either can continue from the other. */
const CREATE_RECORD = `CREATE TABLE IF NOT EXISTS d1_migrations (
  id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT UNIQUE, applied_at TIMESTAMP DEFAULT CURRENT_TIMESTAMP NOT NULL)`;

/**
 * Applies the missing migrations in one transaction with their records, so a crash leaves none half done. If a newer
 * Ridgeline has applied one that this one lacks, it changes nothing and returns that migration's name.
 */
export async function migrate<Prepared extends Statement>(db: Database<Prepared>): Promise<string | undefined> {
  const [, { results }] = await db.batch([db.prepare(CREATE_RECORD), db.prepare("SELECT name FROM d1_migrations")]);
  const applied = (results as { name: string }[]).map(({ name }) => name);
  const unknown = applied.find((name) => !Object.hasOwn(MIGRATIONS, name));
  if (unknown) return unknown;

  const statements = Object.entries(MIGRATIONS)
    .filter(([name]) => !applied.includes(name))
    .flatMap(([name, steps]) => [
      ...steps.map((sql) => db.prepare(sql)),
      db.prepare("INSERT INTO d1_migrations (name) VALUES (?)").bind(name) as Prepared,
    ]);
  if (statements.length > 0) await db.batch(statements);
  return undefined;
}
