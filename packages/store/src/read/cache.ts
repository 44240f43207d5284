import { StoreError } from "../format/errors.ts";

/** How long a load may take before those who wait for it suppose that its request was cancelled. */
export const LEASE_MS = 2000;
const POLL_MS = 2;
/** R2 asks for a failed read to be tried again (errors 10001 and 10043). A request waits for this many tries. */
export const READ_ATTEMPTS = 3;

/** The runtime's `waitUntil`. Without it, a caller that hangs up ends its request's work, which others may wait for. */
export type KeepAlive = (until: Promise<unknown>) => void;

/**
 * Requests wait for one another by looking again after a timer of their own. Awaiting another request's promise would
 * tie the waiter's fate to a request that the runtime may cancel.
 */
export const pause = (ms = POLL_MS): Promise<void> => new Promise((resolve) => setTimeout(resolve, ms));

/** For those who waited for a read that failed. If each tried in its turn, the last would wait for all the others. */
export const sharedFailure = (): StoreError => new StoreError("unavailable", "a read from storage failed");

export interface Sized<Value> {
  value: Value;
  /** All the memory that keeping `value` holds on to. */
  size: number;
}

/** Immutable values by key, the least recently used dropped first. However many requests miss a key, one loads it. */
export class Cache {
  readonly #capacity: number;
  readonly #entries = new Map<string, Sized<unknown>>();
  readonly #loads = new Map<string, { since: number; hasFailed: boolean }>();
  readonly #keepAlive: KeepAlive;
  #size = 0;

  constructor(capacity: number, keepAlive: KeepAlive = () => {}) {
    this.#keepAlive = keepAlive;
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
    for (;;) {
      const entry = this.peek<Value>(key);
      if (entry) return entry.value;
      const other = this.#loads.get(key);
      if (!other || Date.now() - other.since > LEASE_MS) break;
      await pause();
      if (other.hasFailed) throw sharedFailure();
    }
    const loading = this.#load(key, load);
    this.#keepAlive(loading.catch(() => {}));
    return loading;
  }

  /** For a value that was read along with others. */
  keep(key: string, entry: Sized<unknown>): void {
    if (this.#entries.has(key)) return;
    this.#entries.set(key, entry);
    this.#size += entry.size;
    for (const [oldest, { size }] of this.#entries) {
      if (this.#size <= this.#capacity) break;
      this.#entries.delete(oldest);
      this.#size -= size;
    }
  }

  async #load<Value>(key: string, load: () => Promise<Sized<Value>>): Promise<Value> {
    const own = { since: Date.now(), hasFailed: false };
    this.#loads.set(key, own);
    try {
      const entry = await load();
      this.keep(key, entry);
      return entry.value;
    } catch (error) {
      own.hasFailed = true;
      throw error;
    } finally {
      if (this.#loads.get(key) === own) this.#loads.delete(key);
    }
  }
}
