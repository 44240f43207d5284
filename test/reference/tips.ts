import { setTimeout as sleep } from "node:timers/promises";
import { ask } from "./grpc-web.ts";

export interface Tips {
  committed: number;
  proven: number;
}

const PROVEN_FINALITY = 2;
const POLL_MS = 50;
const STALL_MS = 120_000;

export async function committedTip(url: string): Promise<number> {
  return (await ask<{ chain_tip?: number }>(url, "Status")).chain_tip ?? 0;
}

export async function readTips(url: string): Promise<Tips> {
  const request = { finality_level: PROVEN_FINALITY };
  const { block_range } = await ask<{ block_range: { block_to?: number } }>(url, "SyncChainMmr", request);
  return { committed: await committedTip(url), proven: block_range.block_to ?? 0 };
}

/** Waits for a node or a gateway, which need not be listening yet. Gives up when it stalls or `check` throws. */
export async function waitForTips(url: string, wanted: Tips, check = () => {}): Promise<void> {
  let last: string | undefined;
  for (let deadline = 0; ; await sleep(POLL_MS)) {
    check();
    const tips = await readTips(url).catch(String);
    if (typeof tips !== "string" && tips.committed >= wanted.committed && tips.proven >= wanted.proven) return;
    const state = JSON.stringify(tips);
    if (state !== last) [last, deadline] = [state, Date.now() + STALL_MS];
    if (Date.now() > deadline) throw new Error(`${url} is stuck at ${state}, short of ${JSON.stringify(wanted)}`);
  }
}
