import { type Checkpoint, decodeCheckpoint, encodeCheckpoint } from "../format/checkpoint.ts";
import { StoreError } from "../format/errors.ts";
import { CHECKPOINT_KEY } from "../format/object-keys.ts";
import { pause } from "../read/cache.ts";

export const heightOf = (checkpoint: Checkpoint | undefined): number => checkpoint?.edge?.blockNum ?? -1;

/** The one writer of the published checkpoint. It replaces only the version that it has seen, and never with a lower one. */
export class Publisher {
  readonly #bucket: R2Bucket;
  readonly #interval: number;
  #published: Checkpoint | undefined;
  #etag: string | undefined;
  #writtenAt = 0;

  private constructor(bucket: R2Bucket, interval: number) {
    this.#bucket = bucket;
    this.#interval = interval;
  }

  /** `interval` is the least time from the end of one write to the next: R2 takes one a second to a key. */
  static async open(bucket: R2Bucket, interval: number): Promise<Publisher> {
    return new Publisher(bucket, interval).reload();
  }

  /** Reads the checkpoint again. The time of the last write is kept, since one that failed counts for R2 too. */
  async reload(): Promise<this> {
    const object = await this.#bucket.get(CHECKPOINT_KEY);
    this.#published = object ? decodeCheckpoint(await object.bytes()) : undefined;
    this.#etag = object?.etag;
    this.#writtenAt = Math.max(this.#writtenAt, Math.min(object?.uploaded.getTime() ?? 0, Date.now()));
    return this;
  }

  get published(): Checkpoint | undefined {
    return this.#published;
  }

  /** How long `publish` would wait. */
  get delay(): number {
    return Math.max(0, this.#writtenAt + this.#interval - Date.now());
  }

  /**
   * Announces a checkpoint. One that is below the published tip, as after D1 is restored to an earlier time, gives
   * only its report. If this throws, the write may have happened: `reload`.
   */
  async publish(offered: Checkpoint): Promise<void> {
    const before = this.#published;
    const chain = before && heightOf(offered) < heightOf(before) ? before : offered;
    while (this.delay > 0) await pause(this.delay);
    const checkpoint: Checkpoint = {
      edge: chain.edge,
      bookmark: offered.bookmark,
      provenBlockNum: Math.max(offered.provenBlockNum, before?.provenBlockNum ?? 0),
      report: { ...offered.report, publishedAt: Date.now() },
    };
    const onlyIf = this.#etag ? { etagMatches: this.#etag } : { etagDoesNotMatch: "*" };
    const object = await this.#bucket.put(CHECKPOINT_KEY, encodeCheckpoint(checkpoint), { onlyIf }).finally(() => {
      this.#writtenAt = Date.now();
    });
    if (!object) throw new StoreError("raced", "another follower has published a checkpoint");
    this.#published = checkpoint;
    this.#etag = object.etag;
  }
}
