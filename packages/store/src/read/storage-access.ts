import { retrying } from "../calls/retry.ts";
import { StoreError } from "../format/errors.ts";
import { BackgroundLoad } from "./background-load.ts";
import { Cache, type KeepAlive, READ_ATTEMPTS } from "./cache.ts";
import { CheckpointCache } from "./checkpoint-cache.ts";
import { DigestWindow } from "./digest-window.ts";
import { MemoryBudget } from "./memory-budget.ts";
import type { NullifierTable } from "./nullifier-table.ts";
import type { DatabaseBindings } from "./router.ts";
import { SharedQueries } from "./shared-queries.ts";
import { StateMemory } from "./state-memory.ts";
import { SMALL_ANSWER_BYTES } from "./sync-index.ts";

/**
 * For headers, tiles and blocks' records. With 8 MB of account state, 4 MB of digests, 6.3 MB of nullifiers and a
 * checkpoint of under 500 KB, an isolate keeps less than 34 MB between requests.
 */
const CACHE_BYTES = 15_000_000;
/** An answer takes several times its size on its way: as hex from D1, as strings, as rows, and encoded. */
const ANSWER_LANES = [
  { upTo: SMALL_ANSWER_BYTES, capacity: 8 << 20 },
  { upTo: Number.POSITIVE_INFINITY, capacity: 6 << 20 },
];

export interface Storage extends DatabaseBindings {
  BUCKET: R2Bucket;
}

export interface ByteRange {
  offset: number;
  length: number;
}

/** What an isolate knows of one chain, by which it answers calls that would else each query D1. */
export interface ChainMemory {
  readonly genesis: string;
  readonly state: StateMemory;
  readonly digests: DigestWindow;
  readonly loadingDigests: BackgroundLoad;
  nullifiers?: NullifierTable | "too-many";
  readonly loadingNullifiers: BackgroundLoad;
}

/** Gives the same memory for as long as the genesis is the same. An isolate can outlive the reset of a test network. */
function chainMemories(keepAlive: KeepAlive): (genesis: string) => ChainMemory {
  let chain: ChainMemory | undefined;
  return (genesis) => {
    if (chain?.genesis === genesis) return chain;
    const [loadingDigests, loadingNullifiers] = [new BackgroundLoad(keepAlive), new BackgroundLoad(keepAlive)];
    chain = { genesis, state: new StateMemory(), digests: new DigestWindow(), loadingDigests, loadingNullifiers };
    return chain;
  };
}

/** All that an isolate remembers between requests. It holds bytes and numbers, never a promise. */
export class IsolateMemory {
  readonly cache: Cache;
  readonly budget: MemoryBudget;
  readonly checkpoints: CheckpointCache;
  readonly queries: SharedQueries;
  readonly ofChain: (genesis: string) => ChainMemory;

  constructor(checkpointTtl: number, keepAlive: KeepAlive = () => {}) {
    this.cache = new Cache(CACHE_BYTES, keepAlive);
    this.budget = new MemoryBudget(ANSWER_LANES, keepAlive);
    this.checkpoints = new CheckpointCache(checkpointTtl, keepAlive);
    this.queries = new SharedQueries(keepAlive);
    this.ofChain = chainMemories(keepAlive);
  }
}

/** One request's access to storage, and its share of the isolate's memory. */
export class StorageAccess {
  /** The storage calls made so far, which the platform limits for each request. */
  readonly calls = { d1: 0, r2: 0 };
  readonly storage: Storage;
  readonly memory: IsolateMemory;
  chainMemory: IsolateMemory["ofChain"];
  #kept = 0;

  constructor(storage: Storage, memory: IsolateMemory) {
    this.storage = storage;
    this.memory = memory;
    this.chainMemory = memory.ofChain;
  }

  /** Gives this request an empty `ChainMemory` of its own, so that it reads D1 as a new isolate would. */
  forgetChain(): void {
    this.chainMemory = chainMemories(() => {});
  }

  /** Call before reading `bytes` of an answer. It replaces what this request held before. */
  hold(bytes: number): Promise<void> {
    return this.memory.budget.hold(this, this.#kept + bytes);
  }

  /** Adds `bytes` to each later hold: for what a request keeps in memory from one read to the next. */
  keep(bytes: number): void {
    this.#kept = bytes;
  }

  release(): void {
    this.memory.budget.release(this);
  }

  /** Reads an object, or part of one, that the checkpoint says exists. A read that fails is tried again. */
  object(key: string, range?: ByteRange): Promise<Uint8Array> {
    return retrying(async () => (await this.#open(key, range)).bytes(), READ_ATTEMPTS);
  }

  /** As `object`, for a caller that needs the size before it takes the bytes. */
  openObject(key: string, range?: ByteRange): Promise<R2ObjectBody> {
    return retrying(() => this.#open(key, range), READ_ATTEMPTS);
  }

  async #open(key: string, range: ByteRange | undefined): Promise<R2ObjectBody> {
    this.calls.r2++;
    const object = await this.storage.BUCKET.get(key, range && { range });
    if (!object) throw new StoreError("unavailable", "an object of the chain is missing from storage");
    return object;
  }
}
