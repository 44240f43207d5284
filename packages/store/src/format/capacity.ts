// How full the pool of databases is, and the marks at which the follower acts.
import { bindingName, type DatabaseEntry, HOME, keysOf, type Layout, openVolumeOf, type Pool } from "./layout.ts";

const DAY_MS = 86_400_000;
/** The rate of growth is taken over one to two of these, so that it soon forgets a catch-up. */
const SAMPLE_MS = DAY_MS / 4;
const MIN_SAMPLE_MS = 60_000;
/** Volumes fill up, but a shard is split at 70% into two halves, so a spare is good for about this share of its limit. */
const USABLE_SHARE = 0.6;

/** Sizes in bytes, for databases that must never pass `limit`. */
export const marksOf = (limit: number) => ({
  /** No write is planned past this. The rest covers what estimates miss, such as the splitting of SQLite's pages. */
  ceiling: limit - Math.max(Math.min(0.16 * limit, 2.5e6), 0.03 * limit),
  /** The fill of an index adds nothing to a database past this, so that it never takes the last room from new blocks. */
  fill: 0.8 * limit,
  /** A shard starts to move keys away here, which leaves it room to grow while they are copied. */
  split: 0.7 * limit,
  /** A spare takes keys up to here. The home closes its volume and moves all of its keys away here. */
  half: 0.5 * limit,
});

/** Without the rows that are about to be deleted. */
export const keptBytes = ({ bytes, surplus }: DatabaseEntry): number => bytes - (surplus?.bytes ?? 0);

const usedBytes = (layout: Layout) => Object.values(layout.databases).reduce((sum, entry) => sum + keptBytes(entry), 0);

export function withSizeSampled(layout: Layout, now: number): Pool["sizes"] {
  const sizes = layout.pool?.sizes ?? [];
  const newest = sizes.at(-1);
  return newest && now - newest.at < SAMPLE_MS ? sizes : [...sizes.slice(-1), { at: now, bytes: usedBytes(layout) }];
}

export interface DatabaseUse {
  binding: string;
  roles: ("home" | "volume" | "shard")[];
  bytes: number;
  /** Of a volume. The open one has no `to`. */
  blocks?: { from: number; to?: number };
}

export interface Capacity {
  limitBytes: number;
  bound: number;
  spares: number;
  /** The bindings of those that are neither in use nor fit to be. */
  unusable: string[];
  usedBytes: number;
  /** An estimate of how much more the pool takes before the follower has to stop. */
  freeBytes: number;
  /** Both are absent in the first minute, and `daysLeft` also while nothing grows. */
  bytesPerDay?: number;
  daysLeft?: number;
  databases: DatabaseUse[];
}

/** Undefined until a follower of this format has committed. */
export function capacityOf(layout: Layout | undefined, now: number): Capacity | undefined {
  if (!layout?.pool) return undefined;
  const { limitBytes, bound, unusable, sizes } = layout.pool;
  const databases = Object.keys(layout.databases).map((database) => useOf(layout, Number(database)));
  const spares = Math.max(0, bound - databases.length - unusable.length);
  const growing = [openVolumeOf(layout), ...layout.shards].map(({ database }) => keptBytes(layout.databases[database]));
  const freeBytes = Math.round(
    Math.max(0, marksOf(limitBytes).ceiling - Math.max(...growing)) + spares * USABLE_SHARE * limitBytes,
  );
  const capacity: Capacity = {
    limitBytes,
    bound,
    spares,
    unusable: unusable.map(bindingName),
    usedBytes: usedBytes(layout),
    freeBytes,
    databases,
  };

  const oldest = sizes.at(0);
  if (!oldest || now - oldest.at < MIN_SAMPLE_MS) return capacity;
  const bytesPerDay = Math.round((Math.max(0, capacity.usedBytes - oldest.bytes) * DAY_MS) / (now - oldest.at));
  return { ...capacity, bytesPerDay, daysLeft: bytesPerDay > 0 ? freeBytes / bytesPerDay : undefined };
}

function useOf(layout: Layout, database: number): DatabaseUse {
  const use: DatabaseUse = { binding: bindingName(database), roles: [], bytes: layout.databases[database].bytes };
  if (database === HOME) use.roles.push("home");
  const i = layout.volumes.findIndex((volume) => volume.database === database);
  if (i >= 0) {
    const next = layout.volumes.at(i + 1);
    use.roles.push("volume");
    use.blocks = { from: layout.volumes[i].first, to: next && next.first - 1 };
  }
  if (keysOf(layout, database)) use.roles.push("shard");
  return use;
}
