// `npm run bench:growth`: the gateway alone, at 20,000 blocks and at ten times as many.
import { readdirSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { Cleanup } from "../../packages/cli/src/cleanup.ts";
import { waitForBlock } from "../../packages/cli/src/gateway/health.ts";
import { launchGateway } from "../../packages/cli/src/gateway/launch.ts";
import { Replay } from "../../packages/cli/src/replay/replay.ts";
import { serveReplay } from "../../packages/cli/src/replay/server.ts";
import { freeUrl } from "../reference/programs.ts";
import { HeapWatch } from "./heap.ts";
import { benchChain, hardware, printTable, seconds, serve } from "./setup.ts";
import { airdropPages, keysOf, workloads } from "./workloads.ts";
import { FOLDER, Load, measure, pin, type Throughput } from "./wrk.ts";

const STEP = 20_000;
const MAX_FALL = 0.2;

const { values: flags } = parseArgs({
  options: { seconds: { type: "string", default: "4" }, blocks: { type: "string", default: "200000" } },
});
const [duration, blocks] = [Number(flags.seconds), Number(flags.blocks)];
const data = join(FOLDER, "growth");
const heaps: (string | number)[][] = [];

/** Runs `action` on a gateway whose heap is watched. */
async function watched(name: string, upstream: string, action: (url: string) => Promise<unknown>): Promise<void> {
  const inspectorPort = Number((await freeUrl()).port);
  const gateway = await launchGateway({ vars: { UPSTREAMS: upstream }, data, inspectorPort });
  try {
    const heap = await HeapWatch.start(inspectorPort);
    await action(gateway.url);
    const { heapBytes, bufferBytes } = await heap.stop();
    heaps.push([name, heapBytes / 1e6, bufferBytes / 1e6]);
  } finally {
    await gateway.close();
  }
}

function megabytes(service: string): number {
  const files = readdirSync(join(data, service), { recursive: true, withFileTypes: true }).filter((file) =>
    file.isFile(),
  );
  return files.reduce((sum, { parentPath, name }) => sum + statSync(join(parentPath, name)).size, 0) / 1e6;
}

const cleanup = new Cleanup();
try {
  console.log(hardware());
  const chain = await benchChain(blocks);
  const keys = keysOf(chain.slice(0, STEP));
  const replay = new Replay(chain, { tip: 0 });
  const { url: upstream } = cleanup.add(await serveReplay(replay));
  const rates: number[] = [];
  const stages: { startUp: number; d1: number; r2: number; results: Throughput[] }[] = [];
  rmSync(data, { recursive: true, force: true });

  for (const length of [STEP, blocks]) {
    const loads = workloads(keys, length - 1, STEP - 1);
    await watched(`Catching up to ${length} blocks`, upstream, async (url) => {
      await waitForBlock(url, replay.tip);
      while (replay.tip < length - 1) {
        const count = Math.min(STEP - ((replay.tip + 1) % STEP), length - 1 - replay.tip);
        rates.push(count / (await seconds(() => waitForBlock(url, replay.release(count)))));
        console.error(`block ${replay.tip}…`);
      }
    });
    await watched(`Serving ${length} blocks`, upstream, async (url) => {
      for (const { requests } of loads) await new Load(url, requests).run(2);
    });

    const start = performance.now();
    const gateway = cleanup.add(await serve(upstream, data));
    await waitForBlock(gateway.url, length - 1);
    const startUp = (performance.now() - start) / 1000;
    pin(gateway.pid);
    const results: Throughput[] = [];
    for (const { requests } of loads) results.push(...(await measure([gateway.url], requests, duration)));
    await gateway.close();
    stages.push({ startUp, d1: megabytes("d1"), r2: megabytes("r2"), results });
  }

  const huge = await benchChain(600, "huge");
  rmSync(data, { recursive: true, force: true });
  await watched(
    "A huge chain: catching up, then 16 full pages at once",
    cleanup.add(await serveReplay(new Replay(huge))).url,
    async (url) => {
      await waitForBlock(url, huge.length - 1);
      await new Load(url, airdropPages(huge.length - 1)).run(5);
    },
  );

  const [short, long] = stages;
  printTable([
    ["Workload", "Answer, bytes", `At ${STEP}, /s`, "Answer, bytes", `At ${blocks}, /s`, "Ratio", ""],
    ...workloads(keys, STEP - 1).map(({ name }, i) => {
      const [before, after] = [short.results[i], long.results[i]];
      const ratio = after.perSecond / before.perSecond;
      return [
        name,
        before.answerBytes,
        before.perSecond,
        after.answerBytes,
        after.perSecond,
        ratio,
        ratio >= 1 - MAX_FALL ? "met" : "MISSED",
      ];
    }),
  ]);
  printTable([
    ["", `At ${STEP}`, `At ${blocks}`],
    ["Start-up, s", short.startUp, long.startUp],
    ["D1, MB", short.d1, long.d1],
    ["R2, MB", short.r2, long.r2],
  ]);
  printTable([
    ["Catching up to block", ...rates.map((_, i) => (i + 1) * STEP)],
    ["Blocks a second", ...rates],
  ]);
  printTable([["Peak, garbage included", "Heap, MB", "With its buffers, MB"], ...heaps]);
} finally {
  await cleanup.close();
}
