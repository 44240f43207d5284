// One loop of syncs for all the watches of a `Payments`, which runs while there are any.

import { ClientError, type SyncProgress } from "#client";
import { type Listener, PASSING, pauseAfter, sleep } from "#client/internal";
import type { Feed } from "#live/internal";
import type { PaymentsSummary } from "./types.ts";

export interface Watcher {
  intervalMs: number;
  live: boolean;
  onProgress?(progress: SyncProgress): void;
  onSync?(summary: PaymentsSummary): void;
  onError?(error: ClientError): void;
  /** The loop has ended with an error that will not pass. */
  fail(error: unknown): void;
}

type Sync = (
  signal: AbortSignal,
  onProgress: (progress: SyncProgress) => void,
  feed?: Feed,
) => Promise<PaymentsSummary>;

export class Watchers {
  readonly #members = new Set<Watcher>();
  readonly #sync: Sync;
  readonly #listen: () => Listener;
  #stop: AbortController | undefined;

  constructor(sync: Sync, listen: () => Listener) {
    this.#sync = sync;
    this.#listen = listen;
  }

  add(watcher: Watcher): void {
    this.#members.add(watcher);
    if (this.#stop) return;
    this.#stop = new AbortController();
    this.#run(this.#stop.signal);
  }

  remove(watcher: Watcher): void {
    this.#members.delete(watcher);
    if (this.#members.size > 0) return;
    this.#stop?.abort();
    this.#stop = undefined;
  }

  async #run(signal: AbortSignal): Promise<void> {
    const listener = this.#listen();
    signal.addEventListener("abort", () => listener.close());
    while (!signal.aborted) {
      let failure: ClientError | undefined;
      try {
        const onProgress = (progress: SyncProgress) => this.#tell((each) => each.onProgress?.(progress));
        const summary = await this.#sync(signal, onProgress, listener.feed);
        this.#tell((each) => each.onSync?.(summary));
      } catch (error) {
        if (signal.aborted) return;
        const passing = error instanceof ClientError && PASSING.includes(error.code) ? error : undefined;
        failure = passing;
        this.#tell((each) => (passing ? each.onError?.(passing) : this.#fail(each, error)));
      }
      if (signal.aborted) return;
      const members = [...this.#members];
      const pause = Math.min(...members.map(({ intervalMs }) => intervalMs));
      // After a failure the whole pause is due, whatever is pushed meanwhile.
      if (!failure && members.some(({ live }) => live)) await listener.pause(pause);
      else await sleep(failure ? pauseAfter(failure, pause) : pause, signal).catch(() => {});
    }
  }

  /** A callback that throws ends its own watch, and no other. */
  #tell(call: (watcher: Watcher) => void): void {
    for (const watcher of [...this.#members]) {
      try {
        call(watcher);
      } catch (error) {
        this.#fail(watcher, error);
      }
    }
  }

  #fail(watcher: Watcher, error: unknown): void {
    this.remove(watcher);
    watcher.fail(error);
  }
}
