import { type Checkpoint, decodeCheckpoint } from "../format/checkpoint.ts";
import { CHECKPOINT_KEY } from "../format/object-keys.ts";
import { LEASE_MS, pause, sharedFailure } from "./cache.ts";

/** However many requests insist on a fresh checkpoint, an isolate reads it no more often than this. */
const MIN_GAP_MS = 50;
/** While one request renews the checkpoint, the others use the old one, up to this age. */
const MAX_AGE_MS = 1000;

/** An isolate's copy of the published checkpoint, which is undefined until a follower has published one. */
export class CheckpointCache {
  readonly #ttl: number;
  #checkpoint: Checkpoint | undefined;
  #etag: string | undefined;
  // Reads are numbered, as the clock stands still between I/O and cannot tell which of two events came first.
  #started = 0;
  #finished = 0;
  #failed = 0;
  #reading = false;
  #startedAt = Number.NEGATIVE_INFINITY;
  #readAt = Number.NEGATIVE_INFINITY;

  constructor(ttl: number) {
    this.#ttl = ttl;
  }

  /** The last one read, however long ago. */
  get known(): Checkpoint | undefined {
    return this.#checkpoint;
  }

  /** Whether `known` is the checkpoint as it was a moment ago, which will do for most requests. */
  get isRecent(): boolean {
    const age = Date.now() - this.#readAt;
    return age < this.#ttl || (this.#reading && this.#ttl > 0 && age < MAX_AGE_MS);
  }

  /**
   * The checkpoint from a read that starts after this call, so at least as high as any tip announced before it.
   * `onRead` is told if this caller is the one that reads R2.
   */
  async fresh(bucket: R2Bucket, onRead: () => void): Promise<Checkpoint | undefined> {
    const needed = this.#started + 1;
    while (this.#finished < needed) {
      if (this.#failed >= needed) throw sharedFailure();
      const gap = this.#reading ? LEASE_MS : Math.min(MIN_GAP_MS, this.#ttl);
      if (Date.now() - this.#startedAt < gap) await pause();
      else await this.#read(bucket, onRead);
    }
    return this.#checkpoint;
  }

  async #read(bucket: R2Bucket, onRead: () => void): Promise<void> {
    const number = ++this.#started;
    const startedAt = Date.now();
    this.#startedAt = startedAt;
    this.#reading = true;
    onRead();
    try {
      const object = await bucket.get(CHECKPOINT_KEY, { onlyIf: this.#etag ? { etagDoesNotMatch: this.#etag } : {} });
      const changed = object && "body" in object ? decodeCheckpoint(await (object as R2ObjectBody).bytes()) : undefined;
      if (number < this.#finished) return;
      if (changed || !object) {
        this.#checkpoint = changed;
        this.#etag = object?.etag;
      }
      this.#finished = number;
      this.#readAt = startedAt;
    } catch (error) {
      this.#failed = Math.max(this.#failed, number);
      throw error;
    } finally {
      if (number === this.#started) this.#reading = false;
    }
  }
}
