// `npm run bench`: the gateway against the real node, core for core. docs/performance.md has the method.
import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { Replay, serveReplay } from "#local/replay";
import { downloadPath } from "#protocol/downloads";
import { Cleanup, waitForBlock } from "#system";
import { Dice } from "../reference/dice.ts";
import { type Refnode, startRefnode } from "../reference/refnode.ts";
import type { ChainBlock } from "../support/chains.ts";
import { chart } from "./chart.ts";
import { benchClient } from "./client.ts";
import { benchHash } from "./hash.ts";
import { benchChain, hardware, printTable, seconds, serve } from "./setup.ts";
import { keysOf, workloads } from "./workloads.ts";
import { FOLDER, Load, measure, pin, type Throughput } from "./wrk.ts";

const BLOCKS = 20_000;
const TIP = BLOCKS - 1;
const CATCH_UP_TARGET = 2;
const RANGE = { blocks: 256, target: 50 };

const { values: flags } = parseArgs({
  options: { seconds: { type: "string", default: "5" }, fresh: { type: "boolean" }, chart: { type: "string" } },
});
const duration = Number(flags.seconds);
const verdict = (ratio: number, target: number) => (ratio >= target ? "met" : "MISSED");

/** The node's store is kept between runs, and with it the rate at which the node took the chain in. */
async function startNode(chain: ChainBlock[]): Promise<{ node: Refnode; rate: number; isKept: boolean }> {
  const data = join(FOLDER, "node");
  const record = join(data, "blocks-per-second");
  if (!flags.fresh && existsSync(record)) {
    return { node: await startRefnode(chain, { data }), rate: Number(readFileSync(record, "utf8")), isKept: true };
  }
  rmSync(data, { recursive: true, force: true });
  const node = await startRefnode(chain, { data, head: 0 });
  const rate = TIP / (await seconds(() => node.growTo(TIP)));
  writeFileSync(record, String(rate));
  return { node, rate, isKept: false };
}

const cleanup = new Cleanup();
try {
  console.log(hardware());
  const hash = benchHash();
  const chain = await benchChain(BLOCKS);
  const { node, rate: nodeRate, isKept } = await startNode(chain);
  cleanup.add(node);

  const data = join(FOLDER, "gateway");
  rmSync(data, { recursive: true, force: true });
  const replay = new Replay(chain, { tip: 0 });
  const gateway = cleanup.add(await serve(cleanup.add(await serveReplay(replay)).url, data));
  const { genesis } = await waitForBlock(gateway.url, 0);
  const rate = TIP / (await seconds(() => waitForBlock(gateway.url, replay.release(TIP))));

  pin(node.pid);
  pin(gateway.pid);
  const keys = keysOf(chain);
  const results: { name: string; target: number; theirs: Throughput; ours: Throughput }[] = [];
  for (const { name, target, requests } of workloads(keys, TIP)) {
    console.error(`${name}…`);
    const [theirs, ours] = await measure([new Load(node.url, requests), new Load(gateway.url, requests)], duration);
    results.push({ name, target, theirs, ours });
  }
  const ratios = [
    ...results.map(({ name, target, theirs, ours }) => ({ name, target, ratio: ours.perSecond / theirs.perSecond })),
    { name: "Catching up", target: CATCH_UP_TARGET, ratio: rate / nodeRate },
  ];
  const judged = ratios.map(({ ratio, target }) => [ratio, target, verdict(ratio, target)]);
  printTable([
    ["Workload", "Answer, bytes", "Node/s", "p99, ms", "Gateway/s", "p99, ms", "Ratio", "Target", ""],
    ...results.map(({ name, theirs, ours }, i) => [
      name,
      ours.answerBytes,
      theirs.perSecond,
      theirs.p99Ms,
      ours.perSecond,
      ours.p99Ms,
      ...judged[i],
    ]),
    [
      `Catching up, blocks${isKept ? " (the node's rate is from the run that built its store)" : ""}`,
      "",
      nodeRate,
      "",
      rate,
      "",
      ...judged[results.length],
    ],
  ]);
  if (flags.chart) writeFileSync(flags.chart, chart(ratios));

  // No cold URL comes twice in a run. The cached ones are 64, asked over and over.
  const dice = new Dice(2);
  const rangeProof = () => {
    const from = dice.below(TIP - RANGE.blocks);
    const to = from + RANGE.blocks - 1;
    return downloadPath(genesis, { kind: "range", from, to, leaves: to + 1 + dice.below(TIP - to) });
  };
  const paths = [...new Set(Array.from({ length: 300_000 }, rangeProof))].map((path) => ({ path }));
  const oneByOne =
    (results.find(({ name }) => name.startsWith("Header"))?.theirs.perSecond ?? Number.NaN) / RANGE.blocks;
  const [cold] = await measure([new Load(gateway.url, paths)], duration);
  const [cached] = await measure([new Load(gateway.url, paths.slice(-64))], duration);
  printTable([
    ["256 blocks, proven", "Bytes", "A second", "p99, ms", "Ratio", "Target", ""],
    ["From the node, header by header", "", oneByOne, "", "", "", ""],
    ...Object.entries({ cold, cached }).map(([name, { answerBytes, perSecond, p99Ms }]) => {
      const ratio = perSecond / oneByOne;
      return [
        `One range proof, ${name}`,
        answerBytes,
        perSecond,
        p99Ms,
        ratio,
        RANGE.target,
        verdict(ratio, RANGE.target),
      ];
    }),
  ]);

  const client = await benchClient(gateway.url, keys.tags[keys.tags.length >> 1]);
  const timings = {
    "First sync by tag, from genesis": client.firstSync,
    [`Scan of ${client.scannedBlocks} blocks`]: client.scan,
    "The same scan, verifying only": client.scanVerifying,
  };
  printTable([
    ["Client", "ms", "Requests", "Bytes", "Notes found"],
    ...Object.entries(timings).map(([name, { ms, requests, bytes, notes }]) => [name, ms, requests, bytes, notes]),
  ]);
  printTable([
    ["Poseidon2", "µs a permutation"],
    ["Many in a call", hash.batched],
    ["One in a call", hash.single],
  ]);
} finally {
  await cleanup.close();
}
