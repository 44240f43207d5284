const FIRST_PAUSE_MS = 2000;
const LONGEST_PAUSE_MS = 3_600_000;

/** The transport keeps a note for 30 days, which is this many blocks of three seconds. */
const TRANSPORT_BLOCKS = 864_000;

/** Whether a note of this block is young enough for the transport to have it. */
export const mayBeInTransport = (blockNum: number, tip: number): boolean => blockNum + TRANSPORT_BLOCKS > tip;

/** When to ask the transport again for a note that it lacks: at once, then after pauses that double up to an hour. */
export class Backoff {
  #dueAt = 0;
  #pause = FIRST_PAUSE_MS;

  get isDue(): boolean {
    return Date.now() >= this.#dueAt;
  }

  asked(): void {
    this.#dueAt = Date.now() + this.#pause;
    this.#pause = Math.min(2 * this.#pause, LONGEST_PAUSE_MS);
  }
}
