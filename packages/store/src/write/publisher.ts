import { type Checkpoint, decodeCheckpoint, encodeCheckpoint } from "../checkpoint.ts";
import { StoreError } from "../errors.ts";
import { CHECKPOINT_KEY } from "../object-keys.ts";

export const heightOf = (checkpoint: Checkpoint | undefined): number => checkpoint?.edge?.blockNum ?? -1;

/** The one writer of the published checkpoint. It replaces only the version that it has seen, and never with a lower one. */
export class Publisher {
  readonly #bucket: R2Bucket;
  readonly #interval: number;
  #published: Checkpoint | undefined;
  #etag: string | undefined;
  #writtenAt: number;

  private constructor(bucket: R2Bucket, interval: number, object: R2Object | null, published: Checkpoint | undefined) {
    this.#bucket = bucket;
    this.#interval = interval;
    this.#published = published;
    this.#etag = object?.etag;
    this.#writtenAt = Math.min(object?.uploaded.getTime() ?? 0, Date.now());
  }

  /** `interval` is the least time between two writes: R2 takes one a second to a key. */
  static async open(bucket: R2Bucket, interval: number): Promise<Publisher> {
    const object = await bucket.get(CHECKPOINT_KEY);
    return new Publisher(bucket, interval, object, object ? decodeCheckpoint(await object.bytes()) : undefined);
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
   * only its report. If this throws, the write may have happened: open another publisher.
   */
  async publish(offered: Checkpoint): Promise<void> {
    const before = this.#published;
    const chain = before && heightOf(offered) < heightOf(before) ? before : offered;
    if (this.delay > 0) await new Promise((resolve) => setTimeout(resolve, this.delay));
    const checkpoint: Checkpoint = {
      edge: chain.edge,
      bookmark: offered.bookmark,
      provenBlockNum: Math.max(offered.provenBlockNum, before?.provenBlockNum ?? 0),
      report: { ...offered.report, publishedAt: Date.now() },
    };
    this.#writtenAt = Date.now();
    const onlyIf = this.#etag ? { etagMatches: this.#etag } : { etagDoesNotMatch: "*" };
    const object = await this.#bucket.put(CHECKPOINT_KEY, encodeCheckpoint(checkpoint), { onlyIf });
    if (!object) throw new StoreError("raced", "another follower has published a checkpoint");
    this.#published = checkpoint;
    this.#etag = object.etag;
  }
}
