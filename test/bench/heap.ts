import { setTimeout as sleep } from "node:timers/promises";
import { type LaunchOptions, launchGateway } from "#local/gateway";
import { freeUrl } from "../reference/programs.ts";
import { Inspector } from "./inspector.ts";

const SAMPLE_MS = 50;

interface Usage {
  usedSize: number;
  backingStorageSize: number;
}

export interface MemoryOptions extends Pick<LaunchOptions, "data" | "entry"> {
  upstream: string;
  /** Removes the garbage before each sample. Local workerd has no memory limit, and so lets it pile up. */
  collect?: boolean;
  /** Caps V8's old generation, in MiB. workerd dies if what is live ever passes it, even between two samples. */
  heapCap?: number;
}

/**
 * Runs `action` on a new gateway, and gives the most that its isolate, the follower included, was seen to hold, in MB:
 * the heap, and the heap with its array buffers. It can be asked only between tasks.
 */
export async function peakMemory(
  { upstream, collect = false, heapCap, ...options }: MemoryOptions,
  action: (url: string) => Promise<unknown>,
): Promise<[heap: number, withBuffers: number]> {
  const inspectorPort = Number((await freeUrl()).port);
  process.env.MINIFLARE_WORKERD_V8_FLAGS = heapCap ? `--max-old-space-size=${heapCap}` : "";
  const gateway = await launchGateway({ ...options, vars: { UPSTREAMS: upstream }, inspectorPort });
  const inspector = await Inspector.connect(inspectorPort);
  let [heap, withBuffers, isDone] = [0, 0, false];
  async function sample(): Promise<void> {
    while (!isDone) {
      const start = performance.now();
      if (collect) await inspector.send("HeapProfiler.collectGarbage");
      const { usedSize, backingStorageSize } = await inspector.send<Usage>("Runtime.getHeapUsage");
      heap = Math.max(heap, usedSize);
      withBuffers = Math.max(withBuffers, usedSize + backingStorageSize);
      // A collection stops the isolate, which must have most of the time for its work.
      await sleep(Math.max(SAMPLE_MS, 2 * (performance.now() - start)));
    }
  }
  try {
    await Promise.all([sample(), action(gateway.url).finally(() => (isDone = true))]);
    return [heap / 1e6, withBuffers / 1e6];
  } finally {
    inspector.close();
    await gateway.close();
  }
}
