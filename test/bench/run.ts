// `npm run bench`: the gateway against the real node, core for core. docs/performance.md has the method.
import { writeFileSync } from "node:fs";
import { parseArgs } from "node:util";
import { launchGateway } from "#local/gateway";
import { Cleanup } from "#system";
import { chart, type Ratio } from "./chart.ts";
import { benchClient } from "./client.ts";
import { benchHash } from "./hash.ts";
import { benchRangeProofs, PROVEN_BLOCKS } from "./range-proofs.ts";
import { COMPARED, type Servers, startServers } from "./servers.ts";
import { benchChain, EMPTY_WORKER, hardware, printTable } from "./setup.ts";
import { latencyAt } from "./steady.ts";
import { syncTimes } from "./sync-times.ts";
import { keysOf, type Workload, workloads } from "./workloads.ts";
import { Load, measure, pin } from "./wrk.ts";

const STEADY = { perSecond: 1500, seconds: 20 };

const { values: flags } = parseArgs({
  options: {
    seconds: { type: "string", default: "3" },
    // Takes the two servers' stores as the last run left them, and so does not time catching up.
    reuse: { type: "boolean", default: false },
    // A pattern for the names of the workloads, and of the other parts: Latency, Proofs, Client and Slow storage.
    only: { type: "string", default: "" },
    chart: { type: "string" },
  },
});
const duration = Number(flags.seconds);
const isWanted = (name: string) => new RegExp(flags.only, "i").test(name);

async function compareRates({ node, gateway, catchUp }: Servers, all: Workload[]): Promise<Ratio[]> {
  const rows: (string | number)[][] = [];
  const ratios: Ratio[] = [];
  for (const { name, target, requests } of all.filter(({ name }) => isWanted(name))) {
    console.error(`${name}…`);
    const [theirs, ours] = await measure([new Load(node.url, requests), new Load(gateway.url, requests)], duration);
    const ratio = ours.perSecond / theirs.perSecond;
    const rates = [theirs.perSecond, theirs.p99Ms, ours.perSecond, ours.p99Ms];
    const verdict = ratio >= target ? "met" : "MISSED";
    rows.push([name, ours.answerBytes, ...rates, ours.percentFromMemory, ratio, target, verdict]);
    ratios.push({ name, ratio });
  }
  if (catchUp) {
    const ratio = catchUp.gateway / catchUp.node;
    rows.push(["Catching up, in blocks", "", catchUp.node, "", catchUp.gateway, "", "", ratio, "", ""]);
    ratios.push({ name: "Catching up", ratio });
  }
  const rateNames = ["Node/s", "p99, ms", "Gateway/s", "p99, ms"];
  printTable([["Workload", "Answer, bytes", ...rateNames, "From memory, %", "Ratio", "Target", ""], ...rows]);
  return ratios;
}

async function compareLatency({ node, gateway }: Servers, { requests }: Workload): Promise<void> {
  const empty = await launchGateway({ vars: {}, entry: EMPTY_WORKER });
  try {
    await pin(empty.pid);
    const servers = Object.entries({ "The node": node, "The gateway": gateway, "A Worker that does nothing": empty });
    const rates = await measure(
      servers.map(([, { url }]) => new Load(url, requests)),
      duration,
    );
    const rows: (string | number)[][] = [];
    for (const [i, [name, { url }]] of servers.entries()) {
      const { median, p99, longest } = await latencyAt({ url, requests, ...STEADY });
      rows.push([name, median, p99, longest, rates[i].perSecond]);
    }
    printTable([[`At ${STEADY.perSecond} polls a second, ms`, "Median", "p99", "Longest", "Most a second"], ...rows]);
  } finally {
    await empty.close();
  }
}

async function printRangeProofs(url: string): Promise<void> {
  printTable([
    [`Range proofs of ${PROVEN_BLOCKS} blocks`, "Bytes", "A second", "p99, ms"],
    ...Object.entries(await benchRangeProofs(url, duration)).map(([name, { answerBytes, perSecond, p99Ms }]) => [
      name,
      answerBytes,
      perSecond,
      p99Ms,
    ]),
  ]);
}

async function printClient(url: string, tag: number): Promise<void> {
  const client = await benchClient(url, tag);
  const timings = {
    "First sync by tag, from genesis": client.firstSync,
    [`Scan of ${client.scannedBlocks} blocks`]: client.scan,
    "The same scan, verifying only": client.scanVerifying,
  };
  printTable([
    ["Client", "ms", "Requests", "Bytes", "Notes found"],
    ...Object.entries(timings).map(([name, { ms, requests, bytes, notes }]) => [name, ms, requests, bytes, notes]),
  ]);
  const hash = benchHash();
  printTable([
    ["Poseidon2", "µs a permutation"],
    ["Many in a call", hash.batched],
    ["One in a call", hash.single],
  ]);
}

async function printSyncTimes({ node, gateway, data }: Servers, all: Workload[]): Promise<void> {
  // A data folder has one gateway at a time.
  await gateway.close();
  const rows: (string | number)[][] = [];
  for (const workload of all.filter(({ calls }) => calls)) {
    rows.push([workload.name, ...(await syncTimes(node.url, data, workload))]);
  }
  printTable([["A sync on slow storage, ms", "On a new isolate", "Warm, median", "Warm, p90"], ...rows]);
}

console.log(hardware());
const cleanup = new Cleanup();
try {
  const chain = await benchChain(COMPARED.blocks, undefined, COMPARED.rate);
  const keys = keysOf(chain);
  const all = workloads(keys, chain.length - 1);
  const servers = await startServers(chain, flags.reuse, cleanup);
  for (const { pid } of [servers.node, servers.gateway]) await pin(pid);

  const ratios = await compareRates(servers, all);
  if (flags.chart) writeFileSync(flags.chart, chart(ratios));
  if (isWanted("Latency")) await compareLatency(servers, all[0]);
  if (isWanted("Proofs")) await printRangeProofs(servers.gateway.url);
  if (isWanted("Client")) await printClient(servers.gateway.url, keys.tags[keys.tags.length >> 1]);
  if (isWanted("Slow storage")) await printSyncTimes(servers, all);
} finally {
  await cleanup.close();
}
