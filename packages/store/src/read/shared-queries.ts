// Lets calls that arrive together share one round trip to a database. A round trip costs D1, and the isolate, several
// times what a small query does, and a database takes only about 1,000 of them a second.
//
// A query to a database that the isolate is not waiting for goes at once. Any other joins a group. The request that
// opens a group sends it a moment later with its own bindings, and the others look for their rows on timers of their
// own, since no request may await another's promise (see cache.ts).

import { type KeepAlive, LEASE_MS, pause } from "./cache.ts";

/** How long a group stays open, which is all that sharing adds to a query's time. */
const GATHER_MS = 2;
/** A group's rows arrive as one body, so this bounds it at as many small answers. */
const MAX_GROUP = 16;

export type Param = string | number;
export type Database = Pick<D1Database, "prepare" | "batch">;

export interface Query {
  sql: string;
  params: readonly Param[];
}

interface Group {
  queries: Query[];
  openedAt: number;
  /** The rows of each query, once they have come. */
  outcome?: unknown[][][] | "failed";
}

export const queryAlone = (db: Database, { sql, params }: Query): Promise<unknown[][]> =>
  db
    .prepare(sql)
    .bind(...params)
    .raw();

export class SharedQueries {
  readonly #keepAlive: KeepAlive;
  /** By target, the groups that still take queries. */
  readonly #open = new Map<string, Group>();
  /** By target, the latest round trip that is under way. It has no say in any answer, so one that is lost does no harm. */
  readonly #underWay = new Map<string, { since: number }>();

  constructor(keepAlive: KeepAlive) {
    this.#keepAlive = keepAlive;
  }

  /**
   * `target` names the database and the bookmark that `db` reads from, and only queries with the same one are grouped.
   * D1 returns a batch's rows as objects, so each column needs a name of its own that is not a number.
   */
  async run(target: string, db: Database, query: Query): Promise<unknown[][]> {
    const now = Date.now();
    let group = this.#open.get(target);
    if (!group || group.queries.length >= MAX_GROUP || now - group.openedAt > LEASE_MS) {
      const latest = this.#underWay.get(target);
      if (!latest || now - latest.since > LEASE_MS) return this.#track(target, queryAlone(db, query));
      group = { queries: [query], openedAt: now };
      const sending = this.#send(target, db, group);
      this.#keepAlive(sending);
      await sending;
      return rowsOf(group, 0) ?? queryAlone(db, query);
    }
    const place = group.queries.push(query) - 1;
    while (!group.outcome && Date.now() - now < LEASE_MS) await pause();
    return rowsOf(group, place) ?? queryAlone(db, query);
  }

  /** A batch fails as a whole, whichever query is at fault. Each is then sent alone, and gets its own rows or error. */
  async #send(target: string, db: Database, group: Group): Promise<void> {
    this.#open.set(target, group);
    await pause(GATHER_MS);
    if (this.#open.get(target) === group) this.#open.delete(target);
    try {
      const statements = group.queries.map(({ sql, params }) => db.prepare(sql).bind(...params));
      const results = await this.#track(target, db.batch<Record<string, unknown>>(statements));
      group.outcome = results.map(({ results: rows }) => rows.map(Object.values));
    } catch {
      group.outcome = "failed";
    }
  }

  async #track<T>(target: string, roundTrip: Promise<T>): Promise<T> {
    const own = { since: Date.now() };
    this.#underWay.set(target, own);
    try {
      return await roundTrip;
    } finally {
      if (this.#underWay.get(target) === own) this.#underWay.delete(target);
    }
  }
}

const rowsOf = ({ outcome }: Group, place: number) => (outcome === "failed" ? undefined : outcome?.[place]);
