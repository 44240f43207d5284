// `npm run bench:growth`: the gateway alone, at 20,000 blocks and at ten times as many.
import { cpSync, readdirSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { Replay, serveReplay } from "#local/replay";
import { Cleanup, waitForBlock } from "#system";
import { peakMemory } from "./heap.ts";
import { benchChain, hardware, printTable, seconds, serve } from "./setup.ts";
import { keysOf, workloads } from "./workloads.ts";
import { FOLDER, type HttpRequest, Load, measure, pin } from "./wrk.ts";

const [SHORT, LONG] = [20_000, 200_000];
const MAX_FALL = 0.2;

// With --reuse it measures the two folders that an earlier run filled.
const { values: flags } = parseArgs({
  options: { seconds: { type: "string", default: "3" }, reuse: { type: "boolean" } },
});
const chain = await benchChain(LONG);
const keys = keysOf(chain.slice(0, SHORT));
const folderOf = (length: number) => join(FOLDER, `growth-${length}`);
const cleanup = new Cleanup();

/** Takes the chain in, and keeps a copy of the folder at the short length. */
async function grow(): Promise<void> {
  const replay = new Replay(chain, { tip: 0 });
  const target = { upstream: cleanup.add(await serveReplay(replay)).url, data: folderOf(LONG) };
  const rates: number[] = [];
  const peaks: (string | number)[][] = [];
  for (const length of [SHORT, LONG]) rmSync(folderOf(length), { recursive: true, force: true });

  for (const length of [SHORT, LONG]) {
    const catchingUp = await peakMemory(target, async (url) => {
      await waitForBlock(url, replay.tip);
      while (replay.tip < length - 1) {
        const count = SHORT - ((replay.tip + 1) % SHORT);
        rates.push(count / (await seconds(() => waitForBlock(url, replay.release(count)))));
        console.error(`block ${replay.tip}…`);
      }
    });
    const serving = await peakMemory(target, async (url) => {
      for (const { requests } of workloads(keys, length - 1, SHORT - 1)) await new Load(url, requests).run(2);
    });
    peaks.push([`Catching up to ${length} blocks`, ...catchingUp], [`Serving ${length} blocks`, ...serving]);
    if (length === SHORT) cpSync(target.data, folderOf(SHORT), { recursive: true });
  }
  printTable([
    ["Catching up to block", ...rates.map((_, i) => (i + 1) * SHORT)],
    ["Blocks a second", ...rates],
  ]);
  printTable([["Peak, garbage included", "Heap, MB", "With its buffers, MB"], ...peaks]);
}

async function start(length: number) {
  const upstream = cleanup.add(await serveReplay(new Replay(chain, { tip: length - 1 })));
  const startedAt = performance.now();
  const { url, pid } = cleanup.add(await serve(upstream.url, folderOf(length)));
  await waitForBlock(url, length - 1);
  const startUp = (performance.now() - startedAt) / 1000;
  pin(pid);
  return { url, startUp, loads: workloads(keys, length - 1, SHORT - 1) };
}

async function withAnswerSizes(
  url: string,
  requests: readonly HttpRequest[],
): Promise<(HttpRequest & { size: number })[]> {
  const sizes = new Map<string, number>();
  const headers = { "content-type": "application/grpc-web+proto" };
  for (const { path, body } of requests) {
    if (sizes.has(String(body))) continue;
    sizes.set(String(body), (await (await fetch(url + path, { method: "POST", headers, body })).bytes()).length);
  }
  return requests.map((request) => ({ ...request, size: sizes.get(String(request.body)) ?? 0 }));
}

function megabytes(length: number, service: string): number {
  const entries = readdirSync(join(folderOf(length), service), { recursive: true, withFileTypes: true });
  return (
    entries.reduce((sum, file) => sum + (file.isFile() ? statSync(join(file.parentPath, file.name)).size : 0), 0) / 1e6
  );
}

try {
  console.log(hardware());
  if (!flags.reuse) await grow();
  const [short, long] = [await start(SHORT), await start(LONG)];

  // Accounts grow with the chain, so on the long one each request is swapped for one whose answer is as large.
  const last = short.loads.length - 1;
  const candidates = await withAnswerSizes(long.url, workloads(keysOf(chain), LONG - 1)[last].requests);
  long.loads[last].requests = (await withAnswerSizes(short.url, short.loads[last].requests)).map(({ size }) =>
    candidates.reduce((best, other) => (Math.abs(other.size - size) < Math.abs(best.size - size) ? other : best)),
  );

  const rows: (string | number)[][] = [];
  for (const [i, { name }] of short.loads.entries()) {
    const loads = [short, long].map(({ url, loads }) => new Load(url, loads[i].requests));
    const [before, after] = await measure(loads, Number(flags.seconds));
    const ratio = after.perSecond / before.perSecond;
    const verdict = ratio >= 1 - MAX_FALL ? "met" : "MISSED";
    rows.push([name, before.answerBytes, before.perSecond, after.answerBytes, after.perSecond, ratio, verdict]);
  }
  printTable([
    ["Workload", "Answer, bytes", `At ${SHORT}, /s`, "Answer, bytes", `At ${LONG}, /s`, "Ratio", ""],
    ...rows,
  ]);
  printTable([
    ["", `At ${SHORT}`, `At ${LONG}`],
    ["Start-up, s", short.startUp, long.startUp],
    ...["d1", "r2"].map((service) => [
      `${service.toUpperCase()}, MB`,
      megabytes(SHORT, service),
      megabytes(LONG, service),
    ]),
  ]);
} finally {
  await cleanup.close();
}
