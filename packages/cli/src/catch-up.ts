// What `serve` tells the person at the terminal while it runs.
import { setTimeout as sleep } from "node:timers/promises";
import type { LogEntry } from "#local/gateway";
import { DISK_FULL, type Metadata, readHealth } from "#system";
import { formatCount, Progress, say } from "./terminal.ts";

const BEHIND_POLL_MS = 250;
const LEVEL_POLL_MS = 2000;
/** A lag of this many blocks is a catch-up rather than the ordinary trailing of a live chain. */
const CATCH_UP_LAG = 20;
const REPEAT_AFTER_MS = 60_000;
const MAX_REMEMBERED = 100;

/** Shows each catch-up as progress, until `signal` aborts. */
export async function watchCatchUp(url: string, headers: Metadata, signal: AbortSignal): Promise<void> {
  const progress = new Progress("Catching up");
  let behind = true;
  // A data folder holds the last report of the run before, and a full disk keeps the last one that fitted.
  let staleUntil = performance.timeOrigin;
  while (!signal.aborted) {
    // A poll fails while miniflare restarts a crashed workerd.
    const health = await readHealth(url, headers, signal).catch(() => undefined);
    const { blockNum = 0, upstreamBlockNum = 0 } = health ?? {};
    if (health?.fault?.message === DISK_FULL) staleUntil = Date.now();
    if (!health || health.fault || (health.reportedAt ?? 0) < staleUntil) {
      progress.clear();
      behind = true;
    } else if (upstreamBlockNum - blockNum >= CATCH_UP_LAG) {
      progress.update(blockNum, upstreamBlockNum);
      behind = true;
    } else if (behind && health.ok && blockNum >= upstreamBlockNum) {
      progress.clear();
      say(`Caught up at block ${formatCount(blockNum)}.`);
      behind = false;
    }
    await sleep(behind && !health?.fault ? BEHIND_POLL_MS : LEVEL_POLL_MS, undefined, { signal }).catch(() => {});
  }
  progress.clear();
}

/**
 * Prints the Worker's warnings and errors, each once a minute at most, since retries repeat themselves. It leaves out
 * the pinning of a `recorded` chain, which is no risk, and an `outage` that the command has reported in its own words.
 */
export function warningPrinter(known: { recorded: boolean; outage: boolean }): (entry: LogEntry) => void {
  const printedAt = new Map<string, number>();
  let { outage } = known;
  return ({ level, message, event, kind }) => {
    if (event === "recovered") outage = false;
    if (level !== "warn" && level !== "error") return;
    if ((outage && kind === "upstream") || (known.recorded && event === "genesis-pinned")) return;
    if (Date.now() - (printedAt.get(message) ?? 0) < REPEAT_AFTER_MS) return;
    if (printedAt.size >= MAX_REMEMBERED) printedAt.clear();
    printedAt.set(message, Date.now());
    say(`${level === "warn" ? "Warning" : "Error"}: ${message}`);
  };
}
