// Which of several servers a call goes to. Every answer is verified, so none can pass off a false one. But one that
// leaves a note out of a sync by tag goes unnoticed, since the others are not asked the same question.

import type { Feed } from "#live/internal";
import { loadHash } from "#merkle/hash";
import { until } from "./async.ts";
import { ClientError, type ClientErrorCode, messageOf, typed } from "./errors.ts";
import type { Endpoint } from "./rpc/http.ts";
import { Rpc } from "./rpc/rpc.ts";
import type { StoredChain } from "./state.ts";
import { decodeHeader } from "./sync/chain.ts";

/** How long a sync waits for the servers to name their tips. One that is slower comes after the others. */
const POLL_MS = 1500;
/** A server that failed where another succeeded comes last for this long, whatever tip it names. */
const PENALTY_MS = 60_000;
/** Five of Miden's block times. While the live feed keeps the tip younger than this, no other server can be far ahead. */
const FRESH_SECONDS = 15;

/** The errors that may pass with time. */
export const PASSING: readonly ClientErrorCode[] = ["unreachable", "stale", "not-synced"];
const OF_A_SERVER = [...PASSING, "refused", "wrong-chain", "invalid-answer", "upgrade-needed"];

/** How long a watch pauses after such an error: as usual, or as long as the server has asked, up to an hour. */
export const pauseAfter = ({ retryAfter = 0 }: ClientError, usualMs: number): number =>
  Math.max(usualMs, 1000 * Math.min(retryAfter, 3600));

export const loadWebAssembly = () =>
  loadHash().catch((cause) => {
    throw new ClientError("refused", messageOf(cause), { cause });
  });

/** `errors` are those of the servers that were tried before this one. */
type Work<T> = (rpc: Rpc, errors: ClientError[]) => Promise<T>;

export class Servers {
  /** The server that answered last. */
  current: Endpoint;
  readonly #all: Endpoint[];
  readonly #penaltyEnds = new Map<Endpoint, number>();

  constructor(endpoints: Endpoint[]) {
    this.#all = endpoints;
    [this.current] = endpoints;
  }

  /** Runs `work` against one server after another until it succeeds. `feed` must be that of the current server. */
  async ask<T>(work: Work<T>, signal?: AbortSignal, feed?: Feed, tips?: Map<Endpoint, number>): Promise<T> {
    await loadWebAssembly();
    const { current } = this;
    // The highest tip comes first, and of equals the current server. Then come those with no known tip, then those that failed.
    const rank = (each: Endpoint) =>
      (this.#penaltyEnds.get(each) ?? 0) > Date.now() ? -2 : (tips?.get(each) ?? -1) + (each === current ? 0.5 : 0);
    const order = [...this.#all].sort((a, b) => rank(b) - rank(a));
    const errors: ClientError[] = [];
    for (const endpoint of order) {
      signal?.throwIfAborted();
      // When the work ends, so do any of its requests that are still on their way.
      const stop = new AbortController();
      const rpc = new Rpc(endpoint, stop.signal, endpoint === current ? feed : undefined);
      rpc.claimedTip = tips?.get(endpoint) ?? 0;
      try {
        const result = await until(work(rpc, errors), signal);
        for (const failed of order.slice(0, errors.length)) this.#penaltyEnds.set(failed, Date.now() + PENALTY_MS);
        this.#penaltyEnds.delete(endpoint);
        this.current = endpoint;
        return result;
      } catch (thrown) {
        const error = typed(thrown);
        if (order.length === 1 || !(error instanceof ClientError && OF_A_SERVER.includes(error.code))) throw error;
        errors.push(new ClientError(error.code, `${endpoint.url}: ${error.message}`, error));
      } finally {
        stop.abort();
      }
    }
    // As long as one of them may come back, a watch must go on.
    const cause = errors.find(({ code }) => PASSING.includes(code)) ?? errors[0];
    throw new ClientError(cause.code, `every server failed. ${errors.map(messageOf).join("; ")}`, cause);
  }

  /** The same for a sync from `stored`, which starts with the server that is furthest ahead. */
  async sync<T>(work: Work<T>, stored: StoredChain | undefined, signal?: AbortSignal, feed?: Feed): Promise<T> {
    const isFresh = feed?.recent && stored && Date.now() / 1000 - decodeHeader(stored.header).timestamp < FRESH_SECONDS;
    if (this.#all.length === 1 || isFresh) return this.ask(work, signal, feed);
    const tips = new Map<Endpoint, number>();
    const poll = async (endpoint: Endpoint) => {
      const rpc = new Rpc({ ...endpoint, timeoutMs: POLL_MS, retries: 0 }, signal);
      tips.set(endpoint, (await rpc.call("getBlockHeaderByNumber", {})).blockHeader?.blockNum?.blockNum ?? 0);
    };
    await Promise.allSettled(this.#all.map(poll));
    return this.ask(work, signal, undefined, tips);
  }
}
