import { fromBinary } from "@bufbuild/protobuf";
import { beforeAll, describe, expect, it } from "vitest";
import { Forge } from "#forge";
import { Replay } from "#local/replay";
import { wordToHex } from "#merkle/bytes";
import { FinalityLevel, NodeService, SignedBlockSchema } from "#protocol/messages";
import {
  type CallError,
  follow,
  Isolate,
  published,
  publishedCheckpoint,
  resetStorage,
  TestFollower,
} from "#test/support/workerd/rig.ts";
import { LIMITS, type Limits } from "../src/http/limits.ts";
import { alice, getPath, grpcWeb, SERVICE, sample } from "./requests.ts";

const { blockSubscription, proofSubscription, getBlockByNumber, syncChainMmr } = NodeService.method;
const [OUT_OF_RANGE, UNAVAILABLE] = [11, 14];
const PROOF = Uint8Array.of(1, 2, 3);

/** Blocks 0 to 9: the odd ones have a note, and block 4 changes the config. */
const chain = new Forge();
for (let n = 1; n <= 9; n++) {
  const transactions = n % 2 ? [{ account: alice, notes: [{ tag: n }] }] : [];
  chain.block({ transactions, protocolConfig: n === 4 ? 1 : undefined });
}
const signed = (blockNum: number) => fromBinary(SignedBlockSchema, chain.blocks[blockNum].block);

async function store(tip: number, upTo: number): Promise<Replay> {
  await resetStorage();
  const replay = new Replay(chain.blocks, { tip, proofs: { encoded: PROOF, upTo } });
  await new TestFollower(replay.fetch).runUntil(
    ({ edge, provenBlockNum }) => edge?.blockNum === tip && provenBlockNum === Math.min(tip, upTo),
  );
  return replay;
}

async function take<T>(stream: AsyncGenerator<T>, count: number): Promise<T[]> {
  const taken: T[] = [];
  while (taken.length < count) taken.push((await stream.next()).value);
  return taken;
}

describe("with blocks up to 9 and proofs up to 6", () => {
  const gateway = new Isolate();
  beforeAll(() => store(9, 6).then(() => {}));

  it("serves a proof where it is asked for and there is one", async () => {
    for (const { blockNum } of chain.blocks) {
      const { block, proof } = await gateway.call(getBlockByNumber, { blockNum, includeProof: true });
      expect(block).toEqual(signed(blockNum));
      expect(proof?.encoded).toEqual(blockNum >= 1 && blockNum <= 6 ? PROOF : undefined);
    }
    expect((await gateway.call(getBlockByNumber, { blockNum: 1 })).proof).toBeUndefined();
  });

  it("lets a block be cached with its proof only once it has one", async () => {
    const caching = async (blockNum: number) => {
      const path = getPath(sample(getBlockByNumber, { blockNum, includeProof: true }));
      return (await gateway.fetch(`/v1/${wordToHex(chain.genesis)}${path}`)).headers.get("cache-control");
    };
    expect([await caching(6), await caching(7)]).toEqual([expect.stringContaining("immutable"), "no-store"]);
  });

  it("syncs the MMR to the tip of the level asked for", async () => {
    const sync = (finalityLevel: FinalityLevel, currentClientBlockHeight = 2) =>
      gateway.call(syncChainMmr, { finalityLevel, currentClientBlockHeight });
    expect((await sync(FinalityLevel.PROVEN)).blockHeader).toEqual(chain.blocks[6].header);
    expect((await sync(FinalityLevel.COMMITTED)).blockHeader).toEqual(chain.blocks[9].header);
    expect((await sync(FinalityLevel.UNSPECIFIED)).blockHeader).toEqual(chain.blocks[9].header);
    await expect(sync(FinalityLevel.PROVEN, 7)).rejects.toMatchObject({ code: 3, detail: 2 });
  });

  describe.each([
    { method: blockSubscription, tip: 9 },
    { method: proofSubscription, tip: 6 },
  ])("$method.name", ({ method, tip }) => {
    const limitedTo = (limit: Partial<Limits["stream"]>) =>
      new Isolate({}, undefined, { runBytes: 0, stream: { ...LIMITS.stream, ...limit } });
    const open = async (isolate: Isolate, blockFrom: number) => {
      const response = await isolate.fetch(`${SERVICE}/${method.name}`, grpcWeb(sample(method, { blockFrom }).binary));
      return (response.body as ReadableStream<Uint8Array>).getReader();
    };

    it("may start up to 100 past its tip", async () => {
      const from = (blockFrom: number) => limitedTo({ ms: 1 }).stream(method, { blockFrom }).next();
      await expect(from(tip + 100)).rejects.toMatchObject({ code: UNAVAILABLE });
      await expect(from(tip + 101)).rejects.toMatchObject({ code: OUT_OF_RANGE });
    });

    it("reads no further run until the subscriber has taken the last", async () => {
      const isolate = limitedTo({});
      const objectsRead = async () => {
        // A read ahead would have begun by the time that this round trip to storage ends.
        await publishedCheckpoint();
        return isolate.probe.calls.filter(({ key }) => key !== "checkpoint").length;
      };
      const reader = await open(isolate, 1);
      expect(await objectsRead()).toBe(0);
      await reader.read();
      // A run of proofs begins by reading the table of its pack.
      expect(await objectsRead()).toBe(method === proofSubscription ? 2 : 1);
      await reader.cancel();
    });

    it("replays many messages with two round trips to storage", async () => {
      const isolate = new Isolate();
      const stream = isolate.stream(method, { blockFrom: 1 });
      const { calls } = await isolate.probe.during(() => take(stream, tip));
      await stream.return(undefined);
      const depths = calls.filter(({ key }) => key !== "checkpoint").map(({ depth }) => depth);
      expect(new Set(depths).size).toBeLessThanOrEqual(2);
    });

    it("stops polling once its subscriber has gone", async () => {
      const isolate = new Isolate();
      const reader = await open(isolate, tip + 1);
      const waiting = reader.read();
      await expect.poll(() => isolate.probe.calls.length).toBeGreaterThan(1);
      await reader.cancel();
      expect((await waiting).done).toBe(true);

      // A subscriber that stays shows how fast polls come. The one that left may finish the poll that it had begun.
      const other = new Isolate();
      const staying = await open(other, tip + 1);
      void staying.read();
      const { calls } = await isolate.probe.during(() =>
        expect.poll(() => other.probe.calls.length, { timeout: 60_000 }).toBeGreaterThan(4),
      );
      await staying.cancel();
      expect(calls.length).toBeLessThanOrEqual(1);
    });

    it.each([{ messages: 2 }, { bytes: 20 }, { reads: 3 }, { ms: 300 }])(
      "ends at %j with a retryable status that says where to resume",
      async (limit) => {
        const received: unknown[] = [];
        const error: CallError = await (async () => {
          for await (const message of limitedTo(limit).stream(method, { blockFrom: 1 })) received.push(message);
        })().catch((error) => error);
        expect([error.code, error.retryAfter]).toEqual([UNAVAILABLE, "0"]);
        expect(error.message).toMatch(new RegExp(`subscribe again from block ${received.length + 1}$`));
        if ("ms" in limit) return;
        expect(received.length).toBeGreaterThan(0);
        expect(received.length).toBeLessThan(tip);
      },
    );

    it("ends with a retryable status, and skips nothing, if storage fails", async () => {
      const isolate = limitedTo({});
      const stream = isolate.stream(method, { blockFrom: 1 });
      const received = await take(stream, 2);
      // Only the three tries of one read fail, so a stream that went on to the next block would succeed.
      let failures = 0;
      isolate.probe.intercept = (_, perform) =>
        failures++ < 3 ? Promise.reject(new Error("get: We encountered an internal error. (10001)")) : perform();
      await expect(stream.next()).rejects.toMatchObject({ code: UNAVAILABLE, retryAfter: "1" });

      const resumed = isolate.stream(method, { blockFrom: 3 });
      received.push(...(await take(resumed, tip - 2)));
      await resumed.return(undefined);
      const numbers = received.map((message) =>
        "blockNum" in message ? message.blockNum : message.block?.header?.blockNum?.blockNum,
      );
      expect(numbers).toEqual(Array.from({ length: tip }, (_, i) => i + 1));
    });
  });
});

it("replays both streams from storage and then follows the chain, proofs never ahead of blocks", async () => {
  const replay = await store(5, 9);
  const gateway = new Isolate();
  const [blocks, proofs] = [gateway.stream(blockSubscription, { blockFrom: 2 }), gateway.stream(proofSubscription, {})];
  const [gotBlocks, gotProofs] = [await take(blocks, 4), await take(proofs, 5)];
  await new TestFollower(replay.fetch).runWhile(async () => {
    while (replay.tip < 8) {
      const waiting = Promise.all([take(blocks, 1), take(proofs, 1)]);
      replay.release();
      const [[block], [proof]] = await waiting;
      gotBlocks.push(block);
      gotProofs.push(proof);
    }
  });
  expect(gotBlocks.map(({ block }) => block)).toEqual([2, 3, 4, 5, 6, 7, 8].map(signed));
  expect(gotBlocks.map(({ committedChainTip }) => committedChainTip)).toEqual([5, 5, 5, 5, 6, 7, 8]);
  expect(gotBlocks.flatMap(({ protocolConfig }, i) => (protocolConfig ? i + 2 : []))).toEqual([2, 4]);
  expect(gotProofs.map(({ blockNum, proof, provenChainTip }) => [blockNum, proof?.encoded, provenChainTip])).toEqual(
    [1, 2, 3, 4, 5, 6, 7, 8].map((blockNum) => [blockNum, PROOF, Math.max(5, blockNum)]),
  );
  await Promise.all([blocks.return(undefined), proofs.return(undefined)]);
});

it("holds the proven tip at the committed one when the upstream's proofs run ahead", async () => {
  await resetStorage();
  const [blocks, proofs] = [
    new Replay(chain.blocks, { tip: 3 }),
    new Replay(chain.blocks, { proofs: { encoded: PROOF, upTo: 9 } }),
  ];
  const upstream = (request: Request) => (request.url.endsWith("ProofSubscription") ? proofs : blocks).fetch(request);
  await new TestFollower(upstream).runWhile(async () => {
    for (const tip of [3, 4, 5]) {
      blocks.release(tip - blocks.tip);
      // The checkpoint as it is stored: answers clamp its proven tip, and would hide the fault.
      const { edge, provenBlockNum } = await published(({ provenBlockNum }) => provenBlockNum >= tip);
      expect([edge?.blockNum, provenBlockNum]).toEqual([tip, tip]);
    }
  });
});

it("serves blocks from an upstream that has no proofs, with genesis as the proven tip", async () => {
  await resetStorage();
  await follow(chain.blocks);
  const { blockHeader } = await new Isolate().call(syncChainMmr, { finalityLevel: FinalityLevel.PROVEN });
  expect(blockHeader).toEqual(chain.blocks[0].header);
});
