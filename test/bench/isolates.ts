// `npm run bench:isolates`: how one data centre's reads of R2 grow with its isolates, while a block comes every 3 seconds.

import { fileURLToPath } from "node:url";
import { Forge, publicAccount } from "#forge";
import { launchGateway } from "#local/gateway";
import { Replay, serveReplay } from "#local/replay";
import { Cleanup } from "#system";
import { printTable } from "./setup.ts";

const ISOLATES = [1, 6, 60];
const LISTENERS = [2, 10, 100];
const BLOCKS = 24;

const chain = new Forge();
const transactions = [{ account: publicAccount("payer"), notes: [{ tag: 1 }] }];
for (let block = 1; block <= BLOCKS; block++) chain.block({ transactions });

const entry = fileURLToPath(new URL("./isolates-worker.ts", import.meta.url));
const rows: (string | number)[][] = [];
for (const isolates of ISOLATES) {
  const cleanup = new Cleanup();
  try {
    const replay = new Replay(chain.blocks, { tip: 0 });
    const vars = { UPSTREAMS: cleanup.add(await serveReplay(replay)).url, PUBLISH_INTERVAL_MS: "0" };
    const { url } = cleanup.add(await launchGateway({ vars, entry }));
    do await fetch(url, { method: "PUT" });
    while (replay.tip < BLOCKS && replay.release());

    const cases = [...LISTENERS, undefined].map((callsPerBlock) => ({ isolates, callsPerBlock }));
    const response = await fetch(url, { method: "POST", body: JSON.stringify(cases) });
    if (!response.ok) throw new Error(await response.text());
    const reads: number[][] = await response.json();
    rows.push([isolates, ...reads.map((pair) => pair.join(" + "))]);
  } finally {
    await cleanup.close();
  }
}
console.log("Reads of R2 in a block: of the checkpoint + of records");
printTable([["Isolates", ...LISTENERS.map((calls) => `${calls} listeners call`), "Wallets poll"], ...rows]);
