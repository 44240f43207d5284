import { connect, createServer } from "node:net";
import { pipeline } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { launchGateway } from "#local/gateway";
import { Cleanup, type Listener, listen, readHealth, waitForBlock } from "#system";
import { type Tips, waitForTips } from "./tips.ts";

export interface FollowingGateway {
  url: string;
  waitFor(tips: Tips): Promise<void>;
  /** Cuts the gateway off for good, and resolves once it has noticed. The upstream itself runs on. */
  loseUpstream(): Promise<void>;
  close(): Promise<void>;
}

const NOTICE_MS = 60_000;
const POLL_MS = 50;

/** Starts the real Worker, with the default settings but for `vars`, following `upstreamUrl` through a relay. */
export async function startFollowing(upstreamUrl: string, vars = {}): Promise<FollowingGateway> {
  const cleanup = new Cleanup();
  try {
    const relay = cleanup.add(await startRelay(new URL(upstreamUrl)));
    const { url } = cleanup.add(await launchGateway({ vars: { UPSTREAMS: relay.url, ...vars } }));
    return {
      url,
      async waitFor(tips) {
        await waitForBlock(url, tips.committed);
        await waitForTips(url, tips);
      },
      async loseUpstream() {
        relay.cut();
        const deadline = Date.now() + NOTICE_MS;
        while ((await readHealth(url)).fault?.kind !== "upstream") {
          if (Date.now() > deadline) throw new Error("the gateway does not report that its upstream is gone");
          await sleep(POLL_MS);
        }
      },
      close: () => cleanup.close(),
    };
  } catch (error) {
    await cleanup.close();
    throw error;
  }
}

/** Once cut, it drops every connection but keeps its port, so that the gateway's retries reach nobody else. */
async function startRelay({ hostname, port }: URL): Promise<Listener & { cut(): void }> {
  const drops = new Set<() => void>();
  let isCut = false;
  const server = createServer({ noDelay: true }, (incoming) => {
    if (isCut) return void incoming.destroy();
    const outgoing = connect({ host: hostname, port: Number(port), noDelay: true });
    const drop = () => {
      drops.delete(drop);
      incoming.destroy();
      outgoing.destroy();
    };
    drops.add(drop);
    pipeline(incoming, outgoing, incoming, drop);
  });
  const cut = () => {
    isCut = true;
    for (const drop of drops) drop();
  };
  return { ...(await listen(server, {})), cut };
}
