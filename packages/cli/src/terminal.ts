// Messages and progress go to stderr, which leaves stdout to a command's result.

import { concealUrls } from "./secret-urls.ts";

const CLEAR_LINE = "\r\x1b[K";
const BAR_WIDTH = 24;
const MAX_QUOTED_LENGTH = 300;
const REDRAW_MS = 100;
/** Where a line cannot be redrawn, as in a log, progress is one line this often. */
const LOG_EVERY_MS = 5000;
/** Blocks differ in cost, so the time left follows the recent rate. */
const RATE_WINDOW_MS = 30_000;
const MIN_PACE_MS = 1000;

/** The progress line now on the screen. */
let drawn = "";

/** Prints a line above the progress bar. It may quote a server, so control characters are blanked. */
export function say(message: string): void {
  const line = concealUrls(message).replace(/[^\P{Cc}\n]/gu, " ");
  process.stderr.write(drawn ? `${CLEAR_LINE}${line}\n${drawn}` : `${line}\n`);
}

/** A server's text, to go within a sentence. On a line of its own, it could pass for the command's verdict. */
export const quoted = (text: string): string => text.slice(0, MAX_QUOTED_LENGTH).replace(/[\p{C}\p{Z}]/gu, " ");

/** Prints a line of a command's result, and resolves once stdout has taken it or has been closed. */
export function printLine(line: string): Promise<unknown> {
  if (drawn) process.stderr.write(CLEAR_LINE);
  drawn = "";
  return new Promise((resolve) => process.stdout.write(`${line}\n`, resolve));
}

/**
 * One line of JSON. Amounts and nonces can pass 2^53, so they are strings; encoded messages are left out. JSON allows
 * raw the control characters above ASCII, which a terminal obeys and a token's name can hold, so they are escaped.
 */
export function jsonLine(value: unknown): string {
  const json = JSON.stringify(value, (_, field) => {
    if (typeof field === "bigint") return String(field);
    return field instanceof Uint8Array ? undefined : field;
  });
  const escaped = (unit: string) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return json.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (character) => character.split("").map(escaped).join(""));
}

export function formatCount(count: number): string {
  return count.toLocaleString("en-US");
}

export const counted = (count: number, noun: string, plural = `${noun}s`): string =>
  `${formatCount(count)} ${count === 1 ? noun : plural}`;

export function formatDuration(ms: number): string {
  const seconds = Math.ceil(ms / 1000);
  if (seconds < 100) return `${seconds} s`;
  const minutes = Math.round(seconds / 60);
  return minutes < 60 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

/** Progress through a number of blocks, with the rate and the time left. */
export class Progress {
  readonly #label: string;
  readonly #onEstimate: ((ms: number) => void) | undefined;
  readonly #redraws = process.stderr.isTTY && process.env.TERM !== "dumb";
  readonly #samples: { time: number; done: number }[] = [];
  #printed = Number.NEGATIVE_INFINITY;

  /** `onEstimate` takes the time left, in milliseconds, whenever that has been measured over a second or more. */
  constructor(label: string, onEstimate?: (ms: number) => void) {
    this.#label = label;
    this.#onEstimate = onEstimate;
  }

  /** Cheap enough to call for every block. */
  update(done: number, total: number, time = performance.now()): void {
    const samples = this.#samples;
    if (samples.length === 0) this.#printed = time - LOG_EVERY_MS + 1000;
    else if (time - samples[samples.length - 1].time < REDRAW_MS) return;
    samples.push({ time, done });
    while (samples.length > 2 && time - samples[0].time > RATE_WINDOW_MS) samples.shift();

    const share = total > 0 ? Math.min(done / total, 1) : 0;
    const perMs = (done - samples[0].done) / (time - samples[0].time);
    let text = `${formatCount(done)} of ${formatCount(total)} blocks (${Math.floor(share * 100)}%)`;
    if (perMs > 0)
      text += `, ${formatCount(Math.ceil(perMs * 1000))}/s, ${formatDuration((total - done) / perMs)} left`;
    if (perMs > 0 && time - samples[0].time >= MIN_PACE_MS) this.#onEstimate?.((total - done) / perMs);

    if (this.#redraws) {
      const room = (process.stderr.columns || 80) - 1;
      const width = Math.max(0, Math.min(BAR_WIDTH, room - this.#label.length - text.length - 2));
      const bar = "█".repeat(Math.round(share * width)).padEnd(width, "░");
      drawn = `${this.#label} ${bar} ${text}`.slice(0, room);
      process.stderr.write(CLEAR_LINE + drawn);
    } else if (time - this.#printed >= LOG_EVERY_MS) {
      this.#printed = time;
      say(`${this.#label}: ${text}`);
    }
  }

  /** Takes the bar off the screen. A later `update` starts afresh. */
  clear(): void {
    if (drawn) process.stderr.write(CLEAR_LINE);
    drawn = "";
    this.#samples.length = 0;
  }
}
