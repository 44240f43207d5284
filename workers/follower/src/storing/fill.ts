// Fills the indexes that storage of an earlier release lacks, from the newest block back to genesis. It needs nothing of
// an upstream. It reads beside the loop that stores new blocks, and holds that loop up only while it writes one span.

import { doubledMs } from "#protocol/retry";
import { log, messageOf } from "#shared";
import { StoreError } from "#store/format";
import { EarlierBlocks } from "#store/write";
import type { Round } from "../round.ts";
import type { Ledger } from "./ledger.ts";
import type { PinStorage } from "./pin.ts";

/** Half of a batch. A block takes about twenty times its size in memory, and two batches may be there too. */
const SPAN_BYTES = 512 << 10;
/** A span and a batch may each call every shard twice, and both must fit what is left of an invocation's 1,000 queries. */
const MAX_CALLS = 400;
/** In units of RETRY_MS: the longest wait after a failure. */
const LONGEST_WAIT = 600;

const KEY = "fill";
const VERSION = 1;

export class Fill {
  readonly #pins: PinStorage;
  readonly #retry: number;
  #failures = 0;
  #retryAt = 0;

  constructor(pins: PinStorage, retry: number) {
    this.#pins = pins;
    this.#retry = retry;
  }

  isDue(ledger: Ledger): boolean {
    return ledger.filledFrom > 0 && Date.now() >= this.#retryAt;
  }

  /** Runs until the indexes are full, the round ends or something fails. It never throws. */
  async run(round: Round, afterSpan = () => {}): Promise<void> {
    const { ledger } = round;
    if (!this.isDue(ledger)) return;
    try {
      const saved = await this.#pins.get<{ version: number; retryAt: number }>(KEY);
      if (saved?.version === VERSION) this.#retryAt = saved.retryAt;
      if (this.isDue(ledger)) await this.#fill(round, afterSpan);
    } catch (error) {
      if (ledger.hasFailed) round.end();
      if (error instanceof StoreError && error.code === "postponed") return;
      const waits = { firstMs: this.#retry, maxMs: LONGEST_WAIT * this.#retry };
      this.#retryAt = Date.now() + doubledMs(this.#failures++, waits);
      const blockNum = ledger.filledFrom;
      log("warn", "fill-paused", `the indexes stay empty before block ${blockNum}: ${messageOf(error)}`, { blockNum });
    }
  }

  async #fill(round: Round, afterSpan: () => void): Promise<void> {
    const { ledger } = round;
    if (!ledger.edge) return;
    const goesOn = () => {
      // The next round starts at once, with calls to spend.
      if (ledger.calls.d1 >= MAX_CALLS) round.end();
      return round.isGoing;
    };
    const earlier = new EarlierBlocks(ledger.objects, ledger.edge, ledger.filledFrom, () => round.isGoing);
    while (ledger.filledFrom > 0 && goesOn()) {
      const span = await earlier.next(Math.min(SPAN_BYTES, ledger.databases.maxBatchBytes));
      await this.#guarded(span.bytes > SPAN_BYTES, async () => {
        const blocks = await earlier.read(span);
        let isStored = false;
        while (!isStored && goesOn()) isStored = await ledger.fill(blocks, span.first);
      });
      this.#failures = 0;
      afterSpan();
    }
    if (ledger.filledFrom === 0) log("info", "filled", "every index is complete from block 0");
  }

  /**
   * A block that exhausts the isolate's memory throws nothing, and would end every round. So the longest wait is saved
   * before a large one is read, and dropped if the follower lives to see the end of it.
   */
  async #guarded(isLarge: boolean, work: () => Promise<void>): Promise<void> {
    if (!isLarge) return work();
    await this.#pins.put(KEY, { version: VERSION, retryAt: Date.now() + LONGEST_WAIT * this.#retry });
    await work().finally(() => this.#pins.delete(KEY));
  }
}
