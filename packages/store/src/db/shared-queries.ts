// Lets calls that arrive together share one round trip to a database, and those of one kind one statement in it. Each
// of the two costs D1 more than a small answer does, and a database takes only about 1,000 round trips a second.
//
// A query goes at once, unless the isolate is waiting for the same database or its last group had several queries. It
// then joins a group. The request that fills the group, or else the first to stop waiting, sends it with its own
// bindings, and the others wait for their rows.

import { pause } from "../calls/retry.ts";
import { type KeepAlive, SharedLoads } from "../calls/shared-loads.ts";

/** A group stays open until none has joined it for one wait. All the waits are the most that gathering adds to a query. */
const GATHER = { ms: 2, waits: 4 };
/** A group's rows arrive as one body, so this bounds it at as many small answers. */
const MAX_GROUP = 16;

export type Param = string | number;
export type Database = Pick<D1Database, "prepare" | "batch">;

export interface Query {
  sql: string;
  params: readonly Param[];
  /**
   * For a statement that answers many callers, what this one asks, as JSON. The statement takes an array of those
   * ahead of `params`. It gives each a row, whose last column is that question's place in the array.
   */
  question?: string;
}

type Rows = unknown[][];

export const queryAlone = (db: Database, query: Query): Promise<Rows> => statementFor(db, [query]).raw();

/** The queries differ in their questions alone. */
function statementFor(db: Database, queries: readonly Query[]): D1PreparedStatement {
  const [{ sql, params, question }] = queries;
  const questions = question === undefined ? [] : [`[${queries.map((query) => query.question).join()}]`];
  return db.prepare(sql).bind(...questions, ...params);
}

/** One round trip for queries that all have a question. D1 returns a batch's rows as objects, so columns need names. */
async function queryTogether(db: Database, group: readonly Query[]): Promise<Map<Query, Rows>> {
  const kinds = [...Map.groupBy(group, ({ sql }) => sql).values()].flatMap((alike) => [
    ...Map.groupBy(alike, ({ params }) => JSON.stringify(params)).values(),
  ]);
  const results = await db.batch<Record<string, unknown>>(kinds.map((queries) => statementFor(db, queries)));
  const answers = new Map<Query, Rows>();
  for (const [i, { results: rows }] of results.entries()) {
    for (const row of rows.map(Object.values)) answers.set(kinds[i][row.at(-1)], [row]);
  }
  return answers;
}

interface Group {
  queries: Query[];
  isSent: boolean;
  answers?: Map<Query, Rows>;
}

async function gather(group: Group): Promise<void> {
  for (let waits = 0; waits < GATHER.waits && !group.isSent; waits++) {
    const size = group.queries.length;
    await pause(GATHER.ms);
    if (group.queries.length === size) return;
  }
}

export class SharedQueries {
  /** By target, the groups that have not been sent. */
  readonly #open = new Map<string, Group>();
  /** The groups that have, until their rows arrive. */
  readonly #sent: SharedLoads<Group>;
  /** By target, the latest round trip. Nobody else waits for one, so it need not outlive its request. */
  readonly #roundTrips = new SharedLoads(() => {});
  #wasShared = false;

  constructor(keepAlive: KeepAlive) {
    this.#sent = new SharedLoads(keepAlive);
  }

  /** `target` names the database and the bookmark that `db` reads from, and only queries with the same one are grouped. */
  async run(target: string, db: Database, query: Query): Promise<Rows> {
    if (query.question === undefined) return queryAlone(db, query);
    if (!this.#wasShared && !this.#open.has(target) && !this.#roundTrips.isUnderWay(target)) {
      return this.#roundTrips.start(target, () => queryAlone(db, query));
    }
    const group = this.#open.get(target) ?? { queries: [], isSent: false };
    this.#open.set(target, group);
    if (group.queries.push(query) < MAX_GROUP) await gather(group);
    // A batch fails as a whole, whichever query is at fault. Each is then sent alone, and gets its own rows or error.
    await (group.isSent ? this.#sent.join(group) : this.#send(target, db, group)).catch(() => {});
    return group.answers?.get(query) ?? queryAlone(db, query);
  }

  #send(target: string, db: Database, group: Group): Promise<void> {
    group.isSent = true;
    this.#open.delete(target);
    this.#wasShared = group.queries.length > 1;
    return this.#sent.start(group, async () => {
      group.answers = await this.#roundTrips.start(target, () => queryTogether(db, group.queries));
    });
  }
}
