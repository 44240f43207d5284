import { expect, test, vi } from "vitest";
import { fetch, readCheckpoint, waitForBlock } from "#system";
import { REAL_CHAIN } from "#test/support/chains.ts";
import { closeAfterTest } from "#test/support/command.ts";
import { launchGateway } from "../src/gateway/launch.ts";
import { readChain } from "../src/replay/chain-file.ts";
import { Replay } from "../src/replay/replay.ts";
import { serveReplay } from "../src/replay/server.ts";

test("a gateway with too few spares binds more, and goes on at the same address with the same data", async () => {
  const replay = new Replay(await readChain(REAL_CHAIN), { tip: 3 });
  const node = closeAfterTest(await serveReplay(replay));
  const vars = { UPSTREAMS: node.url, PUBLISH_INTERVAL_MS: "0", RETRY_MS: "100" };
  const { url } = closeAfterTest(await launchGateway({ vars, firstPool: 1 }));
  // The follower reports the size of the pool with each commit.
  await vi.waitFor(
    async () => {
      const tip = replay.release();
      await waitForBlock(url, tip);
      expect(await (await fetch(`${url}/healthz`)).json()).toMatchObject({ ok: true, pool: { bound: 2, spares: 1 } });
      expect(await readCheckpoint(url)).toMatchObject({ blockNum: tip });
    },
    { timeout: 60_000, interval: 500 },
  );
});
