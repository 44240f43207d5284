// How long a wallet waits for each kind of sync, with its calls one after another, on storage as slow as Cloudflare's.
import { launchGateway } from "#local/gateway";
import { median, percentile } from "../support/statistics.ts";
import { SLOW_WORKER } from "./setup.ts";
import type { Workload } from "./workloads.ts";
import type { HttpRequest } from "./wrk.ts";

/** The wallets that an isolate has served before it counts as warm, and how many of them sync at once. */
const EARLIER = { wallets: 320, atOnce: 16 };
/** Those that are timed come after them, one at a time. */
const TIMED_WALLETS = 30;

async function sync(url: string, calls: readonly HttpRequest[]): Promise<number> {
  const start = performance.now();
  for (const { path, body } of calls) {
    const headers = { "content-type": "application/grpc-web+proto" };
    const response = await fetch(url + path, { method: "POST", headers, body });
    await response.bytes();
    if (response.headers.has("grpc-status")) throw new Error(`${path}: ${response.headers.get("grpc-message")}`);
  }
  return performance.now() - start;
}

/** In milliseconds: the first wallet of a new isolate, then the median and the 90th percentile on a warm one. */
export async function syncTimes(upstream: string, data: string, { requests, calls = 1 }: Workload): Promise<number[]> {
  const gateway = await launchGateway({ vars: { UPSTREAMS: upstream }, data, entry: SLOW_WORKER });
  try {
    let at = 0;
    const nextWallet = () => {
      at += calls;
      return sync(gateway.url, requests.slice(at - calls, at));
    };
    const first = await nextWallet();
    for (let done = 0; done < EARLIER.wallets; done += EARLIER.atOnce) {
      await Promise.all(Array.from({ length: EARLIER.atOnce }, nextWallet));
    }
    const times: number[] = [];
    while (times.length < TIMED_WALLETS) times.push(await nextWallet());
    return [first, median(times), percentile(times, 90)];
  } finally {
    await gateway.close();
  }
}
