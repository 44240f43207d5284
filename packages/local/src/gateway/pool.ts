// How many local D1 databases to bind. Miniflare makes a database's file at its first query, so a spare costs only its
// binding. But adding bindings restarts workerd, so many are bound at once.

import { readdir } from "node:fs/promises";
import { join } from "node:path";

const FIRST_POOL = 256;

/** The follower takes databases in the order of their numbers, so those in use are the first this many. */
export async function databasesIn(folder: string): Promise<number> {
  const names = await readdir(join(folder, "d1"), { recursive: true }).catch(() => []);
  return names.filter((name) => /[0-9a-f]{64}\.sqlite$/.test(name)).length;
}

/** Enough that at least half of the pool is spare. */
export async function poolSizeFor(folder: string, firstPool = FIRST_POOL): Promise<number> {
  const used = await databasesIn(folder);
  let size = firstPool;
  while (size < 2 * used) size *= 2;
  return size;
}
