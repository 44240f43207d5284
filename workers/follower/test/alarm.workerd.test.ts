// The real Durable Object, woken by the real cron handler.
import { runInDurableObject } from "cloudflare:test";
import { expect, it, vi } from "vitest";
import { Replay } from "#local/replay";
import { extend, opening } from "#test/faults/story.ts";
import { bindings, published, publishedCheckpoint, resetStorage } from "#test/support/workerd/rig.ts";
import worker from "#worker";
import { ROUND_MS } from "../src/round.ts";

const chain = extend(opening(), 9);
let tip = 3;
let isArmedInRound = true;

const inFollower = <T>(action: (instance: object, state: DurableObjectState) => Promise<T>) =>
  runInDurableObject(bindings.FOLLOWER.getByName("follower"), action);
const cron = () => worker.scheduled({} as ScheduledController, bindings);

it("runs on its alarm, and the cron trigger revives a loop that has died", async () => {
  await resetStorage();
  await inFollower(async (instance, { storage }) => {
    // No request leaves workerd. This upstream hangs up at its tip, so that each round is short.
    vi.stubGlobal("fetch", async (request: Request) => {
      if (!request.url.endsWith("/ProofSubscription")) isArmedInRound &&= (await storage.getAlarm()) !== null;
      const response = await new Replay(chain.blocks, { tip }).fetch(request);
      if (request.url.endsWith("/Status")) return response;
      const blocks = request.url.endsWith("/BlockSubscription") ? await response.body?.getReader().read() : undefined;
      return new Response(blocks?.value, response);
    });
    const variables = { UPSTREAMS: "http://upstream.test", RETRY_MS: "100", PUBLISH_INTERVAL_MS: "0" };
    Object.assign(instance, { env: { ...bindings, ...variables } });
  });
  /** Takes the alarm away between two rounds, as the platform does when it gives up on one. */
  const killLoop = () =>
    vi.waitUntil(
      () =>
        inFollower(async (_, { storage }) => {
          const wait = ((await storage.getAlarm()) ?? 0) - Date.now();
          if (wait < 20 || wait > ROUND_MS / 2) return false;
          await storage.deleteAlarm();
          return true;
        }),
      { timeout: 60_000, interval: 10 },
    );

  await cron();
  await published(({ edge }) => edge?.blockNum === 3);
  tip = 6;
  await published(({ edge }) => edge?.blockNum === 6);

  await killLoop();
  tip = 9;
  expect(await inFollower((_, { storage }) => storage.getAlarm())).toBeNull();
  expect((await publishedCheckpoint())?.edge?.blockNum).toBe(6);
  await cron();
  await published(({ edge }) => edge?.blockNum === 9);
  await killLoop();
  expect(isArmedInRound).toBe(true);
});
