// Transactions on the pool of D1 databases, and the fences that keep a replaced follower from changing anything.

import { FOLLOWER_CALLS } from "../calls/parallel.ts";
import { isStorageFailure, retrying } from "../calls/retry.ts";
import { type DatabaseBindings, databaseOf, type Routed, Router } from "../db/router.ts";
import { type Query, queryAlone } from "../db/shared-queries.ts";
import { StoreError } from "../format/errors.ts";
import { withIndexesOf } from "../format/indexes.ts";
import { bindingName, type DatabaseEntry, firstLayout, HOME, type Layout } from "../format/layout.ts";
import type { Statement } from "./bulk.ts";

// Every transaction opens with a fence. Where its condition does not hold it inserts half a row, and that fails the
// whole transaction: a follower that has been replaced, or whose databases have been restored, can change nothing.
const fence = (condition: string) => `insert into commits (first) select -1 where not (select ${condition} from
  (select last, floor, version, layout from commits union all select -1, -1, 0, '' limit 1))`;
const FENCED = "NOT NULL constraint failed: commits.last";

/** The last commit is the one that this follower knows. Or it is this very one (?3), whose answer was lost. */
const HOME_FENCE = fence("last = ?1 and version = ?2 or (nullif(layout, '') ->> 'id') is ?3");
/**
 * The database has what was last written to it (?3, ?4), and no write of a later layout (?2). Nor has it been pruned
 * past the commit (?1): an old version that arrived after its deletion mark had gone would come back to life.
 */
const OTHER_FENCE = fence("floor <= ?1 and last >= ?3 and version between ?4 and ?2");

const FIRST_ROW = `insert into commits (first, last, floor, version, oldest_version, layout, edge)
  select 0, -1, -1, 0, 0, '', x'' where not exists (select 1 from commits)`;
// `first` is kept one past `last`. A follower of format 1 inserts its commit under that key, so during a deploy one
// that is still running cannot commit rows to a database that no longer takes them.
const HOLD = `update commits set last = max(last, ?1), first = max(last, ?1) + 1, floor = max(floor, ?2), version = ?3,
  oldest_version = max(oldest_version, ?4), layout = iif(?5 = '', layout, ?5), edge = iif(?6 = '', edge, unhex(?6))`;

export const lacksTables = (error: unknown): boolean => /no such (table|column)|has no column/.test(String(error));

/** D1's errors do not say which database they come from, which is the first thing that an operator needs to know. */
export function naming(database: number, error: unknown): unknown {
  if (!isStorageFailure(error)) return error;
  const name = `the database ${bindingName(database)}`;
  if (lacksTables(error)) return new StoreError("unavailable", `${name} lacks its migrations: run "npm run deploy"`);
  return new Error(`${name} failed: ${error.message}`, { cause: error });
}

/** What a database holds once a transaction is in. It only ever comes to hold more, and what is left out stays. */
export interface Holding {
  last?: number;
  floor?: number;
  /** Readers of an older layout than this must no longer use the database. */
  oldestVersion?: number;
  /** In the home: the stored layout, as JSON, and the chain's edge, in hex. */
  layout?: string;
  edge?: string;
  /** In a commit: every index now has its rows from this block on. */
  filled?: number;
}

/** The follower's access to the databases, under the layout that it last committed or read. */
export class Pool {
  /** The calls made so far, which the platform limits for each invocation. */
  calls = 0;
  /** As D1 bills them: index entries and deletions count. */
  rowsWritten = 0;
  /** It is replaced, never changed. Between commits its `databases` run ahead of the stored one's. */
  layout: Layout = firstLayout(-1);
  /** Of the home, at or after the last commit. */
  bookmark: string | undefined;
  /** Is told, for the log, which spare is passed over and why. */
  readonly onUnusableSpare: (message: string) => void;
  readonly #bindings: DatabaseBindings;

  constructor(bindings: DatabaseBindings, onUnusableSpare: (message: string) => void) {
    this.onUnusableSpare = onUnusableSpare;
    this.#bindings = bindings;
  }

  /** How many databases are bound. A gap in their numbers ends the pool. */
  get bound(): number {
    let count = 1;
    while (this.#bindings[`DB_${count}`]) count++;
    return count;
  }

  /** Gives a database's binding and counts one call, so each call must ask for it again. */
  open(database: number): D1Database {
    this.calls++;
    return databaseOf(this.#bindings, database);
  }

  /** Reads the primaries. */
  readonly routed: Routed = (task) =>
    task(new Router(this.layout, (database, query) => this.#query(database, query), FOLLOWER_CALLS)).catch((error) => {
      const isOvertaken = error instanceof StoreError && (error.code === "moved" || error.code === "pruned");
      throw isOvertaken ? new StoreError("raced", "another follower has gone ahead") : error;
    });

  /** Runs statements as one transaction that leaves the commit as it is, and returns their results. */
  async transact(database: number, statements: readonly Statement[], holding: Holding = {}): Promise<D1Result[]> {
    const { blockNum, version, databases } = this.layout;
    const entry = databases[database];
    const opening =
      database === HOME
        ? { sql: HOME_FENCE, params: [blockNum, version, ""] }
        : { sql: OTHER_FENCE, params: [blockNum, version, entry.last, entry.version] };
    const { results, ...written } = await this.#run(database, opening, this.layout, statements, holding);
    const bookmark = database === HOME ? undefined : written.bookmark;
    this.update(database, { last: Math.max(entry.last, holding.last ?? -1), version, bytes: written.bytes, bookmark });
    return results;
  }

  /** Replaces the stored layout, in one transaction with `statements`. If this throws, that may have happened. */
  async commit(next: Layout, statements: readonly Statement[] = [], holding: Holding = {}): Promise<void> {
    const { blockNum: last, version } = next;
    const databases = { ...next.databases, [HOME]: { ...next.databases[HOME], last, version } };
    const layout = withIndexesOf(this.layout, { ...next, databases }, holding.filled);
    const id = crypto.randomUUID();
    const opening = { sql: HOME_FENCE, params: [this.layout.blockNum, this.layout.version, id] };
    const stored = { ...holding, last, layout: JSON.stringify({ id, layout }) };
    const { bytes, bookmark } = await this.#run(HOME, opening, layout, statements, stored);
    this.layout = layout;
    this.bookmark = bookmark;
    this.update(HOME, { bytes });
  }

  /** Commits a change that no block comes with. */
  change(changes: Partial<Layout>): Promise<void> {
    return this.commit({ ...this.layout, version: this.layout.version + 1, ...changes });
  }

  /** Notes something of a database, for the next commit to store. */
  update(database: number, changes: Partial<DatabaseEntry>): void {
    const { databases } = this.layout;
    this.layout = { ...this.layout, databases: { ...databases, [database]: { ...databases[database], ...changes } } };
  }

  #query(database: number, query: Query): Promise<unknown[][]> {
    return queryAlone(this.open(database), query).catch((error) => {
      throw naming(database, error);
    });
  }

  /** Every transaction is safe to repeat: rows are inserted only if absent, and the fences pass a second time. */
  async #run(database: number, opening: Statement, layout: Layout, statements: readonly Statement[], holding: Holding) {
    const { last = -1, floor = -1, layout: json = "", edge = "" } = holding;
    const oldestVersion = Math.max(holding.oldestVersion ?? 0, layout.oldestVersion);
    const hold = { sql: HOLD, params: [last, floor, layout.version, oldestVersion, json, edge] };
    const preamble = [opening, { sql: FIRST_ROW, params: [] }, hold];
    return retrying(async () => {
      const session = this.open(database).withSession("first-primary");
      const bound = [...preamble, ...statements].map(({ sql, params }) => session.prepare(sql).bind(...params));
      const all = await session.batch(bound).catch((error) => {
        if (!String(error).includes(FENCED)) throw naming(database, error);
        const since = `since block ${this.layout.blockNum} was committed`;
        throw new StoreError("raced", `the database ${bindingName(database)} has changed ${since}`);
      });
      for (const { meta } of all) this.rowsWritten += meta.rows_written;
      const bytes = all[all.length - 1].meta.size_after;
      return { results: all.slice(preamble.length), bytes, bookmark: session.getBookmark() ?? undefined };
    });
  }
}
