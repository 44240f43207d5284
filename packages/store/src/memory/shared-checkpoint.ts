// The copy of the checkpoint that the isolates of a data centre share, with the times of the R2 read that it came from.

import { decodeCheckpoint, type PublishedCheckpoint } from "../format/checkpoint.ts";
import { CHECKPOINT_KEY } from "../format/object-keys.ts";
import type { DataCentreCache, EntryKey } from "./data-centre-cache.ts";

const READ_HEADER = "ridgeline-read";
/** Longer than any copy is of use. Its age is judged by `readAt`, not by the cache. */
const KEPT_SECONDS = 60;

/** One version of the checkpoint's object in R2. */
export interface StoredCheckpoint {
  checkpoint: PublishedCheckpoint;
  /** `checkpoint` is a view of most of these, so keeping them costs little. */
  bytes: Uint8Array;
  etag: string;
}

export interface ReadTimes {
  /** When the read of R2 began. */
  readAt: number;
  /** When the isolate that made it means to make the next. */
  dueAt: number;
}

type Request = EntryKey["request"] | undefined;

/** Storage of an earlier release has no ID to tell it from another fork, and so is not shared. */
const keyOf = (request: Request, { checkpoint: { storageId } }: StoredCheckpoint): EntryKey | undefined =>
  request && storageId ? { request, storageId, name: CHECKPOINT_KEY } : undefined;

export function shareCheckpoint(
  cache: DataCentreCache,
  request: Request,
  own: StoredCheckpoint,
  times: ReadTimes,
): void {
  const key = keyOf(request, own);
  if (key) cache.put(key, own.bytes, KEPT_SECONDS, { [READ_HEADER]: JSON.stringify({ ...times, etag: own.etag }) });
}

/** The shared copy of the storage that `own` is from, if it was read from R2 later than `after`. */
export async function findSharedCheckpoint(
  cache: DataCentreCache,
  request: Request,
  own: StoredCheckpoint,
  after: number,
): Promise<(ReadTimes & { stored: StoredCheckpoint }) | undefined> {
  const key = keyOf(request, own);
  if (!key) return undefined;
  return cache.get(key, async (entry) => {
    const { etag, readAt, dueAt }: ReadTimes & { etag: string } = JSON.parse(entry.headers.get(READ_HEADER) ?? "");
    // A copy from a machine whose clock is ahead would pass for new for too long.
    const isLater = readAt > after && readAt <= Date.now();
    if (!isLater || etag === own.etag) {
      await entry.body?.cancel();
      return isLater ? { stored: own, readAt, dueAt } : undefined;
    }
    const bytes = await entry.bytes();
    return { stored: { checkpoint: decodeCheckpoint(bytes), bytes, etag }, readAt, dueAt };
  });
}

/** Whether both are of one storage, and `a` was published before `b`. Reads can end in another order than they began. */
export function isBehind(a: PublishedCheckpoint | undefined, b: PublishedCheckpoint | undefined): boolean {
  if (!a || !b || a.storageId !== b.storageId) return false;
  const ahead =
    (a.edge?.blockNum ?? -1) - (b.edge?.blockNum ?? -1) ||
    a.provenBlockNum - b.provenBlockNum ||
    a.report.publishedAt - b.report.publishedAt;
  return ahead < 0;
}
