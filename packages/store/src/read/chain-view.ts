import { type Routed, type Router, routerFor } from "../db/router.ts";
import type { ChainEdge } from "../format/chain-edge.ts";
import { type PublishedCheckpoint, storageIdOf } from "../format/checkpoint.ts";
import { StoreError } from "../format/errors.ts";
import { type ObjectKeys, objectKeys } from "../format/object-keys.ts";
import type { Sized } from "../memory/cache.ts";
import type { ChainMemory } from "../memory/isolate-memory.ts";
import { Reader } from "./reader.ts";

/** The chain up to one checkpoint's tip, for one request: where its objects and rows lie, and what memory has of them. */
export class ChainView {
  readonly reader: Reader;
  readonly checkpoint: PublishedCheckpoint;
  readonly edge: ChainEdge;
  readonly tip: number;
  readonly memory: ChainMemory;
  readonly isMemoryOnly: boolean;
  #keys: ObjectKeys | undefined;
  #router: Router | undefined;

  constructor(reader: Reader, checkpoint: PublishedCheckpoint | undefined, memory?: ChainMemory, isMemoryOnly = false) {
    if (!checkpoint?.edge) throw new StoreError("unavailable", "the gateway holds no block yet");
    if (reader.genesis && checkpoint.edge.genesis !== reader.genesis) {
      throw new StoreError("unavailable", "storage holds another chain than the one that GENESIS names");
    }
    this.reader = reader;
    this.checkpoint = checkpoint;
    this.edge = checkpoint.edge;
    this.tip = checkpoint.edge.blockNum;
    this.memory = memory ?? reader.memoryOf(storageIdOf(checkpoint));
    this.isMemoryOnly = isMemoryOnly;
  }

  get provenTip(): number {
    return Math.min(this.checkpoint.provenBlockNum, this.tip);
  }

  get keys(): ObjectKeys {
    this.#keys ??= objectKeys(this.edge.genesis);
    return this.#keys;
  }

  /** What memory has under `key`, or else what `load` reads from storage, which memory then keeps. */
  async remembered<Value>(key: string, load: () => Promise<Sized<Value>>): Promise<Value> {
    if (!this.isMemoryOnly) return this.memory.cache.get(key, load);
    return (this.memory.cache.peek<Value>(key) ?? notInMemory()).value;
  }

  /**
   * Reads D1 by the checkpoint's layout. If a shard has moved its rows since, it reads the checkpoint again and goes by
   * the new layout, which holds the rows of this view's tip as well.
   */
  get routed(): Routed {
    return async (task) => {
      const { reader } = this;
      this.#router ??= routerFor(this.checkpoint, reader, reader.isolate.queries);
      for (;;) {
        const router = this.#router;
        try {
          return await task(router);
        } catch (error) {
          if (!(error instanceof StoreError && error.code === "moved")) throw error;
          this.#router = routerFor((await this.fresh()).checkpoint, reader, reader.isolate.queries);
          if (this.#router.layout.version <= router.layout.version) throw error;
        }
      }
    };
  }

  /** Reads the checkpoint again. The result `isEnough`, or else no isolate has announced a later tip than it has. */
  async fresh(isEnough?: (view: ChainView) => boolean): Promise<ChainView> {
    if (this.isMemoryOnly) notInMemory();
    const willDo = isEnough && ((found: PublishedCheckpoint) => isEnough(this.at(found)));
    return this.at(await this.reader.isolate.checkpoints.fresh(this.reader, willDo));
  }

  /** This view if it is `enough`, else a fresh one. No request is refused for being ahead of a stale checkpoint. */
  orFresh(enough: (view: ChainView) => boolean): ChainView | Promise<ChainView> {
    return enough(this) ? this : this.fresh(enough);
  }

  /** A view that has `blockNum`, if any isolate has announced it. */
  reaching(blockNum: number): ChainView | Promise<ChainView> {
    return this.orFresh((view) => view.tip >= blockNum);
  }

  /** The same request's view at a later checkpoint. It fails if storage has been replaced, so no answer mixes two. */
  at(later: PublishedCheckpoint | undefined): ChainView {
    const view = new ChainView(this.reader, later);
    // Storage of an earlier release gets its ID while requests are under way, and is still the same storage.
    const { storageId = view.checkpoint.storageId } = this.checkpoint;
    if (view.edge.genesis === this.edge.genesis && view.checkpoint.storageId === storageId) return view;
    throw new StoreError("unavailable", "the gateway's storage has been replaced, and may hold another chain");
  }

  /** The same view for a load in the background, whose reads are not counted with this request's. */
  inBackground(): ChainView {
    const { storage, isolate, genesis, request } = this.reader;
    return new ChainView(new Reader(storage, isolate, genesis, undefined, request), this.checkpoint, this.memory);
  }

  /** The same view, whose `remembered` and `fresh` throw where they would read storage. */
  memoryOnly(): ChainView {
    return new ChainView(this.reader, this.checkpoint, this.memory, true);
  }
}

function notInMemory(): never {
  throw new StoreError("unavailable", "the answer is not in memory");
}
