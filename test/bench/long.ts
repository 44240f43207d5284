// `npm run bench:long`: the gateway alone, on a chain as long as Miden's public ones. The node would need hours
// to take it in.
import { readdirSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { launchGateway } from "#local/gateway";
import { Replay, serveReplay } from "#local/replay";
import { Cleanup, waitForBlock } from "#system";
import { run } from "../support/processes.ts";
import { benchChain, hardware, printTable, seconds } from "./setup.ts";
import { keysOf, workloads } from "./workloads.ts";
import { FOLDER, Load, measure, pin } from "./wrk.ts";

const TRANSACTIONS_PER_BLOCK = 0.2;

const { values: flags } = parseArgs({
  options: {
    blocks: { type: "string", default: "2200000" },
    seconds: { type: "string", default: "3" },
    // Takes the data folder as the last run left it, and so does not time catching up.
    reuse: { type: "boolean", default: false },
  },
});
const length = Number(flags.blocks);
const data = join(FOLDER, `gateway-${length}-${TRANSACTIONS_PER_BLOCK}`);

const gigabytesIn = (folder: string) =>
  readdirSync(join(data, folder), { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .reduce((sum, { parentPath, name }) => sum + statSync(join(parentPath, name)).size, 0) / 1e9;

console.log(hardware());
const chain = await benchChain(length, undefined, TRANSACTIONS_PER_BLOCK);
const keys = keysOf(chain);
const cleanup = new Cleanup();
try {
  if (!flags.reuse) rmSync(data, { recursive: true, force: true });
  const upstream = cleanup.add(await serveReplay(new Replay(chain)));
  const { url, pid } = cleanup.add(await launchGateway({ vars: { UPSTREAMS: upstream.url }, data }));
  const catchUp = await seconds(() => waitForBlock(url, length - 1));
  const pace = flags.reuse ? ["", ""] : [catchUp / 60, length / catchUp];
  printTable([
    ["Catching up, minutes", "Blocks a second", "D1, GB", "R2, GB"],
    [...pace, gigabytesIn("d1"), gigabytesIn("r2")],
  ]);

  const scanner = [process.execPath, join(import.meta.dirname, "first-scan.ts"), url, String(keys.tags[0])];
  const scan: Record<string, number> = JSON.parse((await run(scanner)).stdout);
  printTable([Object.keys(scan), Object.values(scan)]);

  await pin(pid);
  const rows: (string | number)[][] = [];
  for (const { name, requests } of workloads(keys, length - 1)) {
    const [ours] = await measure([new Load(url, requests)], Number(flags.seconds));
    rows.push([name, ours.answerBytes, ours.perSecond, ours.p99Ms, ours.percentFromMemory]);
  }
  printTable([["Workload", "Answer, bytes", "Gateway/s", "p99, ms", "From memory, %"], ...rows]);
} finally {
  await cleanup.close();
}
