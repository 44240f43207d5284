// An isolate's copy of the checkpoint. There are two ways to ask for it.
//
// Most requests name only blocks that the copy has, and what is true of a block stays true. They take the copy as it
// is (`recent`), and one of them renews it in the background. They go on doing so while R2 is down.
//
// A request that would be refused with "future block" or "not found" needs more, since another isolate may already
// have announced that block. It waits for a read that starts after it arrived (`fresh`), and fails if there is none.
//
// Each read of R2 is passed on to the data centre's other isolates, which take it as if they had made it themselves at
// that time. It can renew their copy, or bring a block that a request waits for, but no refusal ever rests on it.

import { pause, READ_ATTEMPTS, retrying } from "../calls/retry.ts";
import { type KeepAlive, LEASE_MS, SharedLoads, sharedFailure } from "../calls/shared-loads.ts";
import { decodeCheckpoint, type PublishedCheckpoint, storageIdOf } from "../format/checkpoint.ts";
import { StoreError } from "../format/errors.ts";
import { CHECKPOINT_KEY } from "../format/object-keys.ts";
import type { DataCentreCache, EntryKey } from "./data-centre-cache.ts";
import { ReadPace } from "./read-pace.ts";
import { findSharedCheckpoint, isBehind, type StoredCheckpoint, shareCheckpoint } from "./shared-checkpoint.ts";

/** However many requests insist on a fresh checkpoint, an isolate asks R2, or the cache, no more often than this. */
const MIN_GAP_MS = 50;
/** An isolate whose renewal is overdue by this much has had no requests. The next one waits, to get a true tip. */
const IDLE_MS = 2000;
/** While the checkpoint cannot be read, the last copy is used until it is this old. */
export const OUTAGE_MS = 120_000;
/** A request gives up on reads that neither succeed nor fail after as long as a node allows a call. */
const PATIENCE_MS = 10_000;
/** Names the look into the data centre's cache among the isolate's shared loads. */
const LOOK = "shared copy";

/** What the request that asks lends to the cache. Only a request can do I/O, and only with its own bindings. */
export interface CheckpointSource {
  readonly storage: { BUCKET: R2Bucket };
  /** It counts the reads that this request makes and waits for. */
  readonly calls: { r2: number; cache: number };
  readonly request?: EntryKey["request"];
}

/** Loads what polls will want of a new checkpoint, before a renewal lets them see it. */
export type Prepare<Source> = (
  source: Source,
  next: PublishedCheckpoint,
  previous: PublishedCheckpoint,
) => Promise<unknown>;

export class CheckpointCache {
  readonly #ttl: number;
  readonly #keepAlive: KeepAlive;
  readonly #reads: SharedLoads;
  readonly #pace: ReadPace;
  readonly #shared: DataCentreCache | undefined;
  /** From the latest read. Both are undefined until a follower has published a checkpoint. */
  #stored: StoredCheckpoint | undefined;
  /** What `recent` gives: the same, except while a renewal prepares the newest. */
  #shown: PublishedCheckpoint | undefined;

  // Reads are numbered, as the clock stands still between I/O and cannot tell which of two events came first.
  #started = 0;
  #finished = 0;
  #failed = 0;
  #startedAt = Number.NEGATIVE_INFINITY;
  #lookedAt = Number.NEGATIVE_INFINITY;
  #sharedAt = Number.NEGATIVE_INFINITY;
  /** When the copy was read from R2, by whichever isolate. */
  #readAt = Number.NEGATIVE_INFINITY;
  /** When the copy should be renewed; after a failure, the earliest time for any read. */
  #dueAt = Number.NEGATIVE_INFINITY;
  /** Until when the copy may be used without waiting. Each renewal that starts puts it off. */
  #usableUntil = Number.NEGATIVE_INFINITY;
  #failures = 0;
  #failure = sharedFailure();

  /** With a `ttl` of 0, every request waits for a read. */
  constructor(ttl: number, keepAlive: KeepAlive, shared?: DataCentreCache) {
    this.#ttl = ttl;
    this.#shared = shared;
    this.#keepAlive = keepAlive;
    this.#reads = new SharedLoads(keepAlive);
    this.#pace = new ReadPace(ttl);
  }

  /** The last one read, however long ago. */
  get known(): PublishedCheckpoint | undefined {
    return this.#newest;
  }

  /** Whether the latest read failed. */
  get isFailing(): boolean {
    return this.#failures > 0;
  }

  /** The copy, if it can be used without waiting. This starts its renewal when that is due. */
  recent<Source extends CheckpointSource>(source: Source, prepare: Prepare<Source>): PublishedCheckpoint | undefined {
    const now = Date.now();
    if (now >= this.#usableUntil || !this.#shown) return undefined;
    if (now >= this.#dueAt && !this.#isReading && !this.#reads.isUnderWay(LOOK)) {
      this.#keepAlive(this.#renew(source, prepare));
    }
    return this.#shown;
  }

  /** For a request that `recent` gave nothing. It waits for any read, and takes the last copy if that fails. */
  async current(source: CheckpointSource): Promise<PublishedCheckpoint | undefined> {
    const [finished, readAt, since] = [this.#finished, this.#readAt, Date.now()];
    const hasCopy = () => this.#newest !== undefined && Date.now() - this.#readAt < OUTAGE_MS;
    // A read that is under way will do, or a shared one that is not yet due. So will the copy if R2 is merely silent.
    const hasShared = () => this.#readAt > readAt && Date.now() < this.#dueAt && !this.isFailing;
    const isRenewed = () => this.#finished > finished || hasShared();
    const isEnough = () => this.#ttl > 0 && (isRenewed() || (hasCopy() && Date.now() - since > LEASE_MS));
    try {
      return await this.fresh(source, isEnough);
    } catch (error) {
      if (!hasCopy()) throw error;
      return this.#newest;
    }
  }

  /**
   * The checkpoint from a read that starts after this call, so at least as high as any tip announced before it.
   * It returns sooner, with what an earlier read or another isolate found, as soon as that `isEnough`.
   */
  async fresh(
    source: CheckpointSource,
    isEnough?: (checkpoint: PublishedCheckpoint) => boolean,
  ): Promise<PublishedCheckpoint | undefined> {
    const needed = this.#started + 1;
    const deadline = Date.now() + PATIENCE_MS;
    const isDone = () => this.#finished >= needed || (this.#newest && isEnough?.(this.#newest));
    if (isEnough && this.#mayLook && !isDone()) await this.#look(source);
    let own: Promise<void> | undefined;
    while (!isDone()) {
      const now = Date.now();
      const isBackingOff = this.#failures > 0 && now < this.#dueAt;
      if (this.#failed >= needed || isBackingOff || now > deadline) throw this.#failure;
      if (!this.#isReading && now - this.#startedAt >= Math.min(MIN_GAP_MS, this.#ttl)) own = this.#start(source);
      // The request that made a read learns why it failed. It has no more to wait for once that read has ended.
      await (own ? Promise.race([own, pause()]) : pause());
    }
    this.#shown = this.#newest;
    return this.#newest;
  }

  get #newest(): PublishedCheckpoint | undefined {
    return this.#stored?.checkpoint;
  }

  /** An isolate learns from R2 which storage it serves, and after a failure that R2 is back. */
  get #mayLook(): boolean {
    return this.#shared !== undefined && this.#stored !== undefined && !this.isFailing;
  }

  get #isReading(): boolean {
    return this.#reads.isUnderWay(CHECKPOINT_KEY);
  }

  #start(source: CheckpointSource): Promise<void> {
    return this.#reads.start(CHECKPOINT_KEY, () => this.#read(source));
  }

  /** It never rejects: `#read` has recorded a failure, and what `prepare` could not load is left to the polls. */
  async #renew<Source extends CheckpointSource>(source: Source, prepare: Prepare<Source>): Promise<void> {
    const uncounted = { storage: source.storage, request: source.request, calls: { r2: 0, cache: 0 } };
    // Requests keep coming, so however long R2 takes, the isolate is not idle.
    this.#usableUntil = Math.min(this.#readAt + OUTAGE_MS, Date.now() + LEASE_MS + IDLE_MS);
    if (this.#mayLook) await this.#look(uncounted);
    if (Date.now() >= this.#dueAt && !this.#isReading) await this.#start(uncounted).catch(() => {});
    const [next, previous] = [this.#newest, this.#shown];
    if (next && previous && next !== previous) {
      await Promise.race([prepare(source, next, previous).catch(() => {}), pause(this.#ttl)]);
    }
    if (this.#newest === next) this.#shown = next;
  }

  /** Takes the data centre's copy, if that is from a later read than this isolate's. It never rejects. */
  #look({ request, calls }: CheckpointSource): Promise<void> {
    return this.#reads.once(LOOK, async () => {
      if (!this.#shared || !this.#stored || Date.now() - this.#lookedAt < MIN_GAP_MS) return;
      this.#lookedAt = Date.now();
      calls.cache++;
      const copy = await findSharedCheckpoint(this.#shared, request, this.#stored, this.#readAt);
      // A read of R2 may have ended meanwhile, with a failure, a later tip or another storage.
      if (!copy || this.isFailing || copy.readAt <= this.#readAt) return;
      const { checkpoint } = copy.stored;
      if (checkpoint.storageId !== this.#newest?.storageId || isBehind(checkpoint, this.#newest)) return;
      this.#stored = copy.stored;
      this.#readAt = copy.readAt;
      this.#dueAt = copy.dueAt + this.#pace.afterSharedRead(checkpoint.edge?.blockNum ?? -1, copy.readAt);
      if (Date.now() < this.#dueAt) this.#usableUntil = copy.dueAt + IDLE_MS;
    });
  }

  async #read({ storage, calls, request }: CheckpointSource): Promise<void> {
    const number = ++this.#started;
    const before = this.#stored;
    const startedAt = Date.now();
    this.#startedAt = startedAt;
    try {
      // Once a read has failed all its attempts R2 is in trouble, and more of them would add to it.
      const attempts = this.#failures > 0 ? 1 : READ_ATTEMPTS;
      const found = await retrying(() => {
        calls.r2++;
        return this.#get(storage.BUCKET);
      }, attempts);
      if (number < this.#finished) return;
      // A shared copy that was taken meanwhile can be the later one.
      const isOvertaken = this.#stored !== before && isBehind(found?.checkpoint, this.#newest);
      if (!isOvertaken) this.#stored = found;
      // The copy of a storage that has been replaced must not be used for a moment longer.
      const [newest, shown] = [this.#newest, this.#shown];
      if (shown && (!newest || storageIdOf(newest) !== storageIdOf(shown))) this.#shown = newest;
      this.#finished = number;
      this.#readAt = startedAt;
      this.#failures = 0;
      this.#failure = sharedFailure();
      this.#dueAt = startedAt + this.#pace.afterRead(this.#newest?.edge?.blockNum ?? -1, startedAt);
      if (this.#ttl > 0) this.#usableUntil = this.#dueAt + IDLE_MS;
      // A flood of requests for future blocks reads the same checkpoint far more often than others need to hear of it.
      if (this.#shared && this.#stored && (this.#stored !== before || startedAt - this.#sharedAt >= this.#ttl)) {
        this.#sharedAt = startedAt;
        shareCheckpoint(this.#shared, request, this.#stored, { readAt: startedAt, dueAt: this.#dueAt });
      }
    } catch (error) {
      if (number < this.#finished) return;
      this.#failed = Math.max(this.#failed, number);
      this.#failure = error instanceof StoreError ? error : sharedFailure();
      this.#dueAt = Date.now() + this.#pace.afterFailure(++this.#failures);
      if (this.#ttl > 0) this.#usableUntil = Math.min(this.#readAt + OUTAGE_MS, this.#dueAt + IDLE_MS);
      throw error;
    }
  }

  /** Undefined if the bucket has no checkpoint. The one that the isolate has is not downloaded again. */
  async #get(bucket: R2Bucket): Promise<StoredCheckpoint | undefined> {
    const own = this.#stored;
    const object = await bucket.get(CHECKPOINT_KEY, { onlyIf: own ? { etagDoesNotMatch: own.etag } : {} });
    if (!object) return undefined;
    if (!("body" in object)) return own;
    const bytes = await (object as R2ObjectBody).bytes();
    return { checkpoint: decodeCheckpoint(bytes), bytes, etag: object.etag };
  }
}
