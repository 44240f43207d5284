// npm runs a script as `sh -c SCRIPT`, and passes a signal on to that shell alone. Debian's sh, for one, then dies and
// leaves its child running. A script cannot open with `exec` instead, because Windows has no such word.

import { readFileSync } from "node:fs";

const POLL_MS = 200;
/** A script that is one of our commands, in the foreground. One that ends in `&` is meant to outlive its shell. */
const OUR_SCRIPT = /^(.*&& *)?(ridgeline|node (packages\/cli\/src\/bin|scripts\/dev)\.ts)( [^&]*)?$/;

/** Calls `stop` once the shell that npm or npx started this process in has gone. */
export function whenLauncherEnds(stop: () => void): void {
  if (!OUR_SCRIPT.test(process.env.npm_lifecycle_script ?? "")) return;
  const parent = process.ppid;
  const wasOrphan = parent === 1 && !mayBeLauncher(parent);
  const timer = setInterval(() => {
    if (process.ppid === parent && !wasOrphan) return;
    clearInterval(timer);
    stop();
  }, POLL_MS).unref();
}

/** Process 1 adopts orphans, and the shell may have died while this one loaded. But in a container it can be npm. */
function mayBeLauncher(pid: number): boolean {
  try {
    return /^\S*\b(npm|npx|pnpm|yarn|node|bun)\b/.test(readFileSync(`/proc/${pid}/cmdline`, "utf8").split("\0")[0]);
  } catch {
    return false;
  }
}
