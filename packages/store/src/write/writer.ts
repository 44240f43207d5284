import { equalBytes, fromHex, toHex, type Word } from "#merkle/bytes";
import { blockOfObject } from "../format/block-object.ts";
import { type ChainEdge, decodeEdge, encodeEdge } from "../format/chain-edge.ts";
import { StoreError } from "../format/errors.ts";
import { bundleOf, HeaderBundle } from "../format/header-bundle.ts";
import { objectKeys } from "../format/object-keys.ts";
import { type Query, queryOn } from "../read/query.ts";
import type { Storage } from "../read/reader.ts";
import type { Batch, NewObject } from "./batch.ts";
import { MAX_VALUE_BYTES, type Statement } from "./bulk.ts";
import { pruneState } from "./state-changes.ts";

/** Of the six connections that an invocation may have waiting, the proof loop and the upstream take the others. */
const PARALLEL_PUTS = 4;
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

/** The follower's access to R2 and D1. It reads the primary, and remembers nothing but what it has cost. */
export class Writer {
  readonly calls = { d1: 0, r2: 0 };
  readonly query: Query;
  /** As D1 bills them: index entries and deletions count. */
  rowsWritten = 0;
  readonly #db: D1Database;
  readonly #bucket: R2Bucket;

  constructor({ DB, BUCKET }: Storage) {
    this.#db = DB;
    this.#bucket = BUCKET;
    this.query = queryOn(DB, () => this.calls.d1++);
  }

  async lastCommit(): Promise<Commit | undefined> {
    const session = this.#db.withSession("first-primary");
    this.calls.d1++;
    const { results, meta } = await session.prepare("select hex(edge) edge from commits").all<{ edge: string }>();
    if (results.length === 0) return undefined;
    const bookmark = session.getBookmark() ?? undefined;
    return { edge: decodeEdge(fromHex(results[0].edge)), bookmark, databaseBytes: meta.size_after };
  }

  /**
   * Stores a batch, and prunes state below `floor`. If this throws, the commit may or may not have happened:
   * `lastCommit` tells. Either way no reader sees any of it until a checkpoint is published.
   */
  async commit(batch: Batch, floor: number): Promise<Commit> {
    const edge = batch.edge();
    const edgeHex = toHex(encodeEdge(edge));
    // All else in an edge is bounded, at a third of this.
    if (edgeHex.length > MAX_VALUE_BYTES) {
      throw new StoreError("format", `${edge.configs.length} protocol configs do not fit a D1 row: upgrade Ridgeline`);
    }

    // 1. Objects. A crash leaves some behind, which the next attempt finds and keeps.
    await this.#createAll(batch.blockObjects, "raced");
    await this.#createAll(batch.sealedObjects, "conflict");

    // 2. Rows. Those of a small batch, which is every live block, travel with the commit.
    const session = this.#db.withSession("first-primary");
    let pending: Statement[] = [];
    let size = 0;
    for (const statement of batch.inserts()) {
      if (size > TRANSACTION_BYTES) {
        await this.#transact(session, batch.first, pending);
        pending = [];
        size = 0;
      }
      pending.push(statement);
      size += String(statement.params[0]).length;
    }

    // 3. The commit point.
    const results = await this.#transact(session, batch.first, [
      { sql: COMMIT, params: [batch.first, edge.blockNum, floor, edgeHex] },
      { sql: "delete from commits where first < ?1", params: [batch.first] },
      ...pending,
      // Those that write state pay for pruning it, so an empty block costs two rows whatever came before.
      ...(batch.state.isEmpty ? [] : pruneState(floor, batch.state.pruningQuota)),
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

  /** Of the blocks from `first` on, some that an unfinished batch has already stored: the next thousand, at least. */
  async leftovers(genesis: string, first: number): Promise<Set<number>> {
    const keys = objectKeys(genesis);
    const startAfter = first > 0 ? keys.block(first - 1) : undefined;
    const blocks = new Set<number>();
    let cursor: string | undefined;
    do {
      this.calls.r2++;
      const page = await this.#bucket.list({ prefix: keys.blocks, ...(cursor ? { cursor } : { startAfter }) });
      for (const { key } of page.objects) blocks.add(Number(key.slice(keys.blocks.length)));
      cursor = page.truncated ? page.cursor : undefined;
    } while (cursor && blocks.size < 1000);
    return blocks;
  }

  /** The SignedBlock message of a stored block object. */
  async storedBlock(genesis: string, blockNum: number): Promise<Uint8Array> {
    return blockOfObject(await this.#read(objectKeys(genesis).block(blockNum)));
  }

  /** The bundle that holds a block at or below `edge`. */
  async storedBundle(edge: ChainEdge, blockNum: number): Promise<HeaderBundle> {
    if (bundleOf(blockNum) === bundleOf(edge.blockNum)) return edge.bundle;
    return new HeaderBundle(await this.#read(objectKeys(edge.genesis).bundle(bundleOf(blockNum))));
  }

  /** The genesis of the chain in D1. It is there as soon as any row is, even before the first commit. */
  async genesis(): Promise<string | undefined> {
    const [row] = await this.query<[string]>("select genesis from chain");
    return row?.[0];
  }

  /** Nothing binds a proof to its block yet, so the first one stored stays. */
  async addProof(genesis: string, blockNum: number, proof: Uint8Array): Promise<void> {
    await this.#create(objectKeys(genesis).proof(blockNum), proof);
  }

  async #transact(session: D1DatabaseSession, first: number, statements: Statement[]): Promise<D1Result[]> {
    const all = [{ sql: FENCE, params: [first] }, ...statements];
    this.calls.d1++;
    try {
      const results = await session.batch(all.map(({ sql, params }) => session.prepare(sql).bind(...params)));
      for (const { meta } of results) this.rowsWritten += meta.rows_written;
      return results;
    } catch (error) {
      if (!String(error).includes(FENCED)) throw error;
      throw new StoreError("raced", `the last commit no longer ends before block ${first}`);
    }
  }

  /** Waits for every put that it starts, so that none is still on its way when this throws. */
  async #createAll(objects: readonly NewObject[], onDisagreement: "raced" | "conflict"): Promise<void> {
    const queue = [...objects].reverse();
    const work = async () => {
      for (let next = queue.pop(); next; next = queue.pop()) {
        const { key, bytes, agrees = (stored) => equalBytes(stored, bytes) } = next;
        if ((await this.#create(key, bytes)) || agrees(await this.#read(key))) continue;
        throw new StoreError(onDisagreement, `storage already holds other bytes at ${key}`);
      }
    };
    const stop = (error: unknown) => {
      queue.length = 0;
      throw error;
    };
    const outcomes = await Promise.allSettled(Array.from({ length: PARALLEL_PUTS }, () => work().catch(stop)));
    for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
  }

  /** False if the key is taken. */
  async #create(key: string, bytes: Uint8Array): Promise<boolean> {
    this.calls.r2++;
    return (await this.#bucket.put(key, bytes, { onlyIf: { etagDoesNotMatch: "*" } })) !== null;
  }

  async #read(key: string): Promise<Uint8Array> {
    this.calls.r2++;
    const object = await this.#bucket.get(key);
    if (!object) throw new StoreError("unavailable", `${key} is missing from storage`);
    return object.bytes();
  }
}
