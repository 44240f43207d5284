// `npm run bench:live`: the rows that D1 bills for a transaction when blocks come one at a time, at each rate of the
// bill, and what a pool of databases adds to them.

import { fileURLToPath } from "node:url";
import { launchGateway, NO_DELAYS } from "#local/gateway";
import { Replay, serveReplay } from "#local/replay";
import { Cleanup, waitForBlock } from "#system";
import type { ChainBlock } from "../support/chains.ts";
import { benchChain, printTable } from "./setup.ts";

const RATES = [0.6, 3, 30, 100, 240];
/** A state row is deleted 160 blocks after it is replaced. Until then, the deletions are those of the catch-up. */
const WARM_UP_BLOCKS = 170;
/** Each rate has this many behind it, since the account tree grows deeper with them, and each level is a row. */
const EARLIER_TRANSACTIONS = 12_000;
/** At least this many of each are counted. */
const COUNTED = { transactions: 1000, blocks: 32 };
/** Enough to split each shard of a small pool more than once. */
const POOL = { blocks: 8000, rate: 5, megabytes: 16 };

type Counts = Record<"rows" | "transactions" | "objectBytes" | "d1Bytes" | "shards", number>;

/** Catches up to `start`, then takes one block at a time, and gives the counts at each of `stops`. */
async function follow(chain: ChainBlock[], start: number, stops: number[], megabytes = 10_000): Promise<Counts[]> {
  const cleanup = new Cleanup();
  try {
    const replay = new Replay(chain, { tip: start });
    const upstream = cleanup.add(await serveReplay(replay));
    const vars = { ...NO_DELAYS, UPSTREAMS: upstream.url, DATABASE_SIZE_MB: String(megabytes) };
    const entry = fileURLToPath(new URL("./counting-worker.ts", import.meta.url));
    const { url } = cleanup.add(await launchGateway({ vars, entry }));
    await waitForBlock(url, start);
    const counts: Counts[] = [];
    for (const stop of stops) {
      while (replay.tip < stop) await waitForBlock(url, replay.release());
      counts.push(await (await fetch(`${url}/bench`)).json());
    }
    return counts;
  } finally {
    await cleanup.close();
  }
}

const rows: (string | number)[][] = [];
for (const rate of RATES) {
  const start = Math.max(0, Math.ceil(EARLIER_TRANSACTIONS / rate) - WARM_UP_BLOCKS);
  const first = start + WARM_UP_BLOCKS;
  const blocks = Math.max(COUNTED.blocks, Math.ceil(COUNTED.transactions / rate));
  const [before, after] = await follow(await benchChain(first + blocks + 1, undefined, rate), start, [
    first,
    first + blocks,
  ]);
  const transactions = after.transactions - before.transactions;
  // Every block has one row, its commit, whatever it holds.
  const written = after.rows - before.rows - blocks;
  rows.push([
    rate,
    blocks,
    transactions,
    written / transactions,
    (after.objectBytes - before.objectBytes) / transactions,
  ]);
}
printTable([["Transactions a block", "Blocks", "Transactions", "Rows for each", "Bytes of R2 for each"], ...rows]);

// Both catch up, so the row that each batch writes to each database is too rare to count.
const chain = await benchChain(POOL.blocks, undefined, POOL.rate);
const tip = POOL.blocks - 1;
const [[one], [pool]] = [await follow(chain, tip, [tip]), await follow(chain, tip, [tip], POOL.megabytes)];
const line = ({ shards, rows, d1Bytes, transactions }: Counts) => [shards, rows / transactions, d1Bytes / transactions];
printTable([
  [`Catching up on ${one.transactions} transactions`, "Shards", "Rows for each", "Bytes of D1 for each"],
  ["One database", ...line(one)],
  ["A pool, whose shards move", ...line(pool)],
]);
