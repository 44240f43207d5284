// How a watch uses the live feed. It runs an ordinary sync for each pushed block, and the feed stands in for the
// server wherever it can: see `Rpc.call`, `pushedRecords` and `isUntouched`. So a push is verified as any answer is.

import { Feed } from "#live/internal";
import { sleep } from "../async.ts";
import type { Settings } from "../options.ts";

export class Listener {
  readonly feed: Feed;
  /** Aborted once the feed has had news since the last pause. */
  #news = new AbortController();

  /** The socket is closed when `signal` aborts, even if the watch is never resumed to see that. */
  constructor({ endpoint, scan }: Settings, signal: AbortSignal | undefined) {
    const { url, genesis, token } = endpoint;
    this.feed = new Feed({ url, genesis, token, kind: scan ? "scan" : "digest", onChange: () => this.#news.abort() });
    const close = () => {
      signal?.removeEventListener("abort", close);
      this.feed.close();
      this.#news.abort();
    };
    this.close = close;
    signal?.addEventListener("abort", close);
  }

  readonly close: () => void;

  /** Ends after `ms`, or as soon as there is news or the listener is closed. */
  async pause(ms: number): Promise<void> {
    await sleep(ms, this.#news.signal).catch(() => {});
    this.#news = new AbortController();
  }
}
