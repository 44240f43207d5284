import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { startBridge } from "#bridge";
import { Cleanup } from "#system";
import type { ChainBlock } from "../support/chains.ts";
import { type FollowingGateway, startFollowing } from "./gateway.ts";
import { ask } from "./grpc-web.ts";
import { type Refnode, startFullNode, startRefnode } from "./refnode.ts";
import { RECORDED } from "./scenarios.ts";
import { readTips, type Tips } from "./tips.ts";

describe.each(RECORDED)("from a gateway that has lost its upstream, the whole $name chain", (scenario) => {
  const cleanup = new Cleanup();
  let chain: readonly ChainBlock[];
  let tips: Tips;
  let origin: Refnode;
  let gateway: FollowingGateway;

  beforeAll(async () => {
    chain = await scenario.chain();
    tips = { committed: chain.length - 1, proven: scenario.proven };
    origin = cleanup.add(await startRefnode(chain, { proven: scenario.proven }));
    gateway = cleanup.add(await startFollowing(origin.url));
    await gateway.waitFor(tips);
    await gateway.loseUpstream();
  });
  afterAll(() => cleanup.close());

  async function expectWholeChain(url: string): Promise<void> {
    expect(await readTips(url)).toEqual(tips);
    for (let block_num = 0; block_num < chain.length; block_num++) {
      const read = (from: string) => ask(from, "GetBlockByNumber", { block_num, include_proof: true });
      expect(await read(url), `block ${block_num}`).toEqual(await read(origin.url));
    }
  }

  it("is synced by a real full node", async () => {
    const bridge = cleanup.add(await startBridge(gateway.url));
    const node = await startFullNode(chain[0], bridge.url);
    onTestFinished(() => node.close());
    await node.waitFor(tips);
    await expectWholeChain(node.url);
  });

  it("is synced by a second gateway", async () => {
    const second = await startFollowing(gateway.url);
    onTestFinished(() => second.close());
    await second.waitFor(tips);
    await expectWholeChain(second.url);
  });
});
