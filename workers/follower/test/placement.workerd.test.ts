// Real Durable Objects and the real cron handler. A deploy is a change of each object's variables.
import { runDurableObjectAlarm, runInDurableObject } from "cloudflare:test";
import { afterEach, beforeEach, expect, it, vi } from "vitest";
import { bindings } from "#test/support/workerd/rig.ts";
import worker from "#worker";
import { ChainFollower } from "../src/chain-follower.ts";

const NAMES = ["follower", ...["wnam", "enam", "weur", "eeur", "apac", "oc"].map((place) => `follower@${place}`)];
const stub = (name: string) => bindings.FOLLOWER.getByName(name);
const storageOf = <T>(name: string, action: (storage: DurableObjectStorage) => Promise<T>) =>
  runInDurableObject(stub(name), (_, { storage }) => action(storage));
const pin = (name: string, blockNum: number) => storageOf(name, (storage) => storage.put("checkpoint", { blockNum }));

/** Each object whose loop is running, with the block that it has pinned. */
async function following() {
  const found: Record<string, unknown> = {};
  for (const name of NAMES) {
    await storageOf(name, async (storage) => {
      // An alarm reads as null between its firing and the handler's arming of the next.
      if ((await storage.getAlarm()) !== null)
        found[name] = (await storage.get<{ blockNum: number }>("checkpoint"))?.blockNum;
    });
  }
  return found;
}

const settlesAt = (expected: object) =>
  vi.waitFor(async () => expect(await following()).toStrictEqual(expected), 30_000);

/** Returns the cron trigger of the new version. */
async function deploy(LOCATION?: string) {
  const env = { ...bindings, UPSTREAMS: "http://upstream.test", LOCATION };
  for (const name of NAMES) await runInDurableObject(stub(name), (instance) => void Object.assign(instance, { env }));
  return () => worker.scheduled({} as ScheduledController, env);
}

/** Other tests share these objects. */
async function reset(): Promise<void> {
  for (const name of NAMES) {
    await stub(name).retire(undefined);
    await storageOf(name, (storage) => storage.deleteAll());
  }
}

afterEach(async () => {
  await reset();
  await deploy();
  vi.restoreAllMocks();
});

beforeEach(async () => {
  vi.spyOn(ChainFollower.prototype, "round").mockResolvedValue(3_600_000);
  await reset();
  await pin("follower", 7);
  await (await deploy())();
  await settlesAt({ follower: 7 });
});

it("leaves a deployment without LOCATION as it is", async () => {
  const keys = await Promise.all(
    NAMES.map((name) => storageOf(name, async (storage) => [...(await storage.list()).keys()])),
  );
  expect(keys.flat()).toEqual(["checkpoint"]);
});

it("takes the last follower's checkpoint along, there and back, even if an earlier one was higher", async () => {
  await (await deploy("weur"))();
  await settlesAt({ "follower@weur": 7 });
  // As after a network reset.
  await pin("follower@weur", 3);
  await (await deploy("apac"))();
  await settlesAt({ "follower@apac": 3 });
  await storageOf("follower@apac", (storage) => storage.delete("checkpoint"));
  await (await deploy())();
  await settlesAt({ follower: undefined });
});

it("moves at the old object's next alarm, without waiting for the cron trigger", async () => {
  await deploy("enam");
  await runDurableObjectAlarm(stub("follower"));
  await settlesAt({ "follower@enam": 7 });
});

it("finishes a move that was cut short, and ignores the cron trigger of the version before", async () => {
  const oldCron = await deploy();
  await deploy("weur");
  await stub("follower").retire(undefined);
  await settlesAt({});
  await (await deploy("oc"))();
  await oldCron();
  await settlesAt({ "follower@oc": 7 });
});
