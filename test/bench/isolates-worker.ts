// Data centres of many isolates: a gateway for each isolate, and a host name for each data centre, which gives it entries
// of its own in the real Cache API. A PUT stores a block. A POST of some cases replays those blocks on a virtual clock,
// under load, and gives the reads of R2 in a block.
import { ChainFollower, type PinStorage } from "#follower";
import { createGateway, type Env } from "#gateway";
import { methodPath } from "#protocol/grpc-web";
import { NodeService } from "#protocol/messages";
import { readSettings } from "#shared";
import { pause } from "#store/calls";
import { CHECKPOINT_KEY, decodeCheckpoint } from "#store/format";
import type { Bindings } from "#worker";
import { CLOUDFLARE } from "../support/slow-storage.ts";
import { useVirtualClock } from "./virtual-clock.ts";

export * from "#worker";

interface Case {
  isolates: number;
  /** How many listeners call after each push, each at any isolate. Without it, wallets poll every isolate all the time. */
  callsPerBlock?: number;
}

const BLOCK_MS = 3000;
/** Isolates take a few blocks to learn their rate, and to leave the reading to one of them. */
const WARM_UP = 4;
/** Guesses: a call of the Cache API, the mean time between two polls at one isolate, and the spread of listeners' calls. */
const [CACHE_MS, POLL_GAP_MS, BURST_MS] = [10, 150, 300];

/** The checkpoint of each block. */
const checkpoints: Uint8Array[] = [];

/** Stores the next block. The real follower is never woken, since its timers would run on the virtual clock. */
async function storeBlock(storage: Bindings): Promise<void> {
  const pins: PinStorage = { get: async () => undefined, put: async () => {}, delete: async () => false };
  const settings = readSettings(storage);
  const stop = new AbortController();
  const round = new ChainFollower({ storage, pins, settings, fetch: (request) => fetch(request) }).round(stop.signal);
  for (const next = checkpoints.length; checkpoints.length === next; await pause()) {
    const bytes = await (await storage.BUCKET.get(CHECKPOINT_KEY))?.bytes();
    if (bytes && decodeCheckpoint(bytes).edge?.blockNum === next) checkpoints.push(bytes);
  }
  stop.abort();
  await round;
}

async function count(cases: Case[], bindings: Bindings, context: ExecutionContext): Promise<number[][]> {
  const cache = await caches.open("chain");
  const { instantly, run } = useVirtualClock();
  const whole = async (entry?: Response) => entry && new Response(await entry.bytes(), entry);
  const slowCache = {
    match: (key: string) => pause(CACHE_MS).then(() => instantly(cache.match(key).then(whole))),
    put: (key: string, entry: Response) => pause(CACHE_MS).then(() => instantly(cache.put(key, entry))),
  };
  caches.open = async () => slowCache as unknown as Cache;
  let tip = 0;

  async function load({ isolates, callsPerBlock }: Case, id: number): Promise<number[]> {
    const reads = [0, 0];
    async function get(key: string, options: R2GetOptions) {
      if (tip > WARM_UP) reads[Number(key !== CHECKPOINT_KEY)]++;
      await pause(CLOUDFLARE.ms.get);
      const read = () => instantly(bindings.BUCKET.get(key, options).then((object) => object?.bytes()));
      const [etag, bytes] = [String(tip), key === CHECKPOINT_KEY ? checkpoints[tip] : await read()];
      return { etag, body: null, bytes: async () => bytes };
    }
    // A gateway that has the binding of `ridgeline serve` takes itself for the only isolate.
    const env = { ...bindings, BUCKET: { get }, MACHINE: undefined } as unknown as Env;
    const gateways = Array.from({ length: isolates }, () => createGateway(fetch));
    async function call(isolate: number, method: Parameters<typeof methodPath>[0], message: object) {
      const init = { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(message) };
      const request = new Request(`http://data-centre-${id}.test${methodPath(method)}`, init);
      const response = await gateways[isolate].fetch(request, env, context);
      if (!response.ok) throw new Error(await response.text());
      return response.json<{ blockRange: { blockTo?: number } }>();
    }
    const notes = (isolate: number, block = 0) =>
      call(isolate, NodeService.method.syncNotes, { blockRange: { blockFrom: block, blockTo: block }, noteTags: [1] });
    const poll = async (isolate: number) =>
      notes(isolate, (await call(isolate, NodeService.method.syncChainMmr, {})).blockRange.blockTo);

    // An isolate's first read is of R2 in any case, and the bill counts it apart.
    const work: Promise<unknown>[] = gateways.map(async (_, isolate) => {
      do await poll(isolate).then(() => pause(2 * Math.random() * POLL_GAP_MS));
      while (callsPerBlock === undefined && Date.now() < end);
    });
    for (let block = 1; block < checkpoints.length; block++) {
      for (let listener = 0; listener < (callsPerBlock ?? 0); listener++) {
        const isolate = Math.floor(Math.random() * isolates);
        work.push(pause(block * BLOCK_MS + Math.random() * BURST_MS).then(() => notes(isolate, block)));
      }
    }
    await Promise.all(work);
    return reads.map((total) => total / (checkpoints.length - 1 - WARM_UP));
  }

  const end = Date.now() + checkpoints.length * BLOCK_MS;
  for (const block of checkpoints.keys()) setTimeout(() => (tip = block), block * BLOCK_MS);
  return run(Promise.all(cases.map(load)));
}

export default {
  scheduled() {},
  async fetch(request, bindings, context) {
    if (request.method === "PUT") await storeBlock(bindings);
    if (request.method !== "POST") return new Response();
    return Response.json(await count(await request.json<Case[]>(), bindings, context));
  },
} satisfies ExportedHandler<Bindings>;
