// When an isolate reads the checkpoint next. Every data centre reads that one key, and R2 refuses a key that is read
// too often (error 10058), so an isolate rests whenever a read is unlikely to find a new block.

import { backoffMs } from "#protocol/retry";

/** After this long with no new block, the chain or the follower has stopped, and reads come half as often. */
const STALLED_MS = 10_000;
/** The wait after a failed read doubles up to this. */
const MAX_BACKOFF_MS = 2500;

/** All times are in milliseconds, and all waits are multiples of `interval`, so with 0 there are none. */
export class ReadPace {
  readonly #interval: number;
  #tip: number | undefined;
  #tipSeenAt = 0;
  /** The time that each of the last two new blocks took to come. */
  #blockTimes = [0, 0];

  constructor(interval: number) {
    this.#interval = interval;
  }

  /**
   * The wait after a read that began at `now` and found `tip`. Miden makes blocks at a steady rate, one every three
   * seconds by default. So after a new one, reads stop until shortly before the next is due, but for no more than
   * four intervals, which bounds how late an early block is seen.
   */
  afterRead(tip: number, now: number): number {
    const interval = this.#interval;
    const waited = now - this.#tipSeenAt;
    if (tip === this.#tip) return waited > STALLED_MS ? 2 * interval : interval;

    const isSteady = this.#tip !== undefined && waited <= STALLED_MS;
    this.#blockTimes = [this.#blockTimes[1], isSteady ? waited / (tip - (this.#tip ?? 0)) : 0];
    this.#tip = tip;
    this.#tipSeenAt = now;
    // The block was seen up to one interval late, and the measured block time can be one interval too long.
    return Math.max(interval, Math.min(4 * interval, Math.min(...this.#blockTimes) - 2 * interval));
  }

  /**
   * How long past another isolate's next read this one waits, having taken over its read at `readAt`. Half an interval
   * lets that read reach the cache, so one isolate goes on reading R2 for all. The cache does not merge misses, so the
   * rest is random: if that isolate stops, the first to notice takes its place before most of the others look.
   */
  afterSharedRead(tip: number, readAt: number): number {
    this.afterRead(tip, readAt);
    return this.#interval * (0.5 + Math.random());
  }

  /** The wait after `failures` failed reads in a row. */
  afterFailure(failures: number): number {
    return backoffMs(failures, { firstMs: this.#interval, maxMs: MAX_BACKOFF_MS });
  }
}
