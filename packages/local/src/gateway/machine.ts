// Two failures look alike to the Worker, and only this process can name them: a full disk, which also keeps the
// follower from writing its report, and an upstream without HTTP/1.1. The Worker asks through its MACHINE binding.

import { statfsSync } from "node:fs";
import { DISK_FULL, HTTP2_ONLY, isHttp2Only } from "#system";

/** Less room than this is too little for one batch of blocks. */
const MIN_FREE_BYTES = 4e6;
/** Anyone may ask for `/healthz`, so an upstream is not probed more often than this. */
const PROBE_EVERY_MS = 10_000;

export function isDiskFull(folder: string): boolean {
  try {
    const { blocks, bavail, bsize } = statfsSync(folder);
    // Some network file systems report no size at all.
    return blocks > 0 && bavail * bsize < MIN_FREE_BYTES;
  } catch {
    return false;
  }
}

/** Gives the fault that this machine can see, if any. `unreachable` is the position of an upstream that has failed. */
export function diagnoser(folder: string, upstreams: string[]) {
  const probes = new Map<string, Promise<boolean>>();
  return async (unreachable: number): Promise<{ kind: string; message: string } | undefined> => {
    if (isDiskFull(folder)) return { kind: "storage", message: DISK_FULL };
    const url = upstreams[unreachable];
    if (!url) return undefined;
    if (!probes.has(url)) {
      probes.set(url, isHttp2Only(url));
      setTimeout(() => probes.delete(url), PROBE_EVERY_MS);
    }
    return (await probes.get(url))
      ? { kind: "upstream", message: `upstream ${unreachable + 1}: ${HTTP2_ONLY}` }
      : undefined;
  };
}
