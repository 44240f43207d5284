import { expect, test } from "vitest";
import { launchGateway } from "#local/gateway";
import { Replay, serveReplay } from "#local/replay";
import { waitForBlock } from "#system";
import real from "../fixtures/real.json" with { type: "json" };
import { REAL_CHAIN, readChain } from "../support/chains.ts";
import { closeAfterTest, ridgeline, temporaryFolder } from "../support/command.ts";
import { run } from "../support/processes.ts";

// Each folder holds D1, R2 and the Durable Object at block 260 of the bundled chain, with 3 blocks proven. That of
// format 2 was written under a tiny size limit: it has several volumes and shards, and stops in the middle of a copy.
// The last has the look-up indexes, which the other two lack.
const STORED_TIP = 260;

test.each(["v1", "v2", "indexes-v1"])(
  "a data folder of format %s serves whole with no upstream, gets every index, and goes on from its tip",
  async (format) => {
    const data = temporaryFolder();
    await run(["tar", "-xzf", `test/fixtures/formats/${format}/data-folder.tar.gz`, "-C", data]);
    const replay = new Replay(readChain(REAL_CHAIN), { tip: STORED_TIP });
    const audit = async (url: string) =>
      JSON.parse((await ridgeline(["audit", url, "--genesis", real.genesis, "--json"])).stdout);

    const gone = await serveReplay(replay);
    await gone.close();
    const alone = closeAfterTest(await launchGateway({ data, vars: { UPSTREAMS: gone.url } }));
    const health = async () => (await fetch(`${alone.url}/healthz`)).json();
    if (format === "indexes-v1") expect(await health()).not.toHaveProperty("filling");
    await expect.poll(health, { timeout: 60_000 }).not.toHaveProperty("filling");
    const checked = { blocks: STORED_TIP + 1, accounts: 8 };
    expect(await audit(alone.url)).toMatchObject({ ok: true, checked, skipped: [] });
    const response = await fetch(`${alone.url}/miden.node.v1.NodeService/GetBlockByNumber`, {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify({ blockNum: 3, includeProof: true }),
    });
    expect(await response.json()).toHaveProperty("proof.encoded");
    await alone.close();

    const upstream = closeAfterTest(await serveReplay(replay));
    const following = closeAfterTest(await launchGateway({ data, vars: { UPSTREAMS: upstream.url } }));
    await waitForBlock(following.url, replay.release(real.tip - STORED_TIP));
    expect(await audit(following.url)).toMatchObject({ ok: true, checked: { blocks: real.tip + 1 }, skipped: [] });
  },
);
