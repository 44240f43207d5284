// `npm run bench:growth`: the gateway alone, at 20,000 blocks and at ten times as many.
import { readdirSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { Cleanup } from "../../packages/cli/src/cleanup.ts";
import { waitForBlock } from "../../packages/cli/src/gateway/health.ts";
import { Replay } from "../../packages/cli/src/replay/replay.ts";
import { serveReplay } from "../../packages/cli/src/replay/server.ts";
import { peakMemory } from "./heap.ts";
import { benchChain, hardware, printTable, seconds, serve } from "./setup.ts";
import { keysOf, workloads } from "./workloads.ts";
import { FOLDER, type HttpRequest, Load, measure, pin, type Throughput } from "./wrk.ts";

const STEP = 20_000;
const MAX_FALL = 0.2;

const { values: flags } = parseArgs({
  options: { seconds: { type: "string", default: "4" }, blocks: { type: "string", default: "200000" } },
});
const [duration, blocks] = [Number(flags.seconds), Number(flags.blocks)];
const data = join(FOLDER, "growth");
const heaps: (string | number)[][] = [];

async function withAnswerSizes(
  url: string,
  requests: readonly HttpRequest[],
): Promise<(HttpRequest & { size: number })[]> {
  const sizes = new Map<string, number>();
  const headers = { "content-type": "application/grpc-web+proto" };
  for (const { path, body } of requests) {
    if (!sizes.has(String(body)))
      sizes.set(String(body), (await (await fetch(url + path, { method: "POST", headers, body })).bytes()).length);
  }
  return requests.map((request) => ({ ...request, size: sizes.get(String(request.body)) ?? 0 }));
}

const nearest = <Item extends { size: number }>(items: readonly Item[], size: number): Item =>
  items.reduce((best, item) => (Math.abs(item.size - size) < Math.abs(best.size - size) ? item : best));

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
  // Accounts grow with the chain, so on the long one each request is swapped for one whose answer is as large as its was.
  let accountSizes: number[] | undefined;
  const stages: { startUp: number; d1: number; r2: number; results: Throughput[] }[] = [];
  rmSync(data, { recursive: true, force: true });

  for (const length of [STEP, blocks]) {
    const loads = workloads(keys, length - 1, STEP - 1);
    const watched = async (name: string, action: (url: string) => Promise<void>) =>
      heaps.push([`${name} ${length} blocks`, ...(await peakMemory({ upstream, data }, action))]);
    await watched("Catching up to", async (url) => {
      await waitForBlock(url, replay.tip);
      while (replay.tip < length - 1) {
        const count = Math.min(STEP - ((replay.tip + 1) % STEP), length - 1 - replay.tip);
        rates.push(count / (await seconds(() => waitForBlock(url, replay.release(count)))));
        console.error(`block ${replay.tip}…`);
      }
    });
    await watched("Serving", async (url) => {
      for (const { requests } of loads) await new Load(url, requests).run(2);
    });

    const start = performance.now();
    const gateway = cleanup.add(await serve(upstream, data));
    await waitForBlock(gateway.url, length - 1);
    const startUp = (performance.now() - start) / 1000;
    const accounts = loads[loads.length - 1];
    const candidates = workloads(keysOf(chain.slice(0, length)), length - 1)[loads.length - 1].requests;
    const sized = await withAnswerSizes(gateway.url, candidates);
    accountSizes ??= sized.map(({ size }) => size);
    accounts.requests = accountSizes.map((wanted) => nearest(sized, wanted));
    pin(gateway.pid);
    const results: Throughput[] = [];
    for (const { requests } of loads) results.push(...(await measure([gateway.url], requests, duration)));
    await gateway.close();
    stages.push({ startUp, d1: megabytes("d1"), r2: megabytes("r2"), results });
  }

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
