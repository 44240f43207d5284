import type { KeepAlive } from "./cache.ts";

/** A load costs about as many queries as this many calls do, so an isolate that gets fewer is better off without. */
export const MISSES_BEFORE_LOAD = 16;
/** The runtime ends background work 30 seconds after its request (Cloudflare's Workers limits). */
const RUNNING_MS = 30_000;
const AFTER_FAILURE_MS = 5000;

/** A load that pays off only over many calls. No call waits for it: until it is done, each asks D1 for its own answer. */
export class BackgroundLoad {
  readonly #keepAlive: KeepAlive;
  #misses = 0;
  #notBefore = 0;

  constructor(keepAlive: KeepAlive) {
    this.#keepAlive = keepAlive;
  }

  /** Counts a call that `load` would have helped, and starts it once there have been enough. */
  missed(load: () => Promise<void>): void {
    if (Date.now() < this.#notBefore || ++this.#misses < MISSES_BEFORE_LOAD) return;
    this.#misses = 0;
    this.#notBefore = Date.now() + RUNNING_MS;
    this.#keepAlive(this.#run(load));
  }

  /** A failure is not reported, since the calls that go to the same storage meanwhile report theirs. */
  async #run(load: () => Promise<void>): Promise<void> {
    try {
      await load();
      this.#notBefore = 0;
    } catch {
      this.#notBefore = Date.now() + AFTER_FAILURE_MS;
    }
  }
}
