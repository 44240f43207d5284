import { setTimeout as sleep } from "node:timers/promises";
import { createGrpcWebTransport } from "@connectrpc/connect-node";
import * as fc from "fast-check";
import { expect, test } from "vitest";
import { Replay, serveReplay } from "#local/replay";
import { readCheckpoint, waitForBlock } from "#system";
import { closeAfterTest, start, temporaryFolder } from "../support/command.ts";
import { expectServed, type Gateway } from "./served.ts";
import { busyBlock, extend, opening } from "./story.ts";

const KILLS = Number(process.env.KILLS ?? 3);
const SEED = Number(process.env.SEED ?? 1);
const BLOCKS_PER_LIFE = 100;

function clientOf(baseUrl: string): Gateway {
  const transport = createGrpcWebTransport({ baseUrl, httpVersion: "1.1" });
  const call = async (method: never, request: never) =>
    (await transport.unary(method, undefined, undefined, undefined, request)).message;
  return { call } as Gateway;
}

test("serve loses nothing to kill -9 at random moments", { timeout: (KILLS + 1) * 60_000 }, async () => {
  const chain = opening();
  while (chain.tip.blockNum < KILLS * BLOCKS_PER_LIFE) {
    busyBlock(extend(chain, chain.tip.blockNum + 5));
    if (chain.tip.blockNum % 10 === 1) chain.block({ validators: 2 });
  }
  const replay = new Replay(chain.blocks, { tip: 3 });
  let [subscribed, gate] = [Promise.withResolvers<void>(), Promise.withResolvers<void>()];
  // While the gate is shut the follower gets no block, so what is served is what the kill left.
  const fetch = async (request: Request) => {
    if (request.url.endsWith("BlockSubscription")) {
      subscribed.resolve();
      await gate.promise;
    }
    return replay.fetch(request);
  };
  const node = closeAfterTest(await serveReplay({ fetch }));
  const data = temporaryFolder();

  let announced: number | undefined;
  const lives = await fc.sample(fc.noBias(fc.nat(BLOCKS_PER_LIFE)), { seed: SEED, numRuns: KILLS });
  for (const blocks of [...lives, undefined]) {
    [subscribed, gate] = [Promise.withResolvers(), Promise.withResolvers()];
    const serve = start(["serve", "--upstream", node.url, "--data", data, "--port", "0"]);
    const url = await serve.printed(/(?<=is serving )http:[^,]+/);
    if (announced !== undefined) {
      // The follower announces what was committed before it subscribes.
      await subscribed.promise;
      expect(await expectServed(clientOf(url), chain)).toBeGreaterThanOrEqual(announced);
    }
    gate.resolve();
    if (blocks === undefined) {
      await waitForBlock(url, replay.release(replay.lastBlock - replay.tip));
      expect(await expectServed(clientOf(url), chain)).toBe(chain.tip.blockNum);
      return;
    }

    // Blocks come faster than commits, so the follower is always in the middle of one.
    await waitForBlock(url, replay.tip);
    replay.release(BLOCKS_PER_LIFE - blocks);
    for (let i = 0; i < blocks; i++) await sleep(5, replay.release());
    announced = (await readCheckpoint(url))?.blockNum;
    serve.child.kill("SIGKILL");
    await serve.finished;
  }
});
