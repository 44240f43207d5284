// `npm run bench:memory [PATTERN]`: what the Worker holds at its busiest. It runs on slow storage, where work overlaps
// as it does on Cloudflare, and with its heap capped. PATTERN picks rows by name.

import { type Entry, Forge, privateAccount } from "#forge";
import { type ChainBlock, Replay, serveReplay } from "#local/replay";
import { waitForBlock } from "#system";
import { alice, entries, MAP } from "../faults/story.ts";
import { times } from "../reference/dice.ts";
import { peakMemory } from "./heap.ts";
import { catchUp } from "./observe.ts";
import { COMPARED, GATEWAY_FOLDER } from "./servers.ts";
import { benchChain, printTable, REAL_SIZE_PROOFS, SLOW_WORKER } from "./setup.ts";
import { airdropPages, keysOf, workloads } from "./workloads.ts";
import { Load } from "./wrk.ts";

/** It leaves a quarter of Cloudflare's 128 MB to buffers and WebAssembly. */
const HEAP_CAP_MIB = 92;
/** A map entry takes 74 bytes of a block. These fill the 4 MiB of a node's message, and the default MAX_BLOCK_MB. */
const ENTRIES = { block: 56_000, genesis: 80_000 };

const writing = (map: Entry[]) => ({ transactions: [{ account: alice, slots: { [MAP]: { map } } }] });
const withMap = (count: number) =>
  new Forge({ accounts: [{ account: alice, slots: { [MAP]: { map: entries(count, 1) } } }] });

const CHAINS: Record<string, () => Promise<ChainBlock[]> | readonly ChainBlock[]> = {
  "4,000 blocks of 0.6 transactions": () => benchChain(4000),
  "200 blocks of 100 transactions": () => benchChain(200, undefined, 100),
  "Blocks of up to 5,000 notes, then 16 callers of 4 MiB pages": () => benchChain(600, "huge"),
  "A 4 MiB block of notes"() {
    const chain = new Forge();
    const notes = times(240, (tag) => ({ tag, public: false }));
    chain.block({ batches: times(64, () => [{ account: privateAccount("bob"), notes }]) });
    return chain.blocks;
  },
  "A genesis of 6 MB, all one map": () => withMap(ENTRIES.genesis).blocks,
  "A 4 MiB block of writes scattered over that map"() {
    const chain = withMap(ENTRIES.genesis);
    chain.block(writing(entries(ENTRIES.block, 2, ENTRIES.genesis - ENTRIES.block / 2)));
    return chain.blocks;
  },
};

const rows: (string | number)[][] = [];
const isWanted = (name: string) => name.match(process.argv[2] ?? "");

async function addRow(name: string, replay: Replay, action: (url: string) => Promise<unknown>, data?: string) {
  const { url: upstream, close } = await serveReplay(replay);
  let wasm = 0;
  const options = { upstream, data, entry: SLOW_WORKER, collect: true, heapCap: HEAP_CAP_MIB };
  const [heap, withBuffers] = await peakMemory(options, async (url) => {
    await action(url);
    wasm = (await (await fetch(`${url}/bench`)).json()).wasmBytes / 1e6;
  }).finally(close);
  rows.push([name, heap, withBuffers - heap, wasm, withBuffers + wasm]);
  console.error(`${name}: ${Math.round(withBuffers + wasm)} MB`);
}

for (const [name, make] of Object.entries(CHAINS)) {
  if (!isWanted(name)) continue;
  const replay = new Replay(await make(), { proofs: REAL_SIZE_PROOFS });
  await addRow(name, replay, async (url) => {
    await catchUp(url, replay.tip);
    if (name.includes("callers")) await new Load(url, airdropPages(replay.tip)).run(10, { mayShed: true });
  });
}

// This fills all that an isolate remembers. It goes on from the data folder of `npm run bench`, if that has been run.
const SERVING = `Serving every workload on ${COMPARED.blocks} blocks`;
if (isWanted(SERVING)) {
  const chain = await benchChain(COMPARED.blocks, undefined, COMPARED.rate);
  const serveAll = async (url: string) => {
    await waitForBlock(url, chain.length - 1);
    for (const { requests } of workloads(keysOf(chain), chain.length - 1))
      await new Load(url, requests).run(8, { mayShed: true });
  };
  await addRow(SERVING, new Replay(chain), serveAll, GATEWAY_FOLDER);
}
printTable([["Live at the peak, MB", "Heap", "Buffers", "WebAssembly", "In all"], ...rows]);
