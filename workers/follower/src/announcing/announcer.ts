import { type Settings, within } from "#shared";
import { type FollowerReport, HEARTBEAT_MS, type PublishedCheckpoint } from "#store/format";
import { TICK_MS } from "../round.ts";
import type { Ledger } from "../storing/ledger.ts";

/** Rates are measured over about this long, and not given until a span of MIN_SPAN_MS has been seen. */
const RATE_WINDOW_MS = 60_000;
const MIN_SPAN_MS = 1000;
/** The fill's progress travels with new blocks. It takes a write of its own only after this many intervals without one. */
const FILL_INTERVALS = 5;

/**
 * Decides when the checkpoint is published. It runs beside the loops that store blocks and proofs, so a batch does not
 * wait for the checkpoint's put, and the report goes on however long a batch takes.
 */
export class Announcer {
  readonly report: FollowerReport = { publishedAt: 0, upstream: 0, faults: 0 };
  readonly #settings: Settings;
  readonly #provenBlockNum: () => number;
  readonly #onAnnounced: (checkpoint: PublishedCheckpoint) => void;
  readonly #samples: { at: number; tip: number; proven: number }[] = [];
  #isReportChanged = true;
  #blocksAnnouncedAt = 0;
  #wake = () => {};

  constructor(
    settings: Settings,
    provenBlockNum: () => number,
    onAnnounced: (checkpoint: PublishedCheckpoint) => void,
  ) {
    this.#settings = settings;
    this.#provenBlockNum = provenBlockNum;
    this.#onAnnounced = onAnnounced;
  }

  /** Publishes whenever there is something to tell, for as long as `isNeeded()`. */
  async run(ledger: Ledger, isNeeded: () => boolean): Promise<void> {
    while (isNeeded()) {
      const { delay } = ledger.publisher;
      if (delay === 0 && this.#hasNews(ledger)) await this.announce(ledger);
      else await within(new Promise<void>((wake) => (this.#wake = wake)), Math.min(delay || TICK_MS, TICK_MS));
    }
  }

  /** Makes `run` look for news now, not at its next tick. */
  wake(): void {
    this.#wake();
  }

  /** Has the report published without waiting for a block or a heartbeat. */
  reportSoon(): void {
    this.#isReportChanged = true;
  }

  async announce(ledger: Ledger): Promise<void> {
    const hasBlocks = ledger.hasUnannouncedBlocks;
    const proven = Math.max(this.#provenBlockNum(), ledger.publisher.published?.provenBlockNum ?? 0);
    const report = { ...this.report, ...this.#rates(ledger.tip, proven) };
    this.#isReportChanged = false;
    await ledger.announce(proven, report, this.#settings.readReplicas);
    if (hasBlocks) this.#blocksAnnouncedAt = Date.now();
    if (ledger.publisher.published) this.#onAnnounced(ledger.publisher.published);
  }

  #hasNews({ tip, filledFrom, hasUnannouncedFill, publisher: { published } }: Ledger): boolean {
    if (!published || this.#isReportChanged || published.report.committedBlockNum !== tip) return true;
    const age = Date.now() - published.report.publishedAt;
    if (age >= HEARTBEAT_MS) return true;
    if (hasUnannouncedFill && (filledFrom === 0 || age >= FILL_INTERVALS * this.#settings.publishInterval)) return true;
    // R2 allows a key one write a second. While blocks are coming about that fast, they need those writes and carry
    // the proven tip with them.
    const isQuiet = Date.now() - this.#blocksAnnouncedAt >= this.#settings.publishInterval;
    return isQuiet && this.#provenBlockNum() > published.provenBlockNum;
  }

  #rates(tip: number, proven: number): Pick<FollowerReport, "blocksPerSecond" | "proofsPerSecond"> {
    const samples = this.#samples;
    const at = Date.now();
    if (samples.length === 0 || at - samples[samples.length - 1].at >= MIN_SPAN_MS) samples.push({ at, tip, proven });
    while (samples.length > 1 && at - samples[1].at >= RATE_WINDOW_MS) samples.shift();
    const [oldest] = samples;
    if (at - oldest.at < MIN_SPAN_MS) return {};
    const perSecond = (count: number) => Number(((1000 * Math.max(0, count)) / (at - oldest.at)).toPrecision(3));
    return { blocksPerSecond: perSecond(tip - oldest.tip), proofsPerSecond: perSecond(proven - oldest.proven) };
  }
}
