// How the pool grows. A full volume is closed and the next one opened. A full shard moves its low keys to a spare, a
// slice of a megabyte or so at a time, in steps that are taken between batches:
//
//   1. Commit the slice as `copying`. From then on its new rows are written to both databases.
//   2. Copy its stored rows. A slice that is one large account takes many steps, and each commits its cursors.
//   3. Commit the slice as the target's. Readers of the old layout still find all that they need in the source.
//   4. When the move has ended and its layout is announced, delete the moved rows from the source. From then on the
//      source refuses readers of an older layout, who read the checkpoint again.
//
// Each step begins from the committed layout and can be repeated, so a crash anywhere loses only that step.

import { pause } from "../calls/retry.ts";
import { keptBytes, type marksOf } from "../format/capacity.ts";
import { StoreError } from "../format/errors.ts";
import {
  bindingName,
  END_OF_KEYS,
  HOME,
  type KeyRange,
  keysOf,
  type Layout,
  openVolumeOf,
  SHARD_KEY_DIGITS,
  type ShardKey,
  withKeysMoved,
} from "../format/layout.ts";
import { TOP_PAGE_DIGITS } from "../format/state-keys.ts";
import { ON_DISK } from "./bulk.ts";
import type { Pool } from "./pool.ts";
import type { BatchRows } from "./rows.ts";
import { deleteSome, findStops, measure, type Reading, readCopy, shardKeysOf, startOf } from "./shard-rows.ts";
import { takeSpare } from "./spares.ts";

/** Of each kind of row in one step. A step usually has three large kinds, and all of it is in memory as hex. */
const MAX_STEP_BYTES = 512 << 10;
const STEPS_PER_DATABASE = 32;
/** How long the steps between two batches may go on, and so hold up a block that arrives meanwhile. */
const TURN_MS = 400;
/** An invocation may make 1,000 queries. Past this many, the steps wait for the follower's next round. */
const MAX_CALLS = 700;

/** Resolves once the committed layout is published. */
export type AnnounceLayout = () => Promise<void>;

const withoutTrailingZeros = (key: ShardKey): ShardKey => key.replace(/0+$/, "");

/** The first key after all those that share `digits` digits with `key`. */
function keyAfter(key: ShardKey, digits = SHARD_KEY_DIGITS): ShardKey {
  const next = (BigInt(`0x${key.padEnd(digits, "0").slice(0, digits)}`) + 1n).toString(16).padStart(digits, "0");
  return next.length > digits ? END_OF_KEYS : withoutTrailingZeros(next);
}

const lowest = (...keys: ShardKey[]): ShardKey => keys.sort()[0];

export class Growth {
  readonly #pool: Pool;
  readonly #marks: ReturnType<typeof marksOf>;
  readonly #stepBytes: number;
  /** Set once no spare could be found, so that a round does not look again for every batch. */
  #isPoolSpent = false;
  /** Likewise the shards that are due to be split, and cannot be. */
  readonly #unsplittable = new Set<number>();

  constructor(pool: Pool, marks: ReturnType<typeof marksOf>) {
    this.#pool = pool;
    this.#marks = marks;
    this.#stepBytes = Math.floor(Math.min(MAX_STEP_BYTES, marks.half / STEPS_PER_DATABASE));
  }

  get #layout(): Layout {
    return this.#pool.layout;
  }

  /**
   * Changes the layout until every database has room for its part of a batch, which is usually so already. False if
   * the batch has several blocks and should be cut smaller instead.
   */
  async makeRoom(rows: BatchRows, isOneBlock: boolean, announce: AnnounceLayout): Promise<boolean> {
    const { ceiling, half } = this.#marks;
    for (;;) {
      const layout = this.#layout;
      const parts = rows.partsUnder(layout);
      const planned = (database: number) => layout.databases[database].bytes + (parts.get(database)?.bytes ?? 0);
      if (!isOneBlock && parts.values().some(({ bytes }) => bytes > half)) return false;

      const volume = openVolumeOf(layout);
      // A volume without blocks would be no emptier for being replaced, but the home has more than a volume to hold.
      const isVolumeFull =
        volume.database === HOME
          ? planned(HOME) > half
          : volume.first < rows.first && planned(volume.database) > ceiling;
      if (isVolumeFull && (await this.#openVolume(rows.first))) continue;

      // Without its keys and its open volume the home no longer grows, even if format 1 left it over the limit.
      const grows = (database: number) => database === volume.database || keysOf(layout, database);
      const written = [HOME, ...parts.keys(), ...(layout.copying ? [layout.copying.target] : [])];
      const crowded = written.find((database) => grows(database) && planned(database) > ceiling);
      const isHomeOver = planned(HOME) > ceiling && layout.databases[HOME].surplus;
      if (crowded === undefined && !isHomeOver) return true;
      if (this.#pool.calls > MAX_CALLS) throw new StoreError("postponed", "moving rows goes on in the next round");
      if (await this.#step(crowded ?? HOME, announce, rows)) continue;
      if (!isOneBlock) return false;
      throw this.#full(crowded ?? HOME, `block ${rows.first}`);
    }
  }

  /**
   * As `makeRoom`, for the rows of earlier blocks, which can wait. Where one of their databases is nearly full it takes
   * only a turn at moving keys away, and returns false.
   */
  async makeRoomToFill(rows: BatchRows, announce: AnnounceLayout): Promise<boolean> {
    const databases = [...rows.partsUnder(this.#layout).keys()];
    const crowded = databases.find((database) => this.#layout.databases[database].bytes > this.#marks.fill);
    if (crowded === undefined) return this.makeRoom(rows, true, announce);
    const before = this.#layout;
    if (openVolumeOf(before).database === HOME) await this.#openVolume(rows.first);
    await this.advance(announce);
    if (this.#layout.version > before.version || Object.values(before.databases).some(({ surplus }) => surplus))
      return false;
    throw this.#full(crowded, "the rows of earlier blocks");
  }

  /** Takes a turn at whatever will be needed later: a move that is due or under way, or the deleting that ends one. */
  async advance(announce: AnnounceLayout): Promise<void> {
    const until = Date.now() + TURN_MS;
    while (Date.now() < until && this.#pool.calls < MAX_CALLS) {
      const { databases, move, shards } = this.#layout;
      const withSurplus = Object.keys(databases)
        .map(Number)
        .find((database) => databases[database].surplus);
      const database = move?.source ?? withSurplus ?? shards.find((shard) => this.#isDue(shard.database))?.database;
      if (database === undefined) return;
      if (!(await this.#step(database, announce))) this.#unsplittable.add(database);
    }
  }

  #isDue(shard: number): boolean {
    if (this.#unsplittable.has(shard)) return false;
    if (shard === HOME) return openVolumeOf(this.#layout).database !== HOME;
    return keptBytes(this.#layout.databases[shard]) > this.#marks.split;
  }

  /** One step toward room in a database. There is one move at a time. False if nothing is left that would help. */
  async #step(database: number, announce: AnnounceLayout, rows?: BatchRows): Promise<boolean> {
    // Local workerd runs D1 on the Worker's own thread, and takes no request for as long as one query follows another.
    await pause(0);
    const { copying, move, databases } = this.#layout;
    if (copying) await this.#copy(copying);
    else if (move) (await this.#beginSlice(move, rows)) || (await this.#pool.change({ move: undefined }));
    else if (databases[database].surplus) await this.#deleteSurplus(database, announce);
    else return this.#hasSpare && this.#beginSlice({ source: database }, rows);
    return true;
  }

  async #openVolume(first: number): Promise<boolean> {
    const database = await this.#takeSpare();
    if (database === undefined) return false;
    const closed = this.#layout.volumes.filter((volume) => volume.first < first);
    await this.#pool.change({ volumes: [...closed, { database, first }] });
    return true;
  }

  /** Step 1. False if the move should end. `rows` are those of a batch that waits for room, and count as stored. */
  async #beginSlice({ source, target }: NonNullable<Layout["move"]>, rows?: BatchRows): Promise<boolean> {
    const layout = this.#layout;
    const keys = keysOf(layout, source);
    // One account cannot be split, and only the home gains by moving it whole.
    if (!keys || (source !== HOME && keyAfter(keys.from) === keys.to)) return false;
    const slice = await this.#nextSlice(source, keys, rows);
    if (source !== HOME && slice.to === keys.to) return false;
    const sliceBytes = ON_DISK * (await this.#read(source, measure(slice))) + (rows?.bytesIn(slice) ?? 0);
    const { ceiling, split, half } = this.#marks;
    if (sliceBytes > ceiling && Number.isFinite(sliceBytes)) return false;

    const sizeOf = (database: number) => {
      const range = keysOf(layout, database);
      return keptBytes(layout.databases[database]) + ((range && rows?.bytesIn(range)) ?? 0);
    };
    let taker = target;
    if (target !== undefined) {
      // Between two of the home's pages, no page of the account tree has accounts in both shards. A move goes a little
      // further to end there, so that GetAccount reads the home and one shard.
      const isBetweenPages = slice.from.length <= TOP_PAGE_DIGITS;
      const fits = sizeOf(target) + sliceBytes <= (isBetweenPages ? half : (half + split) / 2);
      const evensOut = source === HOME || !isBetweenPages || sizeOf(target) + sliceBytes < sizeOf(source);
      if (!fits || !evensOut) {
        if (source !== HOME && sizeOf(source) <= split) return false;
        taker = undefined;
      }
    }
    taker ??= await this.#takeSpare();
    if (taker === undefined) return false;
    await this.#pool.change({ move: { source, target: taker }, copying: { ...slice, source, target: taker } });
    return true;
  }

  /** The lowest of `keys`, as many as one step copies. Where the lowest alone is larger, that key alone. */
  async #nextSlice(source: number, keys: KeyRange, rows: BatchRows | undefined): Promise<KeyRange> {
    const { from } = keys;
    const stops = shardKeysOf(await this.#read(source, findStops(keys, startOf(keys), this.#stepBytes)));
    const waiting = rows?.keyPast(keys, 4 * this.#stepBytes)?.slice(0, SHARD_KEY_DIGITS);
    const cut = lowest(keys.to, ...[...stops, ...(waiting === undefined ? [] : [waiting])].map(withoutTrailingZeros));
    const rounded = withoutTrailingZeros(cut.slice(0, TOP_PAGE_DIGITS));
    return { from, to: cut === keys.to ? cut : rounded > from ? rounded : cut > from ? cut : keyAfter(from) };
  }

  /** Steps 2 and 3. */
  async #copy(copying: NonNullable<Layout["copying"]>): Promise<void> {
    const pool = this.#pool;
    const { source, target, cursors = startOf(copying) } = copying;
    const stops = await this.#read(source, findStops(copying, cursors, this.#stepBytes));
    const { inserts, bytes, floor } = await this.#read(source, readCopy(copying, cursors, stops, pool.layout.version));
    const before = pool.layout.databases[target].bytes;
    if (before + ON_DISK * bytes > this.#marks.ceiling) throw this.#full(target, `block ${pool.layout.blockNum + 1}`);
    await pool.transact(target, inserts, { last: pool.layout.blockNum, floor });

    const { layout } = pool;
    const copied = layout.databases[target].bytes - before;
    const isDone = stops.every((stop) => stop === null);
    // The version of the layout that is committed next.
    const version = layout.version + 1;
    pool.update(source, { surplus: { bytes: (layout.databases[source].surplus?.bytes ?? 0) + copied, version } });
    if (isDone) await pool.change({ copying: undefined, shards: withKeysMoved(layout, copying, target) });
    else await pool.change({ copying: { ...copying, cursors: stops } });
  }

  /** Step 4. */
  async #deleteSurplus(database: number, announce: AnnounceLayout): Promise<void> {
    const pool = this.#pool;
    const { bytes, surplus } = pool.layout.databases[database];
    if (!surplus) return;
    await announce();
    const { statements, read } = deleteSome({ from: "", to: keysOf(pool.layout, database)?.from ?? END_OF_KEYS });
    const isDone = read(await pool.transact(database, statements, { oldestVersion: surplus.version }));
    const left = Math.max(0, surplus.bytes - bytes + pool.layout.databases[database].bytes);
    pool.update(database, { surplus: isDone ? undefined : { ...surplus, bytes: left } });
    // The version stays, or the next step would have to announce it again.
    await pool.commit(pool.layout);
  }

  /** A read is fenced like a write, which keeps a follower of an older layout from pruning what is being copied. */
  async #read<T>(database: number, { statements, read }: Reading<T>): Promise<T> {
    return read(await this.#pool.transact(database, statements));
  }

  get #hasSpare(): boolean {
    return !this.#isPoolSpent && this.#pool.bound > Object.keys(this.#layout.databases).length;
  }

  async #takeSpare(): Promise<number | undefined> {
    const spare = this.#hasSpare ? await takeSpare(this.#pool) : undefined;
    this.#isPoolSpent = spare === undefined;
    return spare;
  }

  #full(database: number, rows: string): StoreError {
    const what = `the database ${bindingName(database)} has no room for ${rows}`;
    return new StoreError(
      "full",
      this.#hasSpare
        ? `${what}, since one block or one account needs more than a database holds: raise DATABASE_SIZE_MB`
        : `${what}, and no spare database is left: run "npm run deploy" again to add spares`,
    );
  }
}
