import { fromHex, toHex, type Word } from "#merkle/bytes";
import { FOLLOWER_CALLS, inParallel } from "../calls/parallel.ts";
import { type DatabaseBindings, HOLDING } from "../db/router.ts";
import { marksOf, withSizeSampled } from "../format/capacity.ts";
import { type ChainEdge, decodeEdge, encodeEdge } from "../format/chain-edge.ts";
import { StoreError } from "../format/errors.ts";
import {
  bindingName,
  type DatabaseEntry,
  firstLayout,
  HOME,
  type Layout,
  openVolumeOf,
  shardOf,
} from "../format/layout.ts";
import { MAX_VALUE_BYTES, type Statement } from "./bulk.ts";
import { Growth } from "./growth.ts";
import { lacksTables, naming, Pool } from "./pool.ts";
import type { BatchRows, Part } from "./rows.ts";
import { recheckSpares } from "./spares.ts";
import { StateChanges } from "./state-changes.ts";

/** Parameters in one D1 batch, which is one transaction. A database answers no read while it runs one. */
const TRANSACTION_BYTES = 2 << 20;
const NULLIFIERS_PER_QUERY = 8192;
/** Rows take a few times the bytes of their blocks, and a batch should fill only a part of a database. */
const BATCHES_PER_DATABASE = 12;

const PUBLIC_NOTES = `select ${HOLDING}, null from commits union all
  select k.value, hex(n.note_id) from json_each(?1) k cross join public_nullifiers n on n.nullifier = unhex(k.value)`;

export interface Commit {
  /** Undefined before the first block. */
  edge: ChainEdge | undefined;
  layout: Layout;
  /** Of the home, at or after this commit. */
  bookmark: string | undefined;
}

interface CommitRow {
  last: number;
  floor: number;
  version: number;
  layout: string;
  edge: string;
}

const isBehind = (found: Pick<CommitRow, "last" | "version">, written: DatabaseEntry): boolean =>
  found.last < written.last || found.version < written.version;

/** The follower's access to D1. It is only a copy of storage: after any failure, discard it and `open` another. */
export class Databases {
  /** Opens volumes and splits shards. */
  readonly growth: Growth;
  /** The most bytes of blocks that one batch should take. */
  readonly maxBatchBytes: number;
  readonly #pool: Pool;
  readonly #limitBytes: number;
  #edge: ChainEdge | undefined;

  constructor(bindings: DatabaseBindings, limitBytes: number, onUnusableSpare: (message: string) => void) {
    this.#pool = new Pool(bindings, onUnusableSpare);
    this.#limitBytes = limitBytes;
    this.growth = new Growth(this.#pool, marksOf(limitBytes));
    this.maxBatchBytes = limitBytes / BATCHES_PER_DATABASE;
  }

  get calls(): number {
    return this.#pool.calls;
  }

  get rowsWritten(): number {
    return this.#pool.rowsWritten;
  }

  /** The last commit that was read or made. Later ones do not change the result. */
  get lastCommit(): Commit {
    return { edge: this.#edge, layout: this.#pool.layout, bookmark: this.#pool.bookmark };
  }

  /** Reads the last commit. */
  async load(): Promise<this> {
    const pool = this.#pool;
    const { row, bytes, bookmark } = await this.#commitIn(HOME);
    this.#edge = row?.edge ? decodeEdge(fromHex(row.edge)) : undefined;
    const stored: Layout = row?.layout ? JSON.parse(row.layout).layout : firstLayout(row?.last ?? -1);
    const { unusable = [], sizes = [] } = stored.pool ?? {};
    pool.layout = { ...stored, pool: { limitBytes: this.#limitBytes, bound: pool.bound, unusable, sizes } };
    pool.bookmark = bookmark;
    pool.update(HOME, { bytes });
    return this;
  }

  /**
   * Call once before writing. It measures the databases that still grow, and checks that they are of the same time as
   * the commit. `announced` is the layout of the published checkpoint, which must have been read before `load`.
   */
  async prepare(announced: Layout | undefined): Promise<void> {
    const pool = this.#pool;
    const { layout } = pool;
    const growing = new Set([openVolumeOf(layout), ...layout.shards].map(({ database }) => database));
    if (layout.copying) growing.add(layout.copying.target);
    growing.delete(HOME);
    await inParallel(growing, (database) => this.#check(database), FOLLOWER_CALLS);
    await recheckSpares(pool);

    // After a restore the databases are filled again in other places than the announced layout says.
    if (announced && (announced.blockNum > layout.blockNum || announced.version > layout.version)) {
      const version = Math.max(announced.version, layout.version) + 1;
      await pool.change({ version, oldestVersion: version });
    }
  }

  /** The databases that are only read from now on, but for the rows of a header bundle that was open when they closed. */
  get closedVolumes(): number[] {
    return this.#pool.layout.volumes
      .slice(0, -1)
      .map(({ database }) => database)
      .filter((database) => database !== HOME);
  }

  /** Whether a database has less than was last written to it, as after a restore to too early a time. */
  async lacksRows(database: number): Promise<boolean> {
    const written = this.#pool.layout.databases[database];
    try {
      const { results } = await this.#pool.open(database).prepare("select last, version from commits").all<CommitRow>();
      return isBehind(results.at(0) ?? { last: -1, version: 0 }, written);
    } catch (error) {
      if (lacksTables(error)) return true;
      throw naming(database, error);
    }
  }

  /** The genesis of the chain in D1. It is there as soon as any row is, even before the first commit. */
  async genesis(): Promise<string | undefined> {
    const [row] = await this.#pool.open(HOME).prepare("select genesis from chain").raw<[string]>();
    return row?.[0];
  }

  /** The account state after the last commit, for blocks `first` to `last` to change. */
  stateFor(first: number, last: number, announced: number): StateChanges {
    return new StateChanges(this.#pool.routed, first, last, announced);
  }

  /** The IDs of the stored public notes that have these nullifiers, by nullifier in hex. */
  async publicNotes(nullifiers: readonly Word[]): Promise<Map<string, Word>> {
    const { layout } = this.#pool;
    const found = new Map<string, Word>();
    for (let at = 0; layout.blockNum >= 0 && at < nullifiers.length; at += NULLIFIERS_PER_QUERY) {
      const some = nullifiers.slice(at, at + NULLIFIERS_PER_QUERY).map((word) => toHex(word));
      const byShard = Map.groupBy(some, (nullifier) => shardOf(layout, nullifier));
      const answers = await this.#pool.routed((router) =>
        inParallel(
          byShard,
          ([shard, list]) => router.query<[string, string]>(shard, layout.blockNum, PUBLIC_NOTES, JSON.stringify(list)),
          router.width,
        ),
      );
      for (const { rows } of answers) for (const [nullifier, id] of rows.slice(1)) found.set(nullifier, fromHex(id));
    }
    return found;
  }

  /**
   * Stores a batch's rows, in all of their databases at once, and prunes state below `floor`. It returns the statements
   * that are left to travel with the commit: those of the home, or the last of them.
   */
  async writeRows(rows: BatchRows, last: number, floor: number): Promise<Statement[]> {
    const pool = this.#pool;
    const { layout } = pool;
    // Before any other row, so that the rows of an unfinished first batch are never taken for another chain's.
    const claim = rows.first === 0 ? [{ sql: "insert or ignore into chain values (?1)", params: [rows.genesis] }] : [];
    const parts = rows.partsUnder(layout);
    const isAllInHome = parts.size === 1 && parts.has(HOME);
    if (claim.length > 0 && !isAllInHome) await pool.transact(HOME, claim);

    let forCommit: Statement[] = [];
    const write = async ([database, part]: [number, Part]) => {
      // Pruning a shard while its keys are copied could delete a deletion mark after its old value had been copied.
      const isCopying = database === layout.copying?.source || database === layout.copying?.target;
      const rest = await this.#writeAllButLast(database, rows.inserts(part), database === HOME ? claim : []);
      rest.push(...(isCopying ? [] : rows.state.pruning(part.state, floor)));
      if (database === HOME) forCommit = rest;
      else await pool.transact(database, rest, { last, floor });
    };
    await inParallel(parts, write, FOLLOWER_CALLS);
    return forCommit;
  }

  /** The commit point. If this throws, the commit may or may not have happened: `load` tells. */
  async commit(edge: ChainEdge, floor: number, statements: readonly Statement[]): Promise<void> {
    const edgeHex = toHex(encodeEdge(edge));
    // All else in an edge is bounded, at a third of this.
    if (edgeHex.length > MAX_VALUE_BYTES) {
      throw new StoreError("format", `${edge.configs.length} protocol configs do not fit a D1 row: upgrade Ridgeline`);
    }
    const { layout } = this.#pool;
    const pool = layout.pool && { ...layout.pool, sizes: withSizeSampled(layout, Date.now()) };
    await this.#pool.commit({ ...layout, pool, blockNum: edge.blockNum }, statements, { floor, edge: edgeHex });
    this.#edge = edge;
  }

  /**
   * Stores the index rows of earlier blocks, and commits that every index is now complete from block `filled`.
   *
   * These rows raise no database's last block, by which a reader would know that they are there. So the last transaction
   * to each database is made under a version of the layout that nothing else was written under before it.
   */
  async writeFill(rows: BatchRows, filled: number): Promise<void> {
    const pool = this.#pool;
    const begin = async ([database, part]: [number, Part]) =>
      [database, await this.#writeAllButLast(database, rows.inserts(part), [])] as const;
    const rests = new Map(await inParallel(rows.partsUnder(pool.layout), begin, FOLLOWER_CALLS));
    const forCommit = rests.get(HOME);
    rests.delete(HOME);
    if (rests.size > 0) await pool.change({});
    await inParallel(rests, ([database, rest]) => pool.transact(database, rest), FOLLOWER_CALLS);
    await pool.commit({ ...pool.layout, version: pool.layout.version + 1 }, forCommit, { filled });
  }

  /** Writes full transactions of `statements`, behind `opening`, and returns what is left over. */
  async #writeAllButLast(database: number, statements: AsyncIterable<Statement>, opening: Statement[]) {
    let pending = [...opening];
    let size = 0;
    for await (const statement of statements) {
      if (size > TRANSACTION_BYTES) {
        await this.#pool.transact(database, pending);
        pending = [];
        size = 0;
      }
      pending.push(statement);
      size += String(statement.params[0]).length;
    }
    return pending;
  }

  async #commitIn(database: number) {
    const session = this.#pool.open(database).withSession("first-primary");
    const sql = "select last, floor, version, layout, hex(edge) edge from commits";
    const { results, meta } = await session
      .prepare(sql)
      .all<CommitRow>()
      .catch((error) => {
        throw naming(database, error);
      });
    return { row: results.at(0), bytes: meta.size_after, bookmark: session.getBookmark() ?? undefined };
  }

  async #check(database: number): Promise<void> {
    const { blockNum, version, databases } = this.#pool.layout;
    const { row = { last: -1, floor: -1, version: 0 }, bytes } = await this.#commitIn(database);
    this.#pool.update(database, { bytes });
    const isEarlier = isBehind(row, databases[database]);
    if (!isEarlier && row.floor <= blockNum && row.version <= version) return;

    const { row: home } = await this.#commitIn(HOME);
    if (home?.last !== blockNum || home.version !== version) throw new StoreError("raced", "the commit has changed");
    const time = `is from ${isEarlier ? "an earlier" : "a later"} time than DB`;
    throw new StoreError("unavailable", `the database ${bindingName(database)} ${time}: restore them to the same time`);
  }
}
