// `npm run bench:memory`: what the Worker holds at its busiest.

import { Replay, serveReplay } from "#local/replay";
import { waitForBlock } from "#system";
import { peakMemory } from "./heap.ts";
import { benchChain, printTable } from "./setup.ts";
import { airdropPages } from "./workloads.ts";
import { Load } from "./wrk.ts";

const huge = await benchChain(600, "huge");
const { url: upstream, close } = await serveReplay(new Replay(huge));
const catchUp = (url: string) => waitForBlock(url, huge.length - 1);
async function serve(url: string): Promise<void> {
  await catchUp(url);
  await new Load(url, airdropPages(huge.length - 1)).run(5);
}
// The collector runs only while the isolate is idle, which a catch-up is only between batches.
const rows = [
  ["Catching up, garbage included", ...(await peakMemory({ upstream }, catchUp))],
  ["16 callers of full pages, garbage included", ...(await peakMemory({ upstream }, serve))],
  ["The same, garbage collected", ...(await peakMemory({ upstream, collect: true }, serve))],
];
await close();
printTable([["Peak on a huge chain", "Heap, MB", "With its buffers, MB"], ...rows]);
