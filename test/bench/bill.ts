// `npm run bench:bill`: a month's bill on Cloudflare, computed. It counts the calls of 100,000 simulated wallets
// against real digests, and prices them with the figures below. docs/performance.md says where each comes from.

import { waitAfter } from "#live/internal";
import { accountFingerprint, digestMatches, encodeDigest } from "#protocol/live";
import { nullifierPrefix } from "#protocol/note";
import { printTable } from "./setup.ts";

const BLOCKS = 864_000;
const DAYS = 30;
const BLOCK_MS = 3000;

/**
 * Workers Paid, December 2026: what the plan includes each month, and the dollars for each unit beyond that. The prices
 * of R2 and of Durable Objects say that a part of a unit is billed whole, and those of Workers and D1 do not.
 */
const PLAN = 5;
const priced =
  (included: number, dollars: number, unit: number, round = (units: number) => units) =>
  (amount: number) =>
    round(Math.max(0, amount - included) / unit) * dollars;
const PRICE = {
  requests: priced(10e6, 0.3, 1e6),
  cpuMs: priced(30e6, 0.02, 1e6),
  r2Writes: priced(1e6, 4.5, 1e6, Math.ceil),
  r2Reads: priced(10e6, 0.36, 1e6, Math.ceil),
  r2Bytes: priced(10e9, 0.015, 1e9, Math.ceil),
  d1Rows: priced(50e6, 1, 1e6),
  d1Bytes: priced(5e9, 0.75, 1e9),
  objectRequests: priced(1e6, 0.15, 1e6, Math.ceil),
  objectGbSeconds: priced(400_000, 12.5, 1e6, Math.ceil),
};
/** A Durable Object that is awake all month, and so is billed for its 128 MB. */
const AWAKE_GB_SECONDS = 0.128 * 86_400 * DAYS;

/** From `npm run bench:live`: the D1 rows written for a transaction, at each rate of transactions a block. */
const ROWS_AT_RATE = [
  [0.6, 37],
  [3, 33.7],
  [30, 32.2],
  [100, 25.1],
  [240, 25.2],
];

type Reads = [checkpoint: number, records: number];

/** From `npm run bench:isolates`: one data centre's reads of R2 in a block that is not empty, by its isolates. */
const READS: Record<number, { listeners: [calls: number, ...Reads][]; polls: Reads }> = {
  6: {
    listeners: [
      [2, 1.4, 1.75],
      [10, 2.6, 3.8],
      [100, 6, 6],
    ],
    polls: [2.8, 1.45],
  },
  60: {
    listeners: [
      [2, 1.55, 1.85],
      [10, 4.2, 6.1],
      [100, 25.5, 37.05],
    ],
    polls: [3.35, 6.85],
  },
};

/** Measured on local workerd. */
const COUNTED = {
  /** What a pool adds: a row for each note's ID, and the copying and deleting of rows when shards move. */
  poolRowsPerTransaction: 10.3,
  d1BytesPerTransaction: 2900,
  r2BytesPerTransaction: 2300,
  /** Nearly all of it is the proof. */
  r2BytesPerBlock: 42_600,
  /** One for the block and one for its proof. Each is also a push. */
  checkpointsPerBlock: 2,
  cpuMsPerCall: 0.12,
  /** The share of its time that a full hub is awake: 0.15 with one push a block, and there are two. */
  hubAwake: 0.3,
  /** A scan took 8,731 requests for 2.2 million quiet blocks, and 1,074 for 933,329 transactions in busy ones. */
  scanRequestsPerBlock: 8731 / 2.2e6,
  scanRequestsPerTransaction: 1074 / 933_329,
};

/** Guesses. Only a deployment can tell. */
const ASSUMED = {
  /** The chain when the first month begins: about what the public networks have. */
  start: { blocks: 2.2e6, transactions: 200_000 },
  isolates: [300, 3000],
  /** Wallets and isolates are spread evenly over these. */
  dataCentres: 50,
  /** An isolate is replaced after ten minutes, and each new one reads the checkpoint from R2. */
  isolateBlocks: 200,
  /** A hundredth of the wallets. Each download is taken to miss the cache, and to cost a read of R2. */
  firstScans: 1000,
  cpuMsPerDownload: 1,
  reconnectionsPerDay: 4,
  /** A wallet polls for each block while it waits to reconnect, which takes 4 seconds on average. */
  blocksWithoutFeed: 4000 / BLOCK_MS,
  /** Each region's last hub is part empty. */
  regions: 6,
  unspentNotes: 3,
};

/** A database of the pool holds about this much, since a shard is split in two at 7 GB. */
const DATABASE_BYTES = 6e9;
const POLLS_PER_BLOCK = 4;
const HUB_LISTENERS = 5000;
const POPULATION = 100_000;
/** The least that is simulated for each rate. Each gives about a dozen matches. */
const TRANSACTIONS = 90;

interface Calls {
  /** Sync calls whose answer is not empty, or that a digest cannot show to be. */
  matched: number;
  /** GetNotesById, GetAccount and the submission, which every wallet makes, whether it polls or listens. */
  other: number;
  /** Blocks whose digest lists the wallet's tag. */
  tagged: number;
}

/**
 * Calls a wallet makes in a block. Each wallet has one public account with Miden's default tag, which is the top 14
 * bits of its ID. Each transaction spends one of a wallet's notes, and pays a public note to another wallet.
 */
function countCalls(rate: number): Calls {
  let seed = 1;
  const random = () => {
    seed = (Math.imul(seed, 1_664_525) + 1_013_904_223) >>> 0;
    return seed;
  };
  const nullifier = () => Uint8Array.from({ length: 32 }, () => random() >>> 24);
  const wallets = Array.from({ length: POPULATION }, () => {
    const accountId = { prefix: BigInt(random()) << 32n, suffix: 0n };
    const fingerprint = accountFingerprint(accountId);
    const notes = Array.from({ length: ASSUMED.unspentNotes }, nullifier);
    const tag = (fingerprint & 0xfffc_0000) >>> 0;
    return { accountId, tag, notes, tags: [tag], accounts: [fingerprint], prefixes: notes.map(nullifierPrefix) };
  });
  const anyWallet = () => wallets[Math.floor((random() / 2 ** 32) * POPULATION)];

  const blocks = Math.ceil(TRANSACTIONS / rate);
  const calls = { matched: 0, other: 0, tagged: 0 };
  for (let block = 0; block < blocks; block++) {
    const senders = Array.from({ length: Math.floor((block + 1) * rate) - Math.floor(block * rate) }, anyWallet);
    if (senders.length === 0) continue;
    const nullifiers = senders.map(({ notes }) => notes[0]);
    const digest = encodeDigest({ notes: senders.map(anyWallet), nullifiers, transactions: senders });
    calls.other += 2 * senders.length;
    for (const { tags, accounts, prefixes } of wallets) {
      const hasNote = Number(digestMatches(digest, "tags", tags));
      calls.other += hasNote;
      calls.tagged += hasNote;
      calls.matched += hasNote + Number(digestMatches(digest, "accounts", accounts));
      calls.matched += Number(digestMatches(digest, "nullifiers", prefixes));
    }
  }
  const [matched, other, tagged] = [calls.matched, calls.other, calls.tagged].map((sum) => sum / POPULATION / blocks);
  return { matched, other, tagged };
}

/**
 * The polls of the note transport that a listener lets through in a block. Their waits start again at each block that
 * lists its tag, and each reconnection is taken to leave a gap, which does the same.
 */
function transportCalls({ tagged }: Calls): number {
  const restarts = tagged + (ASSUMED.reconnectionsPerDay * DAYS) / BLOCKS;
  let callsPerRestart = 0;
  // A call is made if no restart has come before its block.
  for (let block = 0; block < BLOCKS; block += Math.ceil(waitAfter(block * BLOCK_MS) / BLOCK_MS)) {
    callsPerRestart += (1 - restarts) ** block;
  }
  return restarts * callsPerRestart;
}

/** The share of blocks that have a transaction, if transactions arrive independently. */
const busyShare = (rate: number) => 1 - Math.exp(-rate);

interface Traffic {
  rate: number;
  rows: number;
  calls: Calls;
}

/** The blocks and transactions that have come since the start by the middle of a month, the first being 1. */
function grownBy(rate: number, month: number) {
  const blocks = (month - 0.5) * BLOCKS;
  return { blocks, transactions: rate * blocks };
}

/** What following the chain costs. Storage is billed by its mean size over the month. */
function chainBill({ rate, rows }: Traffic, month: number) {
  const grown = grownBy(rate, month);
  const transactions = ASSUMED.start.transactions + grown.transactions;
  const d1Bytes = transactions * COUNTED.d1BytesPerTransaction;
  const blockBytes = (ASSUMED.start.blocks + grown.blocks) * COUNTED.r2BytesPerBlock;
  // A block writes one row to the home, and at most one to each other database.
  const commitRows = 1 + Math.min(Math.floor(d1Bytes / DATABASE_BYTES), rate * rows);
  return {
    "The plan": PLAN,
    "R2 writes": PRICE.r2Writes(BLOCKS * (COUNTED.checkpointsPerBlock + 1 + busyShare(rate))),
    "D1 rows written": PRICE.d1Rows(BLOCKS * (commitRows + rate * (rows + COUNTED.poolRowsPerTransaction))),
    Storage: PRICE.r2Bytes(blockBytes + transactions * COUNTED.r2BytesPerTransaction) + PRICE.d1Bytes(d1Bytes),
  };
}

/** The requests of one scan from genesis. */
function scanRequests(rate: number, month: number): number {
  const { blocks, transactions } = grownBy(rate, month);
  const { scanRequestsPerBlock: perBlock, scanRequestsPerTransaction: perTransaction } = COUNTED;
  return ASSUMED.start.blocks * perBlock + Math.max(blocks * perBlock, transactions * perTransaction);
}

/** For a data centre's `calls` in a block, on the line between the two nearest counts. All are taken to follow a push. */
function listenersReads(isolates: number, calls: number): Reads {
  const counts = [[0, 0, 0], ...READS[isolates].listeners];
  const upper =
    1 +
    Math.min(
      counts.length - 2,
      counts.findLastIndex(([counted]) => counted < calls),
    );
  const [low, high] = [counts[upper - 1], counts[upper]];
  const between = (i: number) => low[i] + ((high[i] - low[i]) * (calls - low[0])) / (high[0] - low[0]);
  return [between(1), between(2)];
}

function walletBill({ rate, calls }: Traffic, month: number, isolates: number, listen: boolean) {
  const { dataCentres } = ASSUMED;
  const listeners = listen ? POPULATION : 0;
  const reconnections = listeners * ASSUMED.reconnectionsPerDay * DAYS;
  const requests =
    POPULATION * BLOCKS * (calls.other + (listen ? calls.matched : POLLS_PER_BLOCK)) +
    reconnections * (1 + ASSUMED.blocksWithoutFeed * POLLS_PER_BLOCK);
  // A forwarded call reads no storage, and Cloudflare does not bill the request that it makes.
  const forwarded = POPULATION * BLOCKS * (listen ? transportCalls(calls) : 1);
  const priceOf = (count: number, downloads = 0) =>
    PRICE.requests(count + downloads) +
    PRICE.cpuMs(count * COUNTED.cpuMsPerCall + downloads * ASSUMED.cpuMsPerDownload);
  const [checkpoints, records] = listen
    ? listenersReads(isolates / dataCentres, requests / BLOCKS / dataCentres)
    : READS[isolates / dataCentres].polls;
  const reads = BLOCKS * (dataCentres * (checkpoints + records * busyShare(rate)) + isolates / ASSUMED.isolateBlocks);
  const downloads = ASSUMED.firstScans * scanRequests(rate, month);
  const withoutScans = priceOf(requests + forwarded) + PRICE.r2Reads(reads);
  const hubs = listen ? Math.floor(listeners / HUB_LISTENERS) + ASSUMED.regions : 0;
  // Twenty incoming messages count as one request, and each listener sends a receipt a minute.
  const receipts = (listeners * 1440 * DAYS) / 20;
  const pushes = BLOCKS * COUNTED.checkpointsPerBlock * (1 + hubs);
  // The follower is always awake. With listeners, the relay is taken to be too.
  const awake = 1 + Number(listen) + hubs * COUNTED.hubAwake;
  return {
    "Requests, and their CPU": priceOf(requests),
    "Polls of the note transport": priceOf(requests + forwarded) - priceOf(requests),
    "R2 reads": PRICE.r2Reads(reads),
    "First scans": priceOf(requests + forwarded, downloads) + PRICE.r2Reads(reads + downloads) - withoutScans,
    "Durable Object requests": PRICE.objectRequests(pushes + receipts + reconnections),
    "Durable Object time": PRICE.objectGbSeconds(awake * AWAKE_GB_SECONDS),
  };
}

const sum = (bill: Record<string, number>) => Object.values(bill).reduce((total, amount) => total + amount, 0);
const rowsOf = (bills: Record<string, number>[]) =>
  Object.keys(bills[0]).map((name) => [name, ...bills.map((bill) => Math.round(bill[name]))]);

const traffic = ROWS_AT_RATE.map(([rate, rows]): Traffic => ({ rate, rows, calls: countCalls(rate) }));
const rates = traffic.map(({ rate }) => rate);
printTable([
  ["Transactions a block", ...rates],
  ["A listener's calls a day", ...traffic.map(({ calls }) => ((calls.matched + calls.other) * BLOCKS) / DAYS)],
  ["And to the note transport", ...traffic.map(({ calls }) => (transportCalls(calls) * BLOCKS) / DAYS)],
]);

const [, mostIsolates] = ASSUMED.isolates;
for (const month of [1, 12]) {
  const totals = (name: string, wallets: (each: Traffic) => Record<string, number>) => [
    name,
    ...traffic.map((each) => Math.round(sum(chainBill(each, month)) + sum(wallets(each)))),
  ];
  printTable([
    [`Month ${month}`, ...rates],
    ...rowsOf(traffic.map((each) => chainBill(each, month))),
    totals("With no wallets", () => ({})),
    ...[true, false].flatMap((listen) =>
      ASSUMED.isolates.map((isolates) =>
        totals(`With wallets that ${listen ? "listen" : "poll"}, on ${isolates} isolates`, (each) =>
          walletBill(each, month, isolates, listen),
        ),
      ),
    ),
  ]);
  printTable([
    [`Month ${month}: what listeners add, on ${mostIsolates} isolates`, ...rates],
    ...rowsOf(traffic.map((each) => walletBill(each, month, mostIsolates, true))),
  ]);
}
