import { type Fetch, log, messageOf, type Settings, UpstreamError } from "#shared";
import { type FollowerReport, HEARTBEAT_MS, MAX_LAG_BLOCKS, StoreError } from "#store/format";
import type { Storage } from "#store/read";
import { Publisher } from "#store/write";
import { BlockStream } from "./block-stream.ts";
import { faultOf, otherChain } from "./faults.ts";
import { Ledger } from "./ledger.ts";
import type { PinStorage } from "./pin.ts";
import { ProofFollower } from "./proofs.ts";
import { UpstreamPool } from "./upstream-pool.ts";
import { checkSameTip } from "./verify.ts";

/** A round is one invocation. It stops early enough for its last batch to fit 1,000 D1 queries and 10,000 subrequests. */
export const ROUND_MS = 60_000;
export const ROUND_CALLS = { d1: 600, r2: 4000 };
/** An upstream that is delivering is left only for one that has not failed for this long. */
const CLEAN_RECORD_MS = 600_000;
/** Losing a race is harmless while the winner advances. After this many at one height there is no winner. */
const MAX_RACES = 3;

export interface FollowerParts {
  storage: Storage;
  pins: PinStorage;
  settings: Settings;
  fetch: Fetch;
}

/** Keeps storage level with the upstreams, a bounded round at a time. */
export class ChainFollower {
  readonly #parts: FollowerParts;
  readonly #pool: UpstreamPool;
  readonly #report: FollowerReport = { publishedAt: 0, upstream: 0, faults: 0 };
  #reportChanged = true;
  #proofs = new ProofFollower();
  #publisher: Publisher | undefined;
  #races = { tip: -1, count: 0 };

  constructor(parts: FollowerParts) {
    this.#parts = parts;
    this.#pool = new UpstreamPool(parts.settings, parts.fetch);
  }

  /** Follows until the round's limits or a failure, and returns how long to wait before the next. It never throws. */
  async round(signal?: AbortSignal): Promise<number> {
    let ledger: Ledger | undefined;
    let startedAt = -1;
    try {
      ledger = await this.#open();
      startedAt = ledger.tip;
      if (ledger.hasUnannouncedBlocks) await this.#announce(ledger);
      await this.#follow(ledger, signal);
      if (ledger.hasUnannouncedBlocks) await this.#announce(ledger);
      const {
        calls,
        databases: { rowsWritten },
      } = ledger;
      const figures = { blockNum: ledger.tip, blocks: ledger.tip - startedAt, ...calls, rowsWritten };
      log("info", "round", `stored ${figures.blocks} blocks, up to block ${ledger.tip}`, figures);
      return 0;
    } catch (error) {
      const tip = ledger?.tip ?? -1;
      if (!this.#isLostRace(error, tip)) return this.#fail(error, tip > startedAt);
      log("warn", "raced", messageOf(error));
      // Two followers that waited alike would collide again.
      return this.#parts.settings.retry * (0.5 + Math.random());
    }
  }

  async #open(): Promise<Ledger> {
    const { storage, pins, settings } = this.#parts;
    return Ledger.open(storage, pins, await this.#readCheckpoint(), settings.genesis);
  }

  /** Takes over what the published report remembers. */
  async #readCheckpoint(): Promise<Publisher> {
    const { storage, settings } = this.#parts;
    const isFirst = !this.#publisher;
    this.#publisher = await (this.#publisher?.reload() ?? Publisher.open(storage.BUCKET, settings.publishInterval));
    const published = this.#publisher.published?.report;
    // A restart mends nothing by itself: the fault stands until `#recover`.
    if (isFirst) this.#report.fault ??= published?.fault;
    this.#report.conflict ??= published?.conflict;
    this.#report.faults = Math.max(this.#report.faults, published?.faults ?? 0);
    // An emptied bucket has lost its proofs too.
    if (!published) this.#proofs = new ProofFollower();
    return this.#publisher;
  }

  async #follow(ledger: Ledger, signal: AbortSignal | undefined): Promise<void> {
    const pool = this.#pool;
    const tip = await this.#greet(ledger);
    const until = Date.now() + ROUND_MS;
    let ended = false;
    const going = () =>
      !ended &&
      !signal?.aborted &&
      Date.now() < until &&
      ledger.calls.d1 < ROUND_CALLS.d1 &&
      ledger.calls.r2 < ROUND_CALLS.r2;
    const stream = new BlockStream(pool.current, Math.max(0, ledger.tip), tip);
    const proofs = this.#proofs.follow(pool.current, ledger, this.#parts.settings.retry, going);
    try {
      await this.#readBlocks(ledger, stream, going);
    } finally {
      ended = true;
      stream.close();
      await proofs;
    }
  }

  async #readBlocks(ledger: Ledger, stream: BlockStream, going: () => boolean): Promise<void> {
    const pool = this.#pool;
    // Other news waits for a lull this long, so that it does not take the write that the next block needs.
    const lull = Math.max(20, 1.25 * this.#parts.settings.publishInterval);
    let unconfirmedTip = ledger.edge;
    let heardAt = Date.now();
    let mark = { at: heardAt, tip: ledger.tip };
    while (going()) {
      const wait = Math.min(ledger.hasUnannouncedBlocks ? ledger.publisher.delay : lull, pool.patience);
      const messages = await stream.take(wait, unconfirmedTip ? 1 : undefined);
      if (messages.length > 0) {
        this.#report.upstreamBlockNum = stream.claimedTip;
        if (unconfirmedTip) await checkSameTip(messages[0], unconfirmedTip, ledger.objects);
        else await ledger.append(messages);
        if (!unconfirmedTip || stream.claimedTip <= ledger.tip) this.#recover();
        unconfirmedTip = undefined;
        heardAt = Date.now();
      } else if (Date.now() - heardAt >= pool.patience) {
        if (await this.#explainSilence(ledger, stream)) return;
        heardAt = Date.now();
      }
      // While more blocks are waiting, a write that R2 is not ready for is skipped, not awaited.
      const isDue = ledger.hasUnannouncedBlocks
        ? ledger.publisher.delay === 0
        : this.#hasNews(ledger, messages.length === 0);
      if (isDue) await this.#announce(ledger);

      if (Date.now() - mark.at < pool.patience) continue;
      if (await this.#isOutpaced(ledger, ledger.tip - mark.tip)) return;
      mark = { at: Date.now(), tip: ledger.tip };
    }
  }

  /** Asks the upstream in use who and where it is, and returns the tip that it claims. */
  async #greet(ledger: Ledger): Promise<number> {
    const { genesis, tip, blockProducer } = await this.#pool.claims();
    if (ledger.genesis && genesis !== ledger.genesis) throw otherChain("the upstream", genesis, ledger.genesis);
    if (tip < ledger.tip - MAX_LAG_BLOCKS)
      throw new UpstreamError(`it lags at block ${tip}, below the stored ${ledger.tip}`);
    Object.assign(this.#report, { upstream: this.#pool.index, upstreamBlockNum: tip, blockProducer });
    return tip;
  }

  /** Silence is a stalled stream, which throws; or a stuck upstream, which is left (true); or a chain at rest. */
  async #explainSilence(ledger: Ledger, stream: BlockStream): Promise<boolean> {
    const tip = await this.#greet(ledger);
    if (tip > ledger.tip) {
      // The block may have been made just now.
      if (await stream.hasMessageWithin(this.#parts.settings.retry)) return false;
      throw new UpstreamError(`it claims block ${tip}, but its stream is silent after block ${ledger.tip}`);
    }
    return ledger.genesis !== undefined && this.#pool.turnToOneAhead(ledger.genesis, ledger.tip, 0);
  }

  /** An upstream that delivers only a few blocks is judged by those, whatever it claims, and left for one well ahead. */
  async #isOutpaced({ genesis, tip }: Ledger, delivered: number): Promise<boolean> {
    if (!genesis || delivered >= MAX_LAG_BLOCKS) return false;
    return this.#pool.turnToOneAhead(genesis, tip + MAX_LAG_BLOCKS, CLEAN_RECORD_MS);
  }

  #recover(): void {
    this.#pool.succeed();
    this.#races.count = 0;
    if (!this.#report.fault) return;
    log("info", "recovered", `following upstream ${this.#pool.index + 1} again`);
    this.#report.fault = undefined;
    this.#reportChanged = true;
  }

  #hasNews({ tip, publisher: { published, delay } }: Ledger, inLull: boolean): boolean {
    if (!published || this.#reportChanged || Date.now() - published.report.publishedAt >= HEARTBEAT_MS) return true;
    if (published.report.committedBlockNum !== tip) return delay === 0;
    return inLull && this.#proofs.provenBlockNum > published.provenBlockNum;
  }

  async #announce(ledger: Ledger): Promise<void> {
    await ledger.announce(this.#proofs.provenBlockNum, this.#report, this.#parts.settings.readReplicas);
    this.#reportChanged = false;
  }

  #isLostRace(error: unknown, tip: number): boolean {
    if (!(error instanceof StoreError && error.code === "raced")) return false;
    this.#races = { tip, count: tip === this.#races.tip ? this.#races.count + 1 : 1 };
    return this.#races.count <= MAX_RACES;
  }

  async #fail(error: unknown, progressed: boolean): Promise<number> {
    const { storage, pins, settings } = this.#parts;
    const fault = faultOf(error, this.#pool.index);
    const { kind, blockNum, check } = fault;
    // A stream that drops after delivering blocks is routine. If the next attempt fails too, that is reported.
    const isRoutine = kind === "upstream" && progressed;
    const level = isRoutine ? "info" : kind === "upstream" ? "warn" : "error";
    log(level, "fault", kind === "storage" ? messageOf(error) : fault.message, { kind, blockNum, check });
    if (!isRoutine) this.#report.fault = fault;
    if (kind === "conflict") this.#report.conflict = fault;
    const delay = kind === "storage" ? 2 * settings.retry : this.#pool.fail();

    try {
      const publisher = await this.#readCheckpoint();
      // Without D1 there is no commit to announce, but the fault can still be.
      const ledger = await Ledger.open(storage, pins, publisher, settings.genesis).catch(() => undefined);
      if (!isRoutine) this.#report.faults++;
      if (ledger) await this.#announce(ledger);
      else await publisher.publish({ provenBlockNum: 0, report: this.#report });
    } catch (failure) {
      log("error", "unreported", `the fault could not be published: ${messageOf(failure)}`);
    }
    return delay;
  }
}
