import type { Checkpoint } from "../format/checkpoint.ts";
import { StoreError } from "../format/errors.ts";
import { Cache } from "./cache.ts";
import { ChainView } from "./chain-view.ts";
import { CheckpointCache } from "./checkpoint-cache.ts";
import { type KeepAlive, MemoryBudget } from "./memory-budget.ts";
import { SMALL_ANSWER_BYTES } from "./sync-index.ts";

/** With the checkpoint, which stays under 500 KB, an isolate keeps less than 16 MB between requests. */
const CACHE_BYTES = 15_000_000;
/** An answer takes several times its size on its way: as hex from D1, as strings, as rows, and encoded. */
const ANSWER_LANES = [
  { upTo: SMALL_ANSWER_BYTES, capacity: 8 << 20 },
  { upTo: Number.POSITIVE_INFINITY, capacity: 6 << 20 },
];

export interface Storage {
  DB: D1Database;
  BUCKET: R2Bucket;
}

/** All that an isolate remembers between requests. It holds bytes and numbers, never a promise. */
export class IsolateMemory {
  readonly cache = new Cache(CACHE_BYTES);
  readonly budget: MemoryBudget;
  readonly checkpoints: CheckpointCache;

  constructor(checkpointTtl: number, keepAlive: KeepAlive = () => {}) {
    this.budget = new MemoryBudget(ANSWER_LANES, keepAlive);
    this.checkpoints = new CheckpointCache(checkpointTtl);
  }
}

/** One request's access to storage. */
export class Reader {
  /** The storage calls made so far, which the platform limits for each request. */
  readonly calls = { d1: 0, r2: 0 };
  readonly storage: Storage;
  readonly memory: IsolateMemory;
  readonly #genesis: string | undefined;
  readonly #countRead = () => void this.calls.r2++;

  /** With `genesis`, storage that holds any other chain is not served. */
  constructor(storage: Storage, memory: IsolateMemory, genesis?: string) {
    this.storage = storage;
    this.memory = memory;
    this.#genesis = genesis;
  }

  async checkpoint(): Promise<Checkpoint | undefined> {
    const { checkpoints } = this.memory;
    return checkpoints.isRecent ? checkpoints.known : checkpoints.fresh(this.storage.BUCKET, this.#countRead);
  }

  /** The chain as this isolate knows it, which may be a moment behind what another has announced. */
  view(): ChainView | Promise<ChainView> {
    const { isRecent, known } = this.memory.checkpoints;
    return isRecent && known?.edge ? this.viewOf(known) : this.freshView();
  }

  /** The chain as it is now: whatever this view lacks, nobody has been told of. */
  async freshView(): Promise<ChainView> {
    return this.viewOf(await this.memory.checkpoints.fresh(this.storage.BUCKET, this.#countRead));
  }

  /** Call before reading `bytes` of an answer. It replaces what this request held before. */
  hold(bytes: number): Promise<void> {
    return this.memory.budget.hold(this, bytes);
  }

  release(): void {
    this.memory.budget.release(this);
  }

  /** Reads an object, or part of one, that the checkpoint says exists. */
  async object(key: string, range?: { offset: number; length: number }): Promise<Uint8Array> {
    const object = await this.openObject(key, range);
    return object.bytes();
  }

  async openObject(key: string, range?: { offset: number; length: number }): Promise<R2ObjectBody> {
    this.calls.r2++;
    const object = await this.storage.BUCKET.get(key, range && { range });
    if (!object) throw new StoreError("unavailable", "an object of the chain is missing from storage");
    return object;
  }

  protected viewOf(checkpoint: Checkpoint | undefined): ChainView {
    if (!checkpoint?.edge) throw new StoreError("unavailable", "the gateway holds no block yet");
    if (this.#genesis && checkpoint.edge.genesis !== this.#genesis) {
      throw new StoreError("unavailable", "storage holds another chain than the one that GENESIS names");
    }
    return new ChainView(this, checkpoint, checkpoint.edge);
  }
}
