// `npm run bench:slow`: catching up, following and polling on storage with the delays and errors of Cloudflare's.

import { launchGateway } from "#local/gateway";
import { Replay, serveReplay } from "#local/replay";
import { Cleanup } from "#system";
import { median, percentOf } from "../support/statistics.ts";
import { blockDelays, catchUp, pollTimes, tipOf } from "./observe.ts";
import { benchChain, printTable, REAL_SIZE_PROOFS, SLOW_WORKER } from "./setup.ts";

const BLOCKS = 4000;
const LIVE = { blocks: 15, everyMs: 3000 };
const OUTAGE_SECONDS = 8;

const cleanup = new Cleanup();
try {
  const replay = new Replay(await benchChain(BLOCKS + LIVE.blocks), { tip: BLOCKS - 1, proofs: REAL_SIZE_PROOFS });
  const upstream = cleanup.add(await serveReplay(replay)).url;
  const { url } = cleanup.add(await launchGateway({ vars: { UPSTREAMS: upstream }, entry: SLOW_WORKER }));
  const [blockSeconds, proofSeconds] = await catchUp(url, replay.tip);
  const calls: Record<string, number> = await (await fetch(`${url}/bench`)).json();

  const growth = setInterval(() => replay.tip < replay.lastBlock && replay.release(), LIVE.everyMs);
  const [delays, polls] = await Promise.all([
    blockDelays(url, upstream, LIVE.blocks),
    pollTimes(url, replay.tip, (LIVE.blocks * LIVE.everyMs) / 1000),
  ]).finally(() => clearInterval(growth));

  const tip = await tipOf(url);
  await pollTimes(url, tip, 1);
  await fetch(`${url}/bench?outage=${1000 * OUTAGE_SECONDS}`);
  const duringOutage = await pollTimes(url, tip, OUTAGE_SECONDS);

  printTable([
    ["On slow storage", ""],
    ["Catching up, blocks a second", BLOCKS / blockSeconds],
    ["Catching up, proofs a second", BLOCKS / proofSeconds],
    ["Puts, queries and failed calls meanwhile", `${calls.put}, ${calls.query}, ${calls.failed}`],
    ["A new block is served after, median ms", median(delays)],
    ["The same, longest", Math.max(...delays)],
    ["Polls that fail or take over 50 ms, %", percentOf(polls, (ms) => ms === undefined || ms > 50)],
    ["Polls that fail while R2 refuses reads, %", percentOf(duringOutage, (ms) => ms === undefined)],
  ]);
} finally {
  await cleanup.close();
}
