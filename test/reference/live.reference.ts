import { expect, it } from "vitest";
import { NO_DELAYS } from "#local/gateway";
import { EDGES_CHAIN, readChain } from "../support/chains.ts";
import { closeAfterTest } from "../support/command.ts";
import { readEdges } from "../support/edges.ts";
import { pollThroughLiveBridge } from "../support/live-bridge.ts";
import { startFollowing } from "./gateway.ts";
import { startRefnode } from "./refnode.ts";

it("ten wallets get the node's answers through `bridge --live`, across both handovers and the upgrade", async () => {
  const { blocks, genesis } = readEdges();
  const [from, to] = [150, 470];
  const node = closeAfterTest(await startRefnode(readChain(EDGES_CHAIN), { head: from }));
  const gateway = closeAfterTest(await startFollowing(node.url, NO_DELAYS));
  await gateway.waitFor({ committed: from, proven: 0 });

  const growTo = async (tip: number) => gateway.waitFor(await node.growTo(tip));
  const chain = { gatewayUrl: gateway.url, expectedUrl: node.url, genesis, blocks, from, to, growTo };
  const { calls, reached } = await pollThroughLiveBridge(chain);
  console.log(`${reached.length} requests reached the gateway for the wallets' ${calls} calls`);
  expect(reached.length / calls).toBeLessThan(0.1);
});
