import type { FollowerReport } from "#store/format";
import type { Ledger } from "./storing/ledger.ts";
import type { Member } from "./upstream/pool.ts";

/** A round is one invocation. It stops early enough for its last batches to fit 1,000 D1 queries and 10,000 subrequests. */
export const ROUND_MS = 60_000;
export const ROUND_CALLS = { d1: 600, r2: 4000 };
/** How soon a loop that is waiting notices that its round is over, or that another loop has moved on. */
export const TICK_MS = 50;

/** What the loops of a round share. They store blocks, store proofs, fill indexes, and publish the checkpoint. */
export class Round {
  readonly ledger: Ledger;
  readonly upstream: Member;
  readonly report: FollowerReport;
  readonly #signal: AbortSignal | undefined;
  #until = Date.now() + ROUND_MS;

  constructor(ledger: Ledger, upstream: Member, report: FollowerReport, signal: AbortSignal | undefined) {
    this.ledger = ledger;
    this.upstream = upstream;
    this.report = report;
    this.#signal = signal;
  }

  /** Whether a loop may start more work. */
  get isGoing(): boolean {
    const { d1, r2 } = this.ledger.calls;
    return !this.#signal?.aborted && Date.now() < this.#until && d1 < ROUND_CALLS.d1 && r2 < ROUND_CALLS.r2;
  }

  end(): void {
    this.#until = 0;
  }
}
