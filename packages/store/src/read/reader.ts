import { READ_ATTEMPTS, retrying } from "../calls/retry.ts";
import type { Storage } from "../db/router.ts";
import { StoreError } from "../format/errors.ts";
import type { DataCentreCache, EntryKey } from "../memory/data-centre-cache.ts";
import { ChainMemory, type IsolateMemory } from "../memory/isolate-memory.ts";

/** What a request that does without the isolate's memory may keep for itself: a few header bundles. */
const OWN_MEMORY_BYTES = 1_000_000;

export interface ByteRange {
  offset: number;
  length: number;
}

/** One request's access to storage, and its share of the isolate's memory. */
export class Reader {
  /** The storage calls made so far, which the platform limits for each request. */
  readonly calls = { d1: 0, r2: 0, cache: 0 };
  /** Of those, the reads of other objects than the checkpoint. */
  objectsRead = 0;
  /** How many keys each query seeks, for a call that names many. The rows that D1 bills follow that too. */
  keysPerQuery = 1;
  readonly storage: Storage;
  readonly isolate: IsolateMemory;
  /** If it is set, storage that holds any other chain is not served. */
  readonly genesis: string | undefined;
  /** The address whose share of the isolate's budgets this request draws on. */
  readonly caller: string | undefined;
  /** Without it, the data centre's cache is not used. */
  readonly request: EntryKey["request"] | undefined;
  #ownMemory: ChainMemory | undefined;
  #baseHold = 0;

  constructor(
    storage: Storage,
    isolate: IsolateMemory,
    genesis?: string,
    caller?: string,
    request?: EntryKey["request"],
  ) {
    this.storage = storage;
    this.isolate = isolate;
    this.genesis = genesis;
    this.caller = caller;
    this.request = request;
  }

  memoryOf(storageId: string): ChainMemory {
    return this.#ownMemory ?? this.isolate.ofStorage(storageId);
  }

  /** A request that does without the isolate's memory does without what other isolates have read, too. */
  get dataCentre(): DataCentreCache | undefined {
    return this.#ownMemory ? undefined : this.isolate.dataCentre;
  }

  /** Gives this request an empty memory of its own, so that it reads storage as a new isolate would. */
  forgetChain(): void {
    this.#ownMemory = new ChainMemory(OWN_MEMORY_BYTES);
  }

  /** Call before reading `bytes` of an answer. It replaces what this request held before. */
  hold(bytes: number): Promise<void> {
    return this.isolate.budget.hold(this, this.#baseHold + bytes, this.caller);
  }

  /** Sets what each later hold has added to it, for what a request keeps in memory from one read to the next. */
  setBaseHold(bytes: number): void {
    this.#baseHold = bytes;
  }

  release(): void {
    this.isolate.budget.release(this);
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
    this.objectsRead++;
    const object = await this.storage.BUCKET.get(key, range && { range });
    if (!object) throw new StoreError("unavailable", "an object of the chain is missing from storage");
    return object;
  }
}
