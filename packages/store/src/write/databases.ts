import { fromHex, toHex, type Word } from "#merkle/bytes";
import { type ChainEdge, decodeEdge, encodeEdge } from "../format/chain-edge.ts";
import { StoreError } from "../format/errors.ts";
import { type Query, queryOn } from "../read/query.ts";
import type { Storage } from "../read/storage-access.ts";
import { MAX_VALUE_BYTES, type Statement } from "./bulk.ts";
import type { BatchRows } from "./rows.ts";
import { pruneState, StateChanges } from "./state-changes.ts";

/** Parameters in one D1 batch, which is one transaction and must end within 30 seconds. */
const TRANSACTION_BYTES = 4 << 20;
const NULLIFIERS_PER_QUERY = 8192;

/**
 * Opens every transaction. Unless the latest commit ends just before block ?1 it inserts half a row, which fails the
 * whole transaction: a follower that has been replaced, or whose database has been restored, can change nothing.
 */
const FENCE = "insert into commits (first) select ?1 where coalesce((select last from commits), -1) <> ?1 - 1";
const FENCED = "NOT NULL constraint failed: commits.last";
const COMMIT = "insert into commits (first, last, floor, edge) values (?1, ?2, ?3, unhex(?4))";

export interface Commit {
  edge: ChainEdge;
  bookmark: string | undefined;
  databaseBytes: number | undefined;
}

/** The follower's access to D1. It reads the primary. */
export class Databases {
  /** The calls made so far, which the platform limits for each invocation. */
  calls = 0;
  /** As D1 bills them: index entries and deletions count. */
  rowsWritten = 0;
  readonly query: Query;
  readonly #db: D1Database;

  constructor({ DB }: Storage) {
    this.#db = DB;
    this.query = queryOn(DB, () => this.calls++);
  }

  async lastCommit(): Promise<Commit | undefined> {
    const session = this.#db.withSession("first-primary");
    this.calls++;
    const { results, meta } = await session.prepare("select hex(edge) edge from commits").all<{ edge: string }>();
    if (results.length === 0) return undefined;
    const bookmark = session.getBookmark() ?? undefined;
    return { edge: decodeEdge(fromHex(results[0].edge)), bookmark, databaseBytes: meta.size_after };
  }

  /** The account state after the last commit, for blocks `first` to `last` to change. */
  stateFor(first: number, last: number, announced: number): StateChanges {
    return new StateChanges(this.query, first, last, announced);
  }

  /** Stores the rows that cannot travel with the commit, and returns those that can. */
  async writeRows(rows: BatchRows, floor: number): Promise<Statement[]> {
    const session = this.#db.withSession("first-primary");
    let pending: Statement[] = [];
    let size = 0;
    for (const statement of rows.inserts()) {
      if (size > TRANSACTION_BYTES) {
        await this.#transact(session, rows.first, pending);
        pending = [];
        size = 0;
      }
      pending.push(statement);
      size += String(statement.params[0]).length;
    }
    // Those that write state pay for pruning it, so an empty block costs two rows whatever came before.
    return [...pending, ...(rows.state.isEmpty ? [] : pruneState(floor, rows.state.pruningQuota))];
  }

  /** If this throws, the commit may or may not have happened: `lastCommit` tells. */
  async commit(first: number, edge: ChainEdge, floor: number, pending: Statement[]): Promise<Commit> {
    const edgeHex = toHex(encodeEdge(edge));
    // All else in an edge is bounded, at a third of this.
    if (edgeHex.length > MAX_VALUE_BYTES) {
      throw new StoreError("format", `${edge.configs.length} protocol configs do not fit a D1 row: upgrade Ridgeline`);
    }
    const session = this.#db.withSession("first-primary");
    const results = await this.#transact(session, first, [
      { sql: COMMIT, params: [first, edge.blockNum, floor, edgeHex] },
      { sql: "delete from commits where first < ?1", params: [first] },
      ...pending,
    ]);
    return { edge, bookmark: session.getBookmark() ?? undefined, databaseBytes: results.at(-1)?.meta.size_after };
  }

  /** The IDs of the stored public notes that have these nullifiers, by nullifier in hex. */
  async publicNotes(nullifiers: readonly Word[]): Promise<Map<string, Word>> {
    const sql = `select k.value, hex(n.note_id) from json_each(?1) k
      cross join public_nullifiers n on n.nullifier = unhex(k.value)`;
    const found = new Map<string, Word>();
    for (let at = 0; at < nullifiers.length; at += NULLIFIERS_PER_QUERY) {
      const list = JSON.stringify(nullifiers.slice(at, at + NULLIFIERS_PER_QUERY).map((word) => toHex(word)));
      for (const [nullifier, id] of await this.query<[string, string]>(sql, list)) found.set(nullifier, fromHex(id));
    }
    return found;
  }

  /** The genesis of the chain in D1. It is there as soon as any row is, even before the first commit. */
  async genesis(): Promise<string | undefined> {
    const [row] = await this.query<[string]>("select genesis from chain");
    return row?.[0];
  }

  async #transact(session: D1DatabaseSession, first: number, statements: Statement[]): Promise<D1Result[]> {
    const all = [{ sql: FENCE, params: [first] }, ...statements];
    this.calls++;
    try {
      const results = await session.batch(all.map(({ sql, params }) => session.prepare(sql).bind(...params)));
      for (const { meta } of results) this.rowsWritten += meta.rows_written;
      return results;
    } catch (error) {
      if (!String(error).includes(FENCED)) throw error;
      throw new StoreError("raced", `the last commit no longer ends before block ${first}`);
    }
  }
}
