import { createClient } from "@connectrpc/connect";
import { createGrpcTransport } from "@connectrpc/connect-node";
import { expect } from "vitest";
import type { VerifiedBlock } from "#protocol/block";
import { NodeService } from "#protocol/messages";
import { closeAfterTest, start } from "./command.ts";
import { acceptOf, PollingWallet } from "./polling-wallet.ts";
import { startProxy } from "./proxy.ts";

export interface GrowingChain {
  gatewayUrl: string;
  genesis: string;
  /** A native gRPC endpoint whose answers are the expected ones. */
  expectedUrl: string;
  blocks: readonly VerifiedBlock[];
  /** The tip at first, and at last. */
  from: number;
  to: number;
  /** Resolves once both the gateway and the other endpoint serve this block. */
  growTo(tip: number): Promise<unknown>;
}

/**
 * Ten wallets sync at every block through `ridgeline bridge --live`, and must get the expected answers. Returns how
 * many calls they made, and the requests that reached the gateway.
 */
export async function pollThroughLiveBridge(chain: GrowingChain): Promise<{ calls: number; reached: string[] }> {
  const { genesis, from, to } = chain;
  const proxy = closeAfterTest(await startProxy(chain.gatewayUrl));
  const bridgeUrl = await start(["bridge", proxy.url, "--live", "--port", "0"]).printed(/(?<=is at )http:\S+\d/);
  const [bridge, expected] = [bridgeUrl, chain.expectedUrl].map((baseUrl) =>
    createClient(NodeService, createGrpcTransport({ baseUrl })),
  );
  /** A push comes a moment after its block, and until then the bridge rightly names the block before. */
  const pushed = (tip: number) =>
    expect
      .poll(
        async () => {
          const before = proxy.requests.length;
          const request = { currentClientBlockHeight: Math.max(from, tip - 1) };
          const { blockRange } = await bridge.syncChainMmr(request, { headers: { accept: acceptOf(genesis) } });
          return proxy.requests.length === before && blockRange?.blockTo;
        },
        { timeout: 60_000, interval: 5 },
      )
      .toBe(tip);

  await pushed(from);
  const [wallets, twins] = [1, 2].map(() => PollingWallet.ofChain(chain.blocks, 10, from));
  for (let tip = from + 1; tip <= to; tip++) {
    await chain.growTo(tip);
    await pushed(tip);
    const answers = await Promise.all(wallets.map((wallet) => wallet.sync(bridge, genesis)));
    expect(answers).toEqual(await Promise.all(twins.map((twin) => twin.sync(expected, genesis))));
  }
  return { calls: wallets.reduce((sum, { calls }) => sum + calls, 0), reached: proxy.requests };
}
