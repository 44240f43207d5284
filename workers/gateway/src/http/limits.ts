import type { FeedKind } from "#protocol/live";

/** How long a request may take and how much a stream may do. Tests pass smaller ones in place of waiting. */
export interface Limits {
  /** For a request's body to arrive, and for a caller to read each 64 KiB of a large answer, on average. */
  stallMs: number;
  /** For a refused request's body to arrive, so that its connection can be used again. */
  discardMs: number;
  forwardMs: number;
  /** For the Cache API to give what another isolate has read, before R2 is asked instead. */
  cacheMs: number;
  /** A subscription that replays old blocks or proofs reads up to this much at once, if its subscriber keeps up. */
  runBytes: number;
  /** A subscription ends at the first of these that it reaches. */
  stream: { reads: number; bytes: number; messages: number; ms: number };
  /** How many listeners of the live feed share a hub. */
  listeners: Record<FeedKind, number>;
}

export const LIMITS: Limits = {
  // A node allows a call, and a slow subscriber, as long.
  stallMs: 10_000,
  discardMs: 1000,
  // Longer than a node's own 10 seconds, so that its verdict is the one that comes back.
  forwardMs: 15_000,
  // About three reads of R2.
  cacheMs: 250,
  runBytes: 512 << 10,
  // Well inside a request's 10,000 subrequests and its CPU time, and before a runtime upgrade is likely to cut it.
  stream: { reads: 5000, bytes: 256 << 20, messages: 100_000, ms: 300_000 },
  // A hub copies each update for every listener, and a scan's updates are many times larger.
  listeners: { digest: 5000, scan: 1000 },
};

/**
 * What an isolate keeps of messages that are on their way from or to callers, at the callers' own pace. An answer that
 * waits for room here still holds that of its reads, which others need. So a caller that has its share waits only briefly.
 */
export const TRANSIT = { upTo: Number.POSITIVE_INFINITY, capacity: 32 << 20, overShareMs: 600 };
/** A message up to this size, as a poll's answer or any read's request, is not counted there. */
export const UNCOUNTED_BYTES = 256 << 10;
