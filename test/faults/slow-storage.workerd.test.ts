// The follower on storage that is slow, and that sometimes fails.
import { beforeEach, expect, it, onTestFinished, vi } from "vitest";
import { ChainVerifier } from "#follower";
import { Replay } from "#local/replay";
import { HEARTBEAT_MS } from "#store/format";
import { SlowStorage } from "../support/slow-storage.ts";
import { follow, Isolate, published, resetStorage, TestFollower } from "../support/workerd/rig.ts";
import { expectServed } from "./served.ts";
import { nameOf, storedState } from "./stored.ts";
import { busyBlock, extend, opening, story } from "./story.ts";

const FAST = { RETRY_MS: "30" };
const proofs = { encoded: (blockNum: number) => Uint8Array.of(blockNum), upTo: 999 };
const short = opening();
for (let i = 0; i < 8; i++) busyBlock(short);

beforeEach(resetStorage);

/** Holds the follower's next write of this name until `release` is called. */
function hold({ probe }: TestFollower, write: string) {
  const [reached, released] = [Promise.withResolvers<void>(), Promise.withResolvers<void>()];
  probe.intercept = async (call, perform) => {
    if (nameOf(call) === write) {
      reached.resolve();
      await released.promise;
    }
    return perform();
  };
  return { reached: reached.promise, release: released.resolve };
}

it("stores the same chain, and reports no fault, when every tenth call to R2 fails", async () => {
  const chain = story();
  const last = chain.tip.blockNum;
  await new TestFollower(new Replay(chain.blocks, { proofs }).fetch).runUntil((c) => c.provenBlockNum === last);
  const undisturbed = await storedState();
  await resetStorage();

  const replay = new Replay(chain.blocks, { tip: 0, proofs });
  const follower = new TestFollower(replay.fetch, FAST);
  const storage = new SlowStorage({ ms: { put: 10, get: 3, query: 1 }, bytesPerMs: 20_000, errors: 0.1 }, 1);
  follower.probe.intercept = ({ service, isWrite }, perform) =>
    service === "r2" ? storage.pass(isWrite ? "put" : "get", 0, perform) : perform();
  const { report } = await follower.runWhile(async () => {
    for (const tip of [1, 4, 128, 250]) {
      replay.release(tip - replay.tip);
      await published(({ provenBlockNum }) => provenBlockNum === tip);
    }
    replay.release(last - replay.tip);
    return published(({ provenBlockNum }) => provenBlockNum === last);
  });
  expect(storage.counts.failed).toBeGreaterThan(4);
  expect([report.faults, await storedState()]).toEqual([0, undisturbed]);
});

it.each(["fails", "ends the isolate"])("halves a batch that keeps coming to a put that %s", async (outcome) => {
  await follow(short.blocks, 3);
  const sizes: number[] = [];
  for (let isStored = false; !isStored; ) {
    const { probe, follower } = new TestFollower(new Replay(short.blocks).fetch, FAST);
    const ended = new AbortController();
    probe.intercept = async (call, perform) => {
      // A dead isolate makes no more calls, so it cannot note its own failure.
      if (outcome !== "fails") ended.signal.throwIfAborted();
      if (nameOf(call) === "checkpoint" && isStored) ended.abort();
      if (nameOf(call) !== "block/4") return perform();
      const count = call.bytes?.[1] ?? 0;
      if (!ended.signal.aborted) sizes.push(count);
      isStored = count <= 2;
      if (isStored) return perform();
      ended.abort();
      throw new RangeError("too large");
    };
    await follower.round(ended.signal);
  }
  expect(sizes).toEqual([8, 8, 4, 2]);
  await follow(short.blocks);
  await expectServed(new Isolate(), short);
});

it("verifies the next batch while the last is being written", async () => {
  await follow(short.blocks, 3);
  const replay = new Replay(short.blocks, { tip: 4 });
  const follower = new TestFollower(replay.fetch);
  const accept = vi.spyOn(ChainVerifier.prototype, "accept");
  onTestFinished(() => accept.mockRestore());
  // Blocks that come while block 4 is verified, and so are too late for its batch.
  accept.mockImplementationOnce(function (this: ChainVerifier, message) {
    replay.release(3);
    return this.accept(message);
  });
  const put = hold(follower, "block/4");
  await follower.runWhile(async () => {
    await put.reached;
    await vi.waitUntil(() => accept.mock.results.at(-1)?.value?.blockNum === 7, 60_000).finally(put.release);
    await published(({ edge }) => edge?.blockNum === 7);
  });
});

it("reports before its first batch is stored, and on while that takes minutes, and then gives its rates", async () => {
  let skipped = 0;
  const now = Date.now;
  const clock = vi.spyOn(Date, "now").mockImplementation(() => now() + skipped);
  onTestFinished(() => clock.mockRestore());
  const follower = new TestFollower(
    new Replay(extend(opening(), 99).blocks, { proofs: { ...proofs, upTo: 70 } }).fetch,
  );
  const put = hold(follower, "block/0");
  const { report } = await follower.runWhile(async () => {
    await put.reached;
    for (let beat = 0; beat < 5; beat++) {
      skipped += HEARTBEAT_MS;
      await published(({ report }) => report.publishedAt > Date.now() - HEARTBEAT_MS);
      expect(await (await new Isolate().fetch("/healthz")).json()).toMatchObject({ cause: "no block is stored yet" });
    }
    put.release();
    return published(({ provenBlockNum }) => provenBlockNum === 70);
  });
  // The window reaches back over the last two heartbeats, which is a minute.
  expect(report).toMatchObject({ upstreamBlockNum: 99, upstreamProvenBlockNum: 70 });
  expect(report.blocksPerSecond).toBeCloseTo(100 / 60, 0);
  expect(report.proofsPerSecond).toBeCloseTo(70 / 60, 0);
});
