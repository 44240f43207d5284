// Local storage answers in a millisecond and never fails. This gives a call the delays and errors of Cloudflare's.
import { Dice } from "../reference/dice.ts";

export interface StorageModel {
  /** The mean time of each kind of call. A put takes longer by its size. */
  ms: { put: number; get: number; query: number };
  bytesPerMs: number;
  /** The share of calls that fail. */
  errors: number;
}

/**
 * The times are what third parties have measured, since Cloudflare publishes none. R2's service level is 99.9%
 * (developers.cloudflare.com/r2/reference/durability), and this fails five times as often as that allows.
 */
export const CLOUDFLARE: StorageModel = { ms: { put: 300, get: 80, query: 30 }, bytesPerMs: 20_000, errors: 0.005 };

export class SlowStorage {
  readonly counts = { put: 0, get: 0, query: 0, failed: 0 };
  readonly #model: StorageModel;
  readonly #dice: Dice;

  constructor(model: StorageModel, seed: number) {
    this.#model = model;
    this.#dice = new Dice(seed);
  }

  /** A failure is as likely to strike the answer as the request, so half of the calls that fail have taken effect. */
  async pass<T>(kind: keyof StorageModel["ms"], bytes: number, perform: () => Promise<T>): Promise<T> {
    const { ms, bytesPerMs } = this.#model;
    this.counts[kind]++;
    await this.#travel(ms[kind] / 2 + bytes / bytesPerMs);
    const result = await perform();
    await this.#travel(ms[kind] / 2);
    return result;
  }

  async #travel(ms: number): Promise<void> {
    const fraction = () => this.#dice.below(1e6) / 1e6;
    await new Promise((arrive) => setTimeout(arrive, ms * (0.75 + fraction() / 2)));
    if (fraction() >= this.#model.errors / 2) return;
    this.counts.failed++;
    throw new Error("We encountered an internal error. Please try again. (10001)");
  }
}
