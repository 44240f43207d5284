// Which D1 database holds what. One database stops at 10 GB, so the rows are spread over a pool with one schema:
//
//   home     `DB`. It holds the commit point, the handovers, and the top pages of the account tree.
//   volume   The rows that are read by block range, for one span of blocks. A full one is closed, and no row moves.
//   shard    The rows that are read by key, for one range of keys. A full one moves its low keys to a spare.
//
// The home starts as the first volume and the only shard too, which is all that a database of format 1 ever was.
// docs/storage.md tells how the layout changes while the chain is followed and served.

export const HOME = 0;

/**
 * A place among the shards, in lower-case hex: an account's prefix, or the first 16 digits of a hash. The ends of a
 * range are written without trailing zeros, so that comparing as text is right for a key of any length.
 */
export type ShardKey = string;

export const SHARD_KEY_DIGITS = 16;
/** It sorts after every key. */
export const END_OF_KEYS: ShardKey = "g";

/** From `from` up to, but without, `to`. */
export interface KeyRange {
  from: ShardKey;
  to: ShardKey;
}

/** For each kind of row in a shard, the primary key at which a copy goes on, or null once all of it is copied. */
export type CopyCursors = ((string | number)[] | null)[];

/** What the follower last wrote to a database. A database that shows less has been restored, or is a stale replica. */
export interface DatabaseEntry {
  /** It holds all of its rows up to this block, and no later block up to the layout's has a row for it. */
  last: number;
  /** The version of the layout under which that write was made. */
  version: number;
  bytes: number;
  /** A D1 bookmark at or after that write. The home's is in the checkpoint, since the layout is part of its write. */
  bookmark?: string;
  /** Rows that layout `version` gave to another shard, and that are not deleted yet. */
  surplus?: { bytes: number; version: number };
}

export interface Layout {
  /** Raised by every change but the commit of blocks. A write under an older version is refused. */
  version: number;
  /** Layouts before this one are from before a restore, and no longer say where rows are. */
  oldestVersion: number;
  /** The last committed block, or -1. */
  blockNum: number;
  /** Those in use, by their number in the pool. */
  databases: Record<number, DatabaseEntry>;
  /** In chain order. Each ends where the next begins, and the last is open. */
  volumes: { database: number; first: number }[];
  /** In key order. Each ends where the next begins. */
  shards: { database: number; from: ShardKey }[];
  /** A shard that is moving its low keys away, and the database that takes them, once there is one. */
  move?: { source: number; target?: number };
  /** The keys on their way. Until they arrive they are read from the source, and written to both. */
  copying?: KeyRange & { source: number; target: number; cursors?: CopyCursors };
  /** Absent until a follower of this format has committed. */
  pool?: Pool;
  /** For each of `FILLED_INDEXES`, the first block from which it is complete. Read it through `completeFrom`. */
  indexes?: Record<string, { from: number; blockNum: number; version: number }>;
}

export interface Pool {
  limitBytes: number;
  /** How many databases the Worker is bound to. */
  bound: number;
  /** Those that were passed over as spares because they already hold rows, or could not be given their tables. */
  unusable: number[];
  /** The total size at one or two earlier times, oldest first, from which the rate of growth follows. */
  sizes: { at: number; bytes: number }[];
}

export const bindingName = (database: number): string => (database === HOME ? "DB" : `DB_${database}`);

/** Everything in the home: a new deployment, or one of format 1. */
export const firstLayout = (blockNum: number): Layout => ({
  version: 0,
  oldestVersion: 0,
  blockNum,
  databases: { [HOME]: { last: blockNum, version: 0, bytes: 0 } },
  volumes: [{ database: HOME, first: 0 }],
  shards: [{ database: HOME, from: "" }],
});

export const volumeOf = ({ volumes }: Layout, blockNum: number): number =>
  (volumes.findLast(({ first }) => first <= blockNum) ?? volumes[0]).database;

export const openVolumeOf = ({ volumes }: Layout): Layout["volumes"][number] => volumes[volumes.length - 1];

/** A range of blocks, both ends included, that lies in one volume. */
export interface VolumeSpan {
  database: number;
  from: number;
  to: number;
}

/** Cuts a range of blocks at the ends of the volumes. */
export function volumesOver({ volumes }: Layout, from: number, to: number): VolumeSpan[] {
  return volumes
    .map(({ database, first }, i) => ({
      database,
      from: Math.max(from, first),
      to: Math.min(to, (volumes[i + 1]?.first ?? Number.POSITIVE_INFINITY) - 1),
    }))
    .filter((span) => span.from <= span.to);
}

/** The database from which a key's rows are read. Rows without a key are the home's. */
export const shardOf = ({ shards }: Layout, key: ShardKey | undefined): number =>
  key === undefined ? HOME : (shards.findLast(({ from }) => from <= key) ?? shards[0]).database;

/** The databases to which a key's rows are written. */
export function shardsToWrite(layout: Layout, key: ShardKey | undefined): number[] {
  const { copying } = layout;
  const isOnItsWay = copying && key !== undefined && copying.from <= key && key < copying.to;
  return isOnItsWay ? [copying.source, copying.target] : [shardOf(layout, key)];
}

/** Undefined for a database that is no shard. */
export function keysOf({ shards }: Layout, database: number): KeyRange | undefined {
  const i = shards.findIndex((shard) => shard.database === database);
  return i < 0 ? undefined : { from: shards[i].from, to: shards[i + 1]?.from ?? END_OF_KEYS };
}

/** The layout's shards after `range`, which is the low end of one of them, has gone to `target`. */
export function withKeysMoved(layout: Layout, range: KeyRange, target: number): Layout["shards"] {
  const source = shardOf(layout, range.from);
  return layout.shards.flatMap((shard) => {
    if (shard.database !== source) return shard;
    const gained = keysOf(layout, target) ? [] : [{ database: target, from: range.from }];
    const kept = range.to === keysOf(layout, source)?.to ? [] : [{ database: source, from: range.to }];
    return [...gained, ...kept];
  });
}
