import { StoreError } from "../format/errors.ts";
import { Cache } from "./cache.ts";
import type { ChainView } from "./chain-view.ts";
import { Reader } from "./reader.ts";
import type { IsolateMemory, Storage } from "./storage-access.ts";

function notInMemory(): never {
  throw new StoreError("unavailable", "the answer is not in memory");
}

const NO_STORAGE: Storage = {
  get DB() {
    return notInMemory();
  },
  get BUCKET() {
    return notInMemory();
  },
};

/** It never starts a load, whose failure would fail the requests that had begun to wait for it. */
class HitsOf extends Cache {
  readonly #cache: Cache;

  constructor(cache: Cache) {
    super(0);
    this.#cache = cache;
  }

  override get<Value>(key: string): Promise<Value> {
    return this.#cache.get(key, notInMemory);
  }
}

/**
 * Reads what an isolate remembers, and throws where it would need storage. Its checkpoint can be of any age, so it is
 * only for answers that never change.
 */
export class MemoryReader extends Reader {
  constructor(memory: IsolateMemory, genesis?: string) {
    super(NO_STORAGE, { ...memory, cache: new HitsOf(memory.cache) }, genesis);
  }

  override view(): ChainView {
    return this.viewOf(this.memory.checkpoints.known);
  }

  /** A read that failed here would count as an outage of R2, for every request of the isolate. */
  override async freshView(): Promise<ChainView> {
    return notInMemory();
  }

  /** It reads nothing, so it has no room to wait for. */
  override async hold(): Promise<void> {}
}
