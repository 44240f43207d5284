import { PARALLEL_CALLS } from "../calls/parallel.ts";
import { layoutOf, type PublishedCheckpoint } from "../format/checkpoint.ts";
import { StoreError } from "../format/errors.ts";
import { bindingName, HOME, type Layout, type VolumeSpan, volumesOver } from "../format/layout.ts";
import type { Param, Query, SharedQueries } from "./shared-queries.ts";

/** `DB`, and the rest of the pool as `DB_1`, `DB_2` and so on. */
export interface DatabaseBindings {
  DB: D1Database;
  [name: `DB_${number}`]: D1Database | undefined;
}

export interface Storage extends DatabaseBindings {
  BUCKET: R2Bucket;
}

export function databaseOf(bindings: DatabaseBindings, database: number): D1Database {
  const db = database === HOME ? bindings.DB : bindings[`DB_${database}`];
  if (db) return db;
  throw new StoreError(
    "unavailable",
    `the database ${bindingName(database)} holds part of the chain, but is not bound`,
  );
}

/** The first column of the first row of every routed statement: what the database says that it holds. */
export const HOLDING = "json_array(last, floor, version, oldest_version) holding";

/**
 * A statement for `Router.sharedQuery`. A question is an array, whose items the expression `answer` has as the columns
 * `names` of `asked`. The column needs its alias, or D1 would send the whole expression back as its name.
 */
export const sharedStatement = (names: readonly string[], answer: string): string =>
  `with asked as materialized
    (select key place, ${names.map((name, i) => `value ->> ${i} ${name}`).join(", ")} from json_each(?1))
  select ${HOLDING}, ${answer} answer, place from commits cross join asked`;

/** SQLite compiles a statement again at each run if its limit is a bare parameter, which costs more than a small query. */
export const limitOf = (parameter: string): string => `limit cast(${parameter} as integer)`;

/** Runs a task that reads D1. It may run it again with a newer layout, so the task must only read. */
export type Routed = <T>(task: (router: Router) => Promise<T>) => Promise<T>;

/** Runs a query on a database of the pool. If it has a question, it may travel with those of other requests. */
export type RunQuery = (database: number, query: Query) => Promise<unknown[][]>;

/** What a routed statement returned. `floor` is the oldest block whose account state its database still has. */
interface Answer<Row> {
  rows: Row[];
  floor: number;
}

/** Reads the databases of one layout, and refuses the answer of any that does not hold what that layout says. */
export class Router {
  readonly layout: Layout;
  /** How many queries its user may have waiting at once. */
  readonly width: number;
  readonly #run: RunQuery;

  constructor(layout: Layout, run: RunQuery, width = PARALLEL_CALLS) {
    this.layout = layout;
    this.#run = run;
    this.width = width;
  }

  /** The parts of a range of blocks that lie in each volume, but for those in which no block has a row. */
  volumesOver(from: number, to: number): VolumeSpan[] {
    const { layout } = this;
    this.#require(to);
    return volumesOver(layout, from, to).filter((span) => span.from <= layout.databases[span.database].last);
  }

  /**
   * Runs a statement that begins with `HOLDING` and needs the database's rows up to block `upTo`.
   *
   * It never retries. D1 has already tried a read three times when it reports a passing failure.
   */
  query<Row extends unknown[]>(database: number, upTo: number, sql: string, ...params: Param[]) {
    return this.#query<Row>(database, upTo, { sql, params });
  }

  /**
   * As `query`, for a `sharedStatement` and an answer that is small. Callers with the same `rowLimit`, which is ?2, can
   * share one statement. It is no part of the question because SQLite takes no limit from a column.
   */
  async sharedQuery(database: number, upTo: number, sql: string, question: readonly unknown[], rowLimit: number) {
    const query = { sql, params: [rowLimit], question: JSON.stringify(question) };
    const { rows, floor } = await this.#query<[string, string | null]>(database, upTo, query);
    return { answer: rows[0][1], floor };
  }

  async #query<Row extends unknown[]>(database: number, upTo: number, query: Query): Promise<Answer<Row>> {
    this.#require(upTo);
    const rows = (await this.#run(database, query)) as Row[];
    const holding = rows[0]?.[0];
    if (typeof holding !== "string" || !holding.startsWith("[")) throw notReached(upTo);
    const [last, floor, version, oldestVersion]: number[] = JSON.parse(holding);
    if (oldestVersion > this.layout.version) throw new StoreError("moved", "the rows have moved to another database");
    // A bookmark makes a replica wait, but only this notices a database that was restored to an earlier time.
    const written = this.layout.databases[database];
    if (last < Math.min(upTo, written.last) || version < written.version) throw notReached(upTo);
    return { rows, floor };
  }

  /** The layout is behind the announced tip only while restored databases are filled again. */
  #require(blockNum: number): void {
    if (blockNum > this.layout.blockNum) throw notReached(blockNum);
  }
}

/** With a bookmark any replica may answer, once it has that write. In a checkpoint without one, the primaries do. */
export function routerFor(
  checkpoint: PublishedCheckpoint,
  request: { storage: DatabaseBindings; calls: { d1: number } },
  queries: SharedQueries,
): Router {
  const layout = layoutOf(checkpoint);
  return new Router(layout, (database, query) => {
    request.calls.d1++;
    const db = databaseOf(request.storage, database);
    const bookmark = database === HOME ? checkpoint.bookmark : layout.databases[database].bookmark;
    const from = checkpoint.bookmark ? bookmark : undefined;
    const source = from ? db.withSession(from) : db;
    return queries.run(`${database}@${from}`, source, query);
  });
}

const notReached = (blockNum: number) =>
  new StoreError("unavailable", `the index has not reached block ${blockNum} yet`);
