// `ridgeline/testing`: public, and kept for ever.
import { startBridge } from "#bridge";
import { checkAllKeys } from "#client/internal";
import { Cleanup, waitForBlock } from "#system";
import { launchTestChain } from "./chain/launch.ts";
import type { TestChain, TestChainOptions } from "./chain/types.ts";
import { launchGateway, NO_DELAYS } from "./gateway/launch.ts";
import { BUNDLED_CHAIN, readChain } from "./replay/chain-file.ts";
import { Replay } from "./replay/replay.ts";
import { serveReplay } from "./replay/server.ts";

export type {
  AccountOptions,
  PaidNote,
  PaymentOptions,
  TestChain,
  TestChainOptions,
  TokenOptions,
} from "./chain/types.ts";

/** Starts a new chain behind a real gateway on loopback. It pays on demand, and takes transactions without checking proofs. */
export async function startChain(options: TestChainOptions = {}): Promise<TestChain> {
  checkAllKeys("the options of startChain", options, ["seed", "blockTime"]);
  return (await launchTestChain(options)).chain;
}

export interface TestGatewayOptions {
  /** A file saved by `ridgeline record`. By default the bundled chain, blocks 0 to 315. */
  chain?: string | URL;
  /** The last block served at first; `release` adds the others. By default the chain's last. */
  tip?: number;
}

export interface TestGateway {
  /** For gRPC-Web, Connect and downloads. */
  readonly url: string;
  /** For native gRPC: HTTP/2 without TLS. */
  readonly grpcUrl: string;
  /** The commitment of block 0, as `0x` and 64 hex digits. */
  readonly genesis: string;
  /** The last block released. */
  readonly tip: number;
  /** The last block of the chain. */
  readonly lastBlock: number;
  /** Releases the next block, or the next `count`, and resolves to the new tip once the gateway serves it. */
  release(count?: number): Promise<number>;
  /** Stops the gateway and deletes its data. Calling it again does nothing. */
  close(): Promise<void>;
}

/** Starts a real gateway on loopback that follows a recorded chain, and resolves once it serves the tip. */
export async function startGateway({ chain = BUNDLED_CHAIN, tip }: TestGatewayOptions = {}): Promise<TestGateway> {
  const replay = new Replay(await readChain(chain), { tip });
  const cleanup = new Cleanup();
  try {
    const upstream = cleanup.add(await serveReplay(replay));
    const vars = { UPSTREAMS: upstream.url, ...NO_DELAYS };
    const { url } = cleanup.add(await launchGateway({ vars, source: "recording" }));
    const bridge = cleanup.add(await startBridge(url));
    const { genesis } = await waitForBlock(url, replay.tip);
    return {
      url,
      grpcUrl: bridge.url,
      genesis,
      get tip() {
        return replay.tip;
      },
      lastBlock: replay.lastBlock,
      async release(count) {
        const released = replay.release(count);
        await waitForBlock(url, released);
        return released;
      },
      close: () => cleanup.close(),
    };
  } catch (error) {
    await cleanup.close();
    throw error;
  }
}
