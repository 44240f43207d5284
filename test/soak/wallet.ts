import { setTimeout as sleep } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { Client, ClientError, type ClientOptions, fileStore, type TrackOptions } from "#client";

const SYNC_EVERY_MS = 2000;
const REOPEN_EVERY = 25;
/** `stale` is not among them: with no bound on the tip's age, it means that the gateway's tip stepped back. */
const RETRYABLE = ["unreachable", "not-synced"];

/** A verifying client that syncs again and again into a file, and keeps a record of what went wrong. */
export class Wallet {
  readonly name: string;
  /** How often a sync failed, by cause. These outlasted the client's own retries of a request. */
  readonly errors = new Map<string, number>();
  readonly faults = new Set<string>();
  syncs = 0;
  #tip = -1;
  #isFailing = false;
  readonly #options: ClientOptions;
  readonly #tracked: TrackOptions;
  readonly #path: string;

  constructor(name: string, options: ClientOptions, tracked: TrackOptions, path: string) {
    this.name = name;
    this.#options = { ...options, maxAge: Number.POSITIVE_INFINITY };
    this.#tracked = tracked;
    this.#path = path;
  }

  /** Syncs until `signal` aborts, and then once more. */
  async run(signal: AbortSignal): Promise<void> {
    let client = this.#open();
    await client.track(this.#tracked);
    for (let round = 1; !signal.aborted; round++) {
      await this.#sync(client);
      if (round % REOPEN_EVERY === 0) client = this.#open();
      await sleep(SYNC_EVERY_MS, undefined, { signal }).catch(() => {});
    }
    await this.#sync(client);
    if (this.#isFailing) this.faults.add("its last error was never cleared");
  }

  /** Compares its store with one sync from nothing, and returns how many notes it holds. */
  async compare(tip: number): Promise<number> {
    const fresh = new Client(this.#options);
    await fresh.track(this.#tracked);
    await fresh.sync();
    const held = await this.#open().snapshot();
    if (held.checkpoint?.blockNum !== tip) this.faults.add(`it is at block ${held.checkpoint?.blockNum}, not ${tip}`);
    if (held.notes.length === 0) this.faults.add("it found no note");
    if (!isDeepStrictEqual(held, await fresh.snapshot())) this.faults.add("it differs from a fresh sync");
    return held.notes.length;
  }

  #open(): Client {
    return new Client({ ...this.#options, store: fileStore(this.#path) });
  }

  async #sync(client: Client): Promise<void> {
    try {
      const { blockNum } = await client.sync();
      if (blockNum < this.#tip) this.faults.add(`its tip went from block ${this.#tip} to ${blockNum}`);
      this.#tip = blockNum;
      this.#isFailing = false;
      this.syncs++;
    } catch (error) {
      this.#isFailing = true;
      if (error instanceof ClientError && RETRYABLE.includes(error.code)) {
        const kind = `${error.code}: ${error.message.replace(/http:\/\/[\d.:]*\d|\b[\d.]+:\d+|0x\w+/g, "…")}`;
        this.errors.set(kind, (this.errors.get(kind) ?? 0) + 1);
      } else this.faults.add(`a sync failed with ${error instanceof ClientError ? error.code : ""} ${error}`);
    }
  }
}
