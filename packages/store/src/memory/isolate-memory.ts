import type { KeepAlive } from "../calls/shared-loads.ts";
import { SharedQueries } from "../db/shared-queries.ts";
import { SMALL_ANSWER_BYTES } from "../db/sync-index.ts";
import { MemoryBudget } from "./budget.ts";
import { Cache } from "./cache.ts";
import { CheckpointCache } from "./checkpoint-cache.ts";
import type { DataCentreCache } from "./data-centre-cache.ts";
import { DigestWindow } from "./digests.ts";
import { StateMemory } from "./state-memory.ts";

/** All that an isolate keeps of the chain, beside a checkpoint of under 500 KB. */
const CHAIN_BYTES = 27_000_000;
/**
 * How that is divided, so that one caller who reads many old blocks cannot push out what every wallet needs. At 100
 * transactions a block, the digests' share holds those of a little over an hour.
 */
const SHARES = { cache: 0.55, state: 0.3, digests: 0.15 };
/** An answer takes several times its size on its way: as hex from D1, as strings, as rows, and encoded. */
const ANSWER_LANES = [
  // The last pages of a burst wait here for all the others, and have nothing in memory meanwhile.
  { upTo: SMALL_ANSWER_BYTES, capacity: 8 << 20, overShareMs: 6000 },
  { upTo: Number.POSITIVE_INFINITY, capacity: 6 << 20 },
];

/** What is known of the chain in one storage. What is true of a block stays true, so nothing here is ever corrected. */
export class ChainMemory {
  /** Header bundles, tiles, the records of single blocks, account code and handovers. */
  readonly cache: Cache;
  readonly state: StateMemory;
  readonly digests: DigestWindow;

  constructor(bytes: number, keepAlive: KeepAlive = () => {}) {
    this.cache = new Cache(SHARES.cache * bytes, keepAlive);
    this.state = new StateMemory(SHARES.state * bytes);
    this.digests = new DigestWindow(SHARES.digests * bytes, keepAlive);
  }
}

/** All that an isolate's requests share. It holds bytes and numbers, never a promise. */
export class IsolateMemory {
  readonly checkpoints: CheckpointCache;
  /** For the answers that are being made. */
  readonly budget: MemoryBudget;
  readonly queries: SharedQueries;
  /** Undefined for an isolate that shares nothing with others. */
  readonly dataCentre: DataCentreCache | undefined;
  readonly #keepAlive: KeepAlive;
  #chain: { storageId: string; memory: ChainMemory } | undefined;

  constructor(checkpointTtl: number, keepAlive: KeepAlive = () => {}, dataCentre?: DataCentreCache) {
    this.dataCentre = dataCentre;
    this.checkpoints = new CheckpointCache(checkpointTtl, keepAlive, dataCentre);
    this.budget = new MemoryBudget(ANSWER_LANES, keepAlive);
    this.queries = new SharedQueries(keepAlive);
    this.#keepAlive = keepAlive;
  }

  /** An isolate can outlive its storage, and the chain in the next one may be another fork. It then forgets everything. */
  ofStorage(storageId: string): ChainMemory {
    if (this.#chain?.storageId !== storageId) {
      this.#chain = { storageId, memory: new ChainMemory(CHAIN_BYTES, this.#keepAlive) };
    }
    return this.#chain.memory;
  }
}
