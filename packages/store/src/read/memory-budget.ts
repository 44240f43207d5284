import { StoreError } from "../errors.ts";
import { pause } from "./cache.ts";

/** A cancelled request never releases what it holds, so a hold lapses. D1 gives up on a query after as long. */
const HOLD_MS = 30_000;
const PATIENCE_MS = 3000;
const POLL_MS = 10;

/** Bounds the bytes of the answers that an isolate is reading and assembling at once. */
export class MemoryBudget {
  readonly #capacity: number;
  readonly #holds = new Map<object, { bytes: number; until: number }>();

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  /**
   * Sets what `holder` holds to `bytes`, waiting a little for room. It holds nothing while it waits, so two holders
   * cannot block each other. An answer larger than the whole budget runs alone.
   */
  async hold(holder: object, bytes: number): Promise<void> {
    this.release(holder);
    const deadline = Date.now() + PATIENCE_MS;
    while (this.#held() + Math.min(bytes, this.#capacity) > this.#capacity) {
      if (Date.now() >= deadline) throw new StoreError("overloaded", "too many large answers are in progress");
      await pause(POLL_MS);
    }
    this.#holds.set(holder, { bytes, until: Date.now() + HOLD_MS });
  }

  release(holder: object): void {
    this.#holds.delete(holder);
  }

  #held(): number {
    const now = Date.now();
    let held = 0;
    for (const [holder, { bytes, until }] of this.#holds) {
      if (until < now) this.#holds.delete(holder);
      else held += bytes;
    }
    return held;
  }
}
