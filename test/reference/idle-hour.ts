// `node test/reference/idle-hour.ts [MINUTES]`: Miden's client syncs every 3 seconds of a real hour through a live bridge,
// while another account is paid in private. It counts the calls that leave the bridge for the note transport, and then
// pays the wallet.
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { startBridge } from "#bridge";
import { startChain } from "#local/testing";
import { Cleanup } from "#system";
import { startProxy } from "../support/proxy.ts";
import { temporaryFolder } from "./programs.ts";
import { Wallet } from "./wallet.ts";

const MINUTES = Number(process.argv[2] ?? 60);
const SYNC_MS = 3000;
const SYNCS_PER_PAYMENT = 20;
const MAX_CALLS = 12;
const MAX_SYNCS_TO_FIND = 10;

const cleanup = new Cleanup();
try {
  const chain = cleanup.add(await startChain({ blockTime: SYNC_MS / 1000 }));
  const other = await chain.createAccount({ private: true });
  const proxy = cleanup.add(await startProxy(chain.url));
  const bridge = cleanup.add(await startBridge(proxy.url, { live: true }));
  const { wallet, id } = await Wallet.withTransport(join(cleanup.add(await temporaryFolder()).path, "w"), bridge.url);

  const start = Date.now();
  const seconds: number[] = [];
  let syncs = 0;
  while (Date.now() - start < 60_000 * MINUTES) {
    const second = Math.round((Date.now() - start) / 1000);
    const payment = ++syncs % SYNCS_PER_PAYMENT === 0 && chain.pay({ to: other, amount: 1n, private: true });
    await Promise.all([wallet.run("sync"), sleep(SYNC_MS), payment]);
    while (seconds.length < proxy.requests.filter((name) => name === "FetchNotes").length) {
      console.log(`Call ${seconds.push(second)} came at second ${second}.`);
    }
  }
  console.log(`${seconds.length} calls reached the note transport in ${MINUTES} minutes and ${syncs} syncs.`);

  const note = await chain.pay({ to: id, amount: 1n, private: true });
  let more = 0;
  for (; !(await wallet.run("notes", "--list")).includes(note.id); more++) {
    if (more === MAX_SYNCS_TO_FIND) throw new Error(`the wallet has not found its note after ${more} syncs`);
    await Promise.all([wallet.run("sync"), sleep(SYNC_MS)]);
  }
  console.log(`The wallet then found a private payment at sync ${more} after its block.`);
  if (seconds.length > MAX_CALLS) throw new Error(`that is over ${MAX_CALLS} calls`);
} finally {
  await cleanup.close();
}
