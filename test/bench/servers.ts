// Brings the real node and the gateway to the tip of one chain, and times each over its last blocks.
import { cpSync, existsSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { type Gateway, launchGateway } from "#local/gateway";
import { type Cleanup, waitForBlock } from "#system";
import { type Refnode, startRefnode } from "../reference/refnode.ts";
import type { ChainBlock } from "../support/chains.ts";
import { seconds } from "./setup.ts";
import { FOLDER } from "./wrk.ts";

/** The chain that they are compared on. Its 200,000 transactions are far more than an isolate can remember. */
export const COMPARED = { blocks: 40_000, rate: 5 };
const TIMED_BLOCKS = 5000;

/** Where a server keeps the first `blocks` of that chain. */
const folderOf = (server: "node" | "gateway", blocks: number) => join(FOLDER, `${server}-${blocks}-${COMPARED.rate}`);

export const GATEWAY_FOLDER = folderOf("gateway", COMPARED.blocks);

export interface Servers {
  node: Refnode;
  /** workerd with nothing in front, since on Cloudflare the Worker has none of the proxy that `serve` adds. */
  gateway: Gateway;
  /** The gateway's data folder. */
  data: string;
  /** Blocks a second, unless the servers' stores were reused. */
  catchUp?: { node: number; gateway: number };
}

/** The node takes its blocks from a replay, and the gateway takes them from the node. Each has both cores. */
export async function startServers(chain: ChainBlock[], reuse: boolean, cleanup: Cleanup): Promise<Servers> {
  const tip = chain.length - 1;
  const [nodeData, data] = [folderOf("node", chain.length), GATEWAY_FOLDER];
  const from = reuse ? tip : tip - TIMED_BLOCKS;
  if (!reuse) {
    for (const folder of [nodeData, data]) rmSync(folder, { recursive: true, force: true });
    cpSync(await nodeStoreAt(chain, from), nodeData, { recursive: true });
  }

  const node = cleanup.add(await startRefnode(chain, { data: nodeData, head: from }));
  const nodeSeconds = await seconds(() => node.growTo(tip));
  const gateway = cleanup.add(await launchGateway({ vars: { UPSTREAMS: node.url }, data }));
  const start = (await waitForBlock(gateway.url, from)).blockNum;
  const gatewaySeconds = await seconds(() => waitForBlock(gateway.url, tip));
  const catchUp = { node: (tip - from) / nodeSeconds, gateway: (tip - start) / gatewaySeconds };
  return { node, gateway, data, catchUp: reuse ? undefined : catchUp };
}

/** It is kept between runs, since the node takes several minutes to make it. */
async function nodeStoreAt(chain: ChainBlock[], head: number): Promise<string> {
  const kept = folderOf("node", head + 1);
  if (!existsSync(kept)) {
    const data = `${kept}-unfinished`;
    await (await startRefnode(chain, { data, head })).close();
    renameSync(data, kept);
  }
  return kept;
}
