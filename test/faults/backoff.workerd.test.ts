// How long the follower leaves an upstream alone, and what it does meanwhile. The tests move the clock and do not wait.
import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { beforeEach, describe, expect, it, onTestFinished, vi } from "vitest";
import { Replay } from "#local/replay";
import { concat } from "#merkle/bytes";
import { FRAME_HEADER_BYTES, frame, TRAILERS_FLAG } from "#protocol/grpc-web";
import { NodeService, ProtocolConfigSchema, SignedBlockSchema } from "#protocol/messages";
import type { Fetch } from "#shared";
import { Isolate, published, publishedCheckpoint, resetStorage, TestFollower } from "../support/workerd/rig.ts";
import { expectServed } from "./served.ts";
import { busyBlock, extend, opening } from "./story.ts";

const DEFAULT_RETRY = { RETRY_MS: "" };
const GRPC_WEB = { "content-type": "application/grpc-web+proto" };
const chain = opening();
busyBlock(chain);
chain.block({ validators: 2, protocolConfig: 1 });
busyBlock(extend(chain, 11));
const LAST = chain.tip.blockNum;

const unreachable: Fetch = () => Promise.reject(new Error("connection refused"));
const exhausted = (headers = {}) => new Response(null, { headers: { ...GRPC_WEB, "grpc-status": "8", ...headers } });
const methodOf = (request: Request) => request.url.split("/").at(-1) ?? "";

let skipped = 0;
beforeEach(async () => {
  await resetStorage();
  const now = Date.now;
  const clock = vi.spyOn(Date, "now").mockImplementation(() => now() + skipped);
  onTestFinished(() => clock.mockRestore());
});

/** A node that answers by block number, with the proof of block n as the one byte n, and refuses to stream. */
function nodeThatRefuses(replay: Replay, refusal: () => Response) {
  const { getBlockByNumber, getBlockHeaderByNumber } = NodeService.method;
  const answer = (message: Uint8Array) =>
    new Response(concat([frame(message), frame(new TextEncoder().encode("grpc-status: 0\r\n"), TRAILERS_FLAG)]), {
      headers: GRPC_WEB,
    });
  const node = {
    isRefusing: true,
    calls: [] as string[],
    count: (method: string) => node.calls.filter((called) => called === method).length,
    async fetch(request: Request): Promise<Response> {
      const method = methodOf(request);
      node.calls.push(method);
      if (method.endsWith("Subscription") && node.isRefusing) return refusal();
      if (!method.startsWith("GetBlock")) return replay.fetch(request);
      const message = (await request.bytes()).subarray(FRAME_HEADER_BYTES);
      if (method === getBlockHeaderByNumber.name) {
        const { blockNum = 0 } = fromBinary(getBlockHeaderByNumber.input, message);
        const protocolConfig = fromBinary(ProtocolConfigSchema, chain.blocks[blockNum].config);
        return answer(
          toBinary(getBlockHeaderByNumber.output, create(getBlockHeaderByNumber.output, { protocolConfig })),
        );
      }
      const { blockNum, includeProof } = fromBinary(getBlockByNumber.input, message);
      if (blockNum > replay.tip) return answer(new Uint8Array());
      const block = fromBinary(SignedBlockSchema, chain.blocks[blockNum].block);
      const proof = includeProof ? { encoded: Uint8Array.of(blockNum) } : undefined;
      return answer(toBinary(getBlockByNumber.output, create(getBlockByNumber.output, { block, proof })));
    },
  };
  return node;
}

describe("an upstream that fails", () => {
  /** The seconds before each next round, when the Durable Object is evicted during every wait. */
  async function waits(fetch: Fetch, rounds: number): Promise<number[]> {
    const seconds: number[] = [];
    while (seconds.length < rounds) {
      const delay = await new TestFollower(fetch, DEFAULT_RETRY).follower.round();
      seconds.push(Math.ceil(delay / 1000));
      skipped += delay;
    }
    return seconds;
  }

  it("is left alone for twice as long each time, across restarts, and for a second again after a success", async () => {
    expect(await waits(unreachable, 7)).toEqual([1, 2, 4, 8, 16, 30, 30]);
    await new TestFollower(new Replay(chain.blocks).fetch, DEFAULT_RETRY).runTo(LAST);
    expect(await waits(unreachable, 1)).toEqual([1]);
  });

  it.each([
    ["a status", 100, () => exhausted({ "retry-after": "100" })],
    ["HTTP 429", 100, () => new Response(null, { status: 429, headers: { "retry-after": "100" } })],
    [
      "a date",
      100,
      () => new Response(null, { status: 503, headers: { "retry-after": new Date(Date.now() + 1e5).toUTCString() } }),
    ],
    ["a wait of a month", 300, () => exhausted({ "retry-after": "2592000" })],
  ])(
    "and asks for time with %s gets %i seconds, in which the follower keeps reporting",
    async (_, seconds, refusal) => {
      const times: number[] = [];
      const refusing: Fetch = async () => {
        times.push(Date.now());
        return refusal();
      };
      while (times.length < 2) {
        await waits(refusing, 1);
        expect(Date.now() - ((await publishedCheckpoint())?.report.publishedAt ?? 0)).toBeLessThan(40_000);
      }
      expect((times[1] - times[0]) / 1000).toBeCloseTo(seconds, -1);
    },
  );

  it("does not delay the turn to one that has not failed, nor one that replaces it", async () => {
    const two = { UPSTREAMS: "http://first.test,http://second.test", RETRY_MS: "3000" };
    expect(await new TestFollower(unreachable, two).follower.round()).toBe(0);
    const hosts: string[] = [];
    const recording: Fetch = (request) => unreachable(request).finally(() => hosts.push(new URL(request.url).host));
    await new TestFollower(recording, two).follower.round();
    await new TestFollower(recording, { UPSTREAMS: "http://third.test" }).follower.round();
    expect(hosts).toEqual(["second.test", "third.test"]);
  });
});

describe("an upstream that refuses only subscriptions", () => {
  it("gives its blocks and proofs by number, and is not asked again before its retry-after, even after a restart", async () => {
    const replay = new Replay(chain.blocks, { tip: 8 });
    const node = nodeThatRefuses(replay, () => exhausted({ "retry-after": "200" }));
    const follow = (isDone: Parameters<typeof published>[0]) =>
      new TestFollower(node.fetch).runUntil((checkpoint) => checkpoint.report.fault ?? isDone(checkpoint));

    expect((await follow(({ provenBlockNum }) => provenBlockNum === 8)).report.fault).toBeUndefined();
    skipped += 100_000;
    replay.release(LAST - 9);
    await follow(({ edge }) => edge?.blockNum === LAST - 1);
    expect([node.count("BlockSubscription"), node.count("ProofSubscription")]).toEqual([1, 1]);
    const gateway = new Isolate();
    expect(await expectServed(gateway, chain)).toBe(LAST - 1);
    const { proof } = await gateway.call(NodeService.method.getBlockByNumber, { blockNum: 7, includeProof: true });
    expect(proof?.encoded).toEqual(Uint8Array.of(7));

    // One follower goes from fetching by number to streaming.
    node.isRefusing = false;
    node.calls = [];
    await new TestFollower(node.fetch).runWhile(async () => {
      await published(() => node.count("GetBlockByNumber") > 1);
      skipped += 101_000;
      await published(() => node.count("BlockSubscription") > 0);
      replay.release();
      await published(({ edge }) => edge?.blockNum === LAST);
    });
    expect((await publishedCheckpoint())?.report.faults).toBe(0);
  });

  it("is asked half as often each time if it names no time, across restarts", async () => {
    const node = nodeThatRefuses(new Replay(chain.blocks, { tip: 0 }), exhausted);
    const asked: boolean[] = [];
    // The back-offs are 3, 6, 12 and 24 seconds, and a follower starts every 10.
    for (let i = 0; i < 7; i++, skipped += 10_000) {
      node.calls = [];
      await new TestFollower(node.fetch, { RETRY_MS: "3000" }).runUntil(
        ({ report }) => report.fault ?? node.count("GetBlockByNumber") > 0,
      );
      asked.push(node.count("BlockSubscription") > 0);
    }
    expect(asked).toEqual([true, true, true, false, true, false, false]);
  });
});
