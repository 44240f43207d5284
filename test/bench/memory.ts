// `npm run bench:memory [PATTERN]`: what the Worker holds at its busiest. It runs on slow storage, where work overlaps
// as it does on Cloudflare, and with its heap capped. PATTERN picks rows by name.

import { type ChainBlock, Replay, serveReplay } from "#local/replay";
import { alice, entries, MAP } from "../faults/story.ts";
import { times } from "../reference/dice.ts";
import { type Entry, Forge, privateAccount } from "../support/forge.ts";
import { peakMemory } from "./heap.ts";
import { catchUp } from "./observe.ts";
import { benchChain, printTable, REAL_SIZE_PROOFS, SLOW_WORKER } from "./setup.ts";
import { airdropPages } from "./workloads.ts";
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
for (const [name, make] of Object.entries(CHAINS)) {
  if (!name.match(process.argv[2] ?? "")) continue;
  const chain = await make();
  const tip = chain.length - 1;
  const { url: upstream, close } = await serveReplay(new Replay(chain, { proofs: REAL_SIZE_PROOFS }));
  let wasm = 0;
  const options = { upstream, entry: SLOW_WORKER, collect: true, heapCap: HEAP_CAP_MIB };
  const [heap, withBuffers] = await peakMemory(options, async (url) => {
    await catchUp(url, tip);
    if (name.includes("callers")) await new Load(url, airdropPages(tip)).run(5);
    wasm = (await (await fetch(`${url}/bench`)).json()).wasmBytes / 1e6;
  }).finally(close);
  rows.push([name, heap, withBuffers - heap, wasm, withBuffers + wasm]);
  console.error(`${name}: ${Math.round(withBuffers + wasm)} MB`);
}
printTable([["Live at the peak, MB", "Heap", "Buffers", "WebAssembly", "In all"], ...rows]);
