// How a watch uses the live feed. It runs an ordinary sync for each pushed block, and the feed stands in for the
// server wherever it can: see `Rpc.call`, `pushedRecords` and `isUntouched`. So a push is verified as any answer is.

import { Feed } from "#live/internal";
import { sleep } from "../async.ts";
import type { Endpoint } from "../rpc/http.ts";
import type { Servers } from "../servers.ts";

/** Listens to whichever server is in use, from its first pause on. */
export class Listener {
  readonly #servers: Servers;
  readonly #kind: "scan" | "digest";
  #open: { server: Endpoint; feed: Feed } | undefined;
  /** Aborted once the feed has had news since the last pause. */
  #news = new AbortController();

  constructor(servers: Servers, scan: boolean) {
    this.#servers = servers;
    this.#kind = scan ? "scan" : "digest";
  }

  get feed(): Feed | undefined {
    return this.#open?.server === this.#servers.current ? this.#open.feed : undefined;
  }

  /** Ends after `ms`, or as soon as there is news or the listener is closed. */
  async pause(ms: number): Promise<void> {
    if (!this.feed) {
      const server = this.#servers.current;
      this.#open?.feed.close();
      this.#open = { server, feed: new Feed({ ...server, kind: this.#kind, onChange: () => this.#news.abort() }) };
    }
    await sleep(ms, this.#news.signal).catch(() => {});
    this.#news = new AbortController();
  }

  close(): void {
    this.#open?.feed.close();
    this.#news.abort();
  }
}
