import { type KeepAlive, SharedLoads } from "../calls/shared-loads.ts";

/** What keeping a value costs beside its bytes: its key, its buffer's objects and the cache's entry. */
export const ENTRY_OVERHEAD = 384;

export interface Sized<Value> {
  value: Value;
  /** All the memory that keeping `value` holds on to. */
  size: number;
}

/** Immutable values by key, the least recently used dropped first. However many requests miss a key, one loads it. */
export class Cache {
  readonly #capacity: number;
  readonly #entries = new Map<string, Sized<unknown>>();
  readonly #loads: SharedLoads;
  #size = 0;

  constructor(capacity: number, keepAlive: KeepAlive = () => {}) {
    this.#loads = new SharedLoads(keepAlive);
    this.#capacity = capacity;
  }

  get size(): number {
    return this.#size;
  }

  /** The value, if it is here. A key always names a value of the same type. */
  peek<Value>(key: string): { value: Value } | undefined {
    const entry = this.#entries.get(key);
    if (!entry) return undefined;
    this.#entries.delete(key);
    this.#entries.set(key, entry);
    return entry as Sized<Value>;
  }

  /** A load that throws fails its waiters, and leaves nothing behind. */
  async get<Value>(key: string, load: () => Promise<Sized<Value>>): Promise<Value> {
    const known = this.peek<Value>(key);
    if (known) return known.value;
    return this.#loads.once(key, async () => {
      const entry = await load();
      this.keep(key, entry);
      return entry.value;
    });
  }

  /** For a value that was read along with others. */
  keep(key: string, entry: Sized<unknown>): void {
    if (this.#entries.has(key)) return;
    this.#entries.set(key, entry);
    this.#size += entry.size;
    if (this.#size <= this.#capacity) return;
    // Many go at once, since finding the oldest steps over the gaps that earlier ones left in the map, often thousands.
    const target = this.#capacity - Math.floor(this.#capacity / 128);
    for (const [oldest, { size }] of this.#entries) {
      if (this.#size <= target) break;
      this.#entries.delete(oldest);
      this.#size -= size;
    }
  }
}
