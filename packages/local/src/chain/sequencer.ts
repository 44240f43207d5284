// When a test chain makes its blocks, and when the gateway gets them.

import { setImmediate as yieldToOthers } from "node:timers/promises";
import { Replay } from "../replay/replay.ts";
import { now } from "./genesis.ts";
import type { Journal } from "./journal.ts";
import type { Ledger } from "./ledger.ts";
import { nodeCalls } from "./node-calls.ts";

/** An idle chain makes an empty block this often, which keeps its tip well within a client's default `maxAge` of 600. */
const IDLE_SECONDS = 240;
const IDLE_CHECK_MS = 1000;
/** With this many waiting, the block is made early. So no block outgrows what a node takes. */
export const MAX_WAITING_TRANSACTIONS = 1000;
/** The gateway takes in one run of empty blocks while the next is made. */
const MINED_AT_ONCE = 128;

export interface SequencerParts {
  ledger: Ledger;
  journal: Journal | undefined;
  /** In seconds. Without it, whatever is added gets a block at once. */
  blockTime: number | undefined;
  /** Resolves once the gateway serves this block. */
  served(blockNum: number): Promise<unknown>;
  /** Takes the failure of a block that no call is waiting for. */
  onError(error: unknown): void;
}

export class Sequencer {
  /** What the gateway follows. */
  readonly upstream: Replay;
  readonly #parts: SequencerParts;
  readonly #timer: NodeJS.Timeout;
  /** Those who wait for the next block. */
  #waiting: PromiseWithResolvers<void> | undefined;
  #isBehind = false;
  #isClosed = false;

  /** It makes a block at once: a restored tip is old, and Miden's client cannot sync to a genesis, which is unsigned. */
  constructor(parts: SequencerParts) {
    const { ledger, blockTime, onError } = parts;
    this.#parts = parts;
    const calls = nodeCalls(ledger, async (add) => {
      const { served } = this.#add(add);
      // A node answers before the block is made. Without a block time, the next sync can already find the transaction.
      if (blockTime === undefined) await served;
      else served.catch(() => {});
    });
    this.upstream = new Replay(ledger.blocks, { calls });
    this.#seal(1);
    const isDue = () => blockTime !== undefined || now() - ledger.blocks[ledger.tip].header.timestamp >= IDLE_SECONDS;
    const tick = () => {
      try {
        if (isDue()) this.#seal(1);
      } catch (error) {
        onError(error);
      }
    };
    this.#timer = setInterval(tick, blockTime === undefined ? IDLE_CHECK_MS : 1000 * blockTime).unref();
  }

  /**
   * Runs something that adds transactions, all or none, and resolves once their block is served. `onSealed` runs when
   * the block is stored, and before the gateway can have read it.
   */
  async commit<T>(add: () => T, onSealed?: (result: T) => void): Promise<{ result: T; blockNum: number }> {
    const { served, ...added } = this.#add(add, onSealed);
    await served;
    return added;
  }

  /** Makes `count` blocks without waiting for their time. With `validatorCount`, they name new validators. */
  async mine(count: number, validatorCount?: number): Promise<number> {
    this.checkOpen();
    let { tip } = this.#parts.ledger;
    for (let left = count; left > 0; left -= MINED_AT_ONCE) {
      if (left < count) await yieldToOthers();
      tip = this.#seal(Math.min(left, MINED_AT_ONCE), validatorCount);
    }
    await this.#served(tip);
    return tip;
  }

  /** Resolves once the gateway serves the last block that it will get. */
  async fallBehind(): Promise<void> {
    this.checkOpen();
    this.#isBehind = true;
    await this.#served(this.upstream.tip);
  }

  async catchUp(): Promise<number> {
    this.checkOpen();
    this.#isBehind = false;
    const tip = this.#seal(0);
    await this.#served(tip);
    return tip;
  }

  checkOpen(): void {
    if (this.#isClosed) throw new Error("the test chain is closed");
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    clearInterval(this.#timer);
    this.#waiting?.reject(new Error("the test chain was closed before its next block"));
  }

  #add<T>(add: () => T, onSealed?: (result: T) => void): { result: T; blockNum: number; served: Promise<void> } {
    const { ledger, blockTime } = this.#parts;
    this.checkOpen();
    const result = ledger.atomically(add);
    const blockNum = ledger.tip + 1;
    this.#waiting ??= Promise.withResolvers();
    const served = this.#waiting.promise.then(() => {
      onSealed?.(result);
      return this.#served(blockNum);
    });
    if (blockTime === undefined || ledger.mempool.transactions.length >= MAX_WAITING_TRANSACTIONS) {
      try {
        this.#seal(1);
      } catch {
        // `served` has the failure.
      }
    }
    return { result, blockNum, served };
  }

  /** Makes blocks, stores them, and only then lets the gateway have them. Returns the tip. */
  #seal(count: number, validatorCount?: number): number {
    const { ledger, journal } = this.#parts;
    this.checkOpen();
    const waiting = count > 0 ? this.#waiting : undefined;
    if (waiting) this.#waiting = undefined;
    try {
      for (let made = 0; made < count; made++) ledger.seal(validatorCount);
      journal?.save(ledger);
    } catch (error) {
      waiting?.reject(error);
      throw error;
    }
    if (!this.#isBehind) this.upstream.release(ledger.tip - this.upstream.tip);
    waiting?.resolve();
    return ledger.tip;
  }

  async #served(blockNum: number): Promise<void> {
    await this.#parts.served(Math.min(blockNum, this.upstream.tip)).catch((error) => {
      this.checkOpen();
      throw error;
    });
  }
}
