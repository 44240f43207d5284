import { waitUntil } from "cloudflare:workers";
import type { Context } from "hono";
import type { FeedBindings } from "#hub";
import { type Fetch, log, messageOf, type Settings, type Variables } from "#shared";
import type { Storage } from "#store/db";
import type { MemoryBudget } from "#store/memory";
import type { Reader } from "#store/read";
import type { Limits } from "./limits.ts";
import type { Meter } from "./rate-limit.ts";

export interface Env extends Storage, Variables, Partial<FeedBindings> {
  RATE_LIMITER?: RateLimit;
  /** Bound only by `ridgeline serve`. */
  MACHINE?: Fetcher;
}

/** What one request works with. */
export interface Scope {
  settings: Settings;
  reader: Reader;
  /** For the forwarded calls alone. */
  fetch: Fetch;
  limits: Limits;
  /** The isolate's room for large messages that callers are still sending or reading. */
  transit: MemoryBudget;
  /** Undefined without a rate limit. */
  meter: Meter | undefined;
}

/** Frees the memory that a request held for its reads, and counts them against its caller's later requests. */
export function endReads({ reader, meter }: Scope): void {
  reader.release();
  if (meter) waitUntil(meter.settle());
}

export type App = { Bindings: Env; Variables: { scope: Scope } };
export type AppContext = Context<App>;

/** For `SOURCE_HEADER`. */
export const sourceOf = ({ calls }: Reader): string =>
  calls.d1 + calls.r2 > 0 ? "storage" : calls.cache > 0 ? "cache" : "memory";

/** A failure of the cache fails no request, since storage has the answer too. */
export function cacheFailed(error: unknown): undefined {
  log("warn", "cache-failed", messageOf(error));
}

/** For an answer that can never change. Behind access tokens, no shared cache may keep it. */
export const immutable = ({ accessTokens }: Settings): string =>
  `${accessTokens.length > 0 ? "private" : "public"}, max-age=31536000, immutable`;
