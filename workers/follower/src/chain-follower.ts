import { backoffMs } from "#protocol/retry";
import { type Fetch, log, messageOf, type Settings, UpstreamError } from "#shared";
import type { Storage } from "#store/db";
import { HEARTBEAT_MS, MAX_LAG_BLOCKS, type PublishedCheckpoint, StoreError } from "#store/format";
import { type AcceptedBlock, Publisher } from "#store/write";
import { Announcer } from "./announcing/announcer.ts";
import { ChainVerifier, type CheckedRun, checkSameTip } from "./checks/blocks.ts";
import { faultOf, otherChain } from "./faults.ts";
import { Round, TICK_MS } from "./round.ts";
import { BatchSize } from "./storing/batch-size.ts";
import { ClosedVolumes } from "./storing/closed-volumes.ts";
import { Fill } from "./storing/fill.ts";
import { Ledger } from "./storing/ledger.ts";
import type { PinStorage } from "./storing/pin.ts";
import { ProofFollower } from "./storing/proofs.ts";
import { BlockStream } from "./upstream/block-stream.ts";
import { UpstreamPool } from "./upstream/pool.ts";
import { blockSource } from "./upstream/sources.ts";

/** An upstream that is delivering is left only for one that has not failed for this long. */
const CLEAN_RECORD_MS = 600_000;
/** Losing a race is harmless while the winner advances. After this many at one height there is no winner. */
const MAX_RACES = 3;

/** Hears of the follower's progress. Neither method may throw, and neither is awaited. */
export interface FollowerListener {
  /** Called when blocks are committed, which is before they are announced. */
  stored(blocks: readonly AcceptedBlock[]): void;
  /** Called with each checkpoint that is written to R2, or read from there at the start of a round. */
  announced(checkpoint: PublishedCheckpoint): void;
}

export interface FollowerParts {
  storage: Storage;
  pins: PinStorage;
  settings: Settings;
  fetch: Fetch;
  feed?: FollowerListener;
}

/** Keeps storage level with the upstreams, a bounded round at a time. */
export class ChainFollower {
  readonly #parts: FollowerParts;
  readonly #pool: UpstreamPool;
  readonly #announcer: Announcer;
  readonly #closedVolumes = new ClosedVolumes();
  readonly #fill: Fill;
  /** Set when an upstream has failed. The next round is then the fill's, however short the back-off. */
  #isFillNext = false;
  #proofs = new ProofFollower();
  #publisher: Publisher | undefined;
  #races = { tip: -1, count: 0 };

  constructor(parts: FollowerParts) {
    this.#parts = parts;
    this.#pool = new UpstreamPool(parts.settings, parts.fetch, parts.pins);
    this.#fill = new Fill(parts.pins, parts.settings.retry);
    this.#announcer = new Announcer(
      parts.settings,
      () => this.#proofs.provenBlockNum,
      (checkpoint) => parts.feed?.announced(checkpoint),
    );
  }

  /** Follows until the round's limits or a failure, and returns how long to wait before the next. It never throws. */
  async round(signal?: AbortSignal): Promise<number> {
    const { storage, pins, settings, feed } = this.#parts;
    let ledger: Ledger | undefined;
    let startedAt = -1;
    try {
      await this.#pool.load();
      ledger = await Ledger.open(storage, pins, await this.#readCheckpoint(), settings);
      ledger.onStored = (blocks) => feed?.stored(blocks);
      startedAt = ledger.tip;
      // A long back-off is waited out in several rounds, each of which shows that the follower is alive.
      const isBackingOff = this.#pool.delay > 0 || this.#isFillNext;
      this.#isFillNext = false;
      if (ledger.hasUnannouncedBlocks || isBackingOff) await this.#announcer.announce(ledger);
      if (isBackingOff) {
        if (this.#fill.isDue(ledger)) await this.#fillAlone(ledger, signal);
        return this.#fill.isDue(ledger) ? 0 : Math.min(this.#pool.delay, HEARTBEAT_MS);
      }

      await this.#follow(ledger, signal);
      const { tip, calls, databases } = ledger;
      const figures = { blockNum: tip, blocks: tip - startedAt, ...calls, rowsWritten: databases.rowsWritten };
      log("info", "round", `stored ${figures.blocks} blocks, up to block ${tip}`, figures);
      return 0;
    } catch (error) {
      if (error instanceof StoreError && error.code === "postponed") return 0;
      const tip = ledger?.tip ?? -1;
      if (!this.#isLostRace(error, tip)) return this.#fail(error, tip > startedAt);
      log("warn", "raced", messageOf(error));
      // Two followers that waited alike would collide again.
      return backoffMs(this.#races.count - 1, { firstMs: settings.retry, maxMs: 2 * settings.retry });
    }
  }

  /** Takes over what the published report remembers. */
  async #readCheckpoint(): Promise<Publisher> {
    const { storage, settings, feed } = this.#parts;
    const { report } = this.#announcer;
    const isFirst = !this.#publisher;
    this.#publisher = await (this.#publisher?.reload() ?? Publisher.open(storage.BUCKET, settings.publishInterval));
    const { published } = this.#publisher;
    if (!published) {
      // An emptied bucket has lost its proofs too.
      this.#proofs = new ProofFollower();
      return this.#publisher;
    }
    // A restart mends nothing by itself: the fault stands until `#recover`.
    if (isFirst) report.fault ??= published.report.fault;
    report.shortVolumes ??= published.report.shortVolumes;
    report.conflict ??= published.report.conflict;
    report.upstreamBlockNum ??= published.report.upstreamBlockNum;
    report.faults = Math.max(report.faults, published.report.faults);
    feed?.announced(published);
    return this.#publisher;
  }

  /** Runs a round's loops side by side. When one fails the others finish what they have begun. */
  async #follow(ledger: Ledger, signal: AbortSignal | undefined): Promise<void> {
    const { settings, pins } = this.#parts;
    const announcer = this.#announcer;
    const [tip, size] = await Promise.all([this.#greet(ledger), BatchSize.load(pins)]);
    const round = new Round(ledger, this.#pool.current, announcer.report, signal);
    const gapMs = Math.max(TICK_MS, settings.retry / 4);
    const stream = new BlockStream(blockSource(round.upstream, settings), Math.max(0, ledger.tip), tip, gapMs);
    let isStoring = true;
    const outcomes = await Promise.allSettled([
      this.#storeBlocks(round, stream, size).finally(() => {
        isStoring = false;
        round.end();
        announcer.wake();
      }),
      this.#proofs.follow(round, settings),
      this.#fill.run(round),
      this.#closedVolumes.check(round).then((isNews) => isNews && announcer.reportSoon()),
      announcer.run(ledger, () => isStoring).finally(() => round.end()),
    ]);
    for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
    if (ledger.hasUnannouncedBlocks || ledger.hasUnannouncedFill) await announcer.announce(ledger);
  }

  /** Spends a back-off on the fill, up to the end of the span during which an upstream may be called again. */
  async #fillAlone(ledger: Ledger, signal: AbortSignal | undefined): Promise<void> {
    const announcer = this.#announcer;
    const round = new Round(ledger, this.#pool.current, announcer.report, signal);
    const filling = this.#fill.run(round, () => this.#pool.delay > 0 || round.end()).then(() => round.end());
    await announcer
      .run(ledger, () => round.isGoing)
      .finally(() => {
        round.end();
        return filling;
      });
    if (ledger.hasUnannouncedFill) await announcer.announce(ledger);
  }

  /** While one batch is written, the next is read and given every check that needs no stored state. */
  async #storeBlocks(round: Round, stream: BlockStream, size: BatchSize): Promise<void> {
    const { ledger, report } = round;
    const pool = this.#pool;
    const verifier = new ChainVerifier(ledger.edge);
    const read = async (isAhead: boolean): Promise<CheckedRun & { isOversized: boolean }> => {
      const limits = { ...size.limits, bytes: Math.min(size.limits.bytes, ledger.databases.maxBatchBytes) };
      // A block that is larger than a batch needs the memory to itself, so it is neither read ahead nor read past.
      const messages = await stream.take(TICK_MS, limits, isAhead);
      return { isOversized: messages[0]?.length > limits.bytes, ...(await verifier.acceptAll(messages)) };
    };
    let ahead: ReturnType<typeof read> | undefined;
    let unconfirmedTip = ledger.edge;
    let heardAt = Date.now();
    let mark = { at: heardAt, tip: ledger.tip };
    try {
      while (round.isGoing) {
        if (unconfirmedTip) {
          const [message] = await stream.take(TICK_MS, { blocks: 1, bytes: 0 });
          if (message) {
            report.upstreamBlockNum = stream.claimedTip;
            await checkSameTip(message, unconfirmedTip, ledger.objects);
            if (stream.claimedTip <= ledger.tip) await this.#recover();
            unconfirmedTip = undefined;
            heardAt = Date.now();
          }
        } else {
          const { blocks, failure, isOversized } = await (ahead ?? read(false));
          ahead = blocks.length > 0 && !failure && !isOversized ? read(true) : undefined;
          ahead?.catch(() => {});
          if (blocks.length > 0) {
            report.upstreamBlockNum = stream.claimedTip;
            await size.attempt(blocks.length, async () => {
              await ledger.append(blocks);
              if (!failure) await this.#recover();
            });
            heardAt = Date.now();
          }
          if (failure) throw failure;
          await ledger.grow();
        }

        // Blocks that were read ahead are no silence, however long the last turn at growing took.
        if (!ahead && Date.now() - heardAt >= pool.patience) {
          if (await this.#explainSilence(ledger, stream)) return;
          heardAt = Date.now();
        }
        if (Date.now() - mark.at >= pool.patience) {
          if (await this.#isOutpaced(ledger, ledger.tip - mark.tip)) return;
          mark = { at: Date.now(), tip: ledger.tip };
        }
      }
    } finally {
      stream.close();
      await ahead?.catch(() => {});
    }
  }

  /** Asks the upstream in use who and where it is, and returns the tip that it claims. */
  async #greet(ledger: Ledger): Promise<number> {
    const { genesis, tip, blockProducer } = await this.#pool.claims();
    if (ledger.genesis && genesis !== ledger.genesis) throw otherChain("the upstream", genesis, ledger.genesis);
    if (tip < ledger.tip - MAX_LAG_BLOCKS)
      throw new UpstreamError(`it lags at block ${tip}, below the stored ${ledger.tip}`);
    Object.assign(this.#announcer.report, { upstream: this.#pool.index, upstreamBlockNum: tip, blockProducer });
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

  /** Clears the fault at once, so that the checkpoint which announces the new blocks no longer carries it. */
  #recover(): Promise<void> {
    const { report } = this.#announcer;
    this.#races.count = 0;
    if (report.fault) {
      log("info", "recovered", `following upstream ${this.#pool.index + 1} again`);
      report.fault = undefined;
      this.#announcer.reportSoon();
    }
    this.#announcer.wake();
    return this.#pool.succeed();
  }

  #isLostRace(error: unknown, tip: number): boolean {
    if (!(error instanceof StoreError && error.code === "raced")) return false;
    this.#races = { tip, count: tip === this.#races.tip ? this.#races.count + 1 : 1 };
    return this.#races.count <= MAX_RACES;
  }

  async #fail(error: unknown, progressed: boolean): Promise<number> {
    const { storage, pins, settings } = this.#parts;
    const { report } = this.#announcer;
    const fault = faultOf(error, this.#pool.index);
    const { kind, blockNum, check } = fault;
    // A stream that drops after delivering blocks is routine. If the next attempt fails too, that is reported.
    const isRoutine = kind === "upstream" && progressed;
    const level = isRoutine ? "info" : kind === "upstream" ? "warn" : "error";
    log(level, "fault", kind === "storage" ? messageOf(error) : fault.message, { kind, blockNum, check });
    if (!isRoutine) report.fault = fault;
    if (kind === "conflict") report.conflict = fault;
    const isOurs = kind === "storage" || kind === "full";
    if (!isOurs) await this.#pool.fail(error);

    try {
      const publisher = await this.#readCheckpoint();
      // Without D1 there is no commit to announce, but the fault can still be.
      const ledger = await Ledger.open(storage, pins, publisher, settings).catch(() => undefined);
      if (!isRoutine) report.faults++;
      if (ledger) await this.#announcer.announce(ledger);
      else await publisher.publish({ provenBlockNum: 0, report });
      this.#isFillNext = !isOurs && !isRoutine && this.#pool.delay > 0 && !!ledger && this.#fill.isDue(ledger);
      if (this.#isFillNext) return 0;
    } catch (failure) {
      log("error", "unreported", `the fault could not be published: ${messageOf(failure)}`);
    }
    return isOurs ? (kind === "full" ? 10 : 2) * settings.retry : Math.min(this.#pool.delay, HEARTBEAT_MS);
  }
}
