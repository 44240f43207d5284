import { beforeAll, beforeEach, describe, expect, it } from "vitest";
import { type Forge, noteScript } from "#forge";
import { Replay } from "#local/replay";
import { wordToHex } from "#merkle/bytes";
import { NodeService } from "#protocol/messages";
import type { PublishedCheckpoint } from "#store/format";
import type { StorageCall } from "../support/workerd/probe.ts";
import {
  bindings,
  follow,
  Isolate,
  pins,
  publishedCheckpoint,
  resetStorage,
  TestFollower,
} from "../support/workerd/rig.ts";
import { expectServed } from "./served.ts";
import { checkpointOf, nameOf, storedState } from "./stored.ts";
import { alice, altered, busyBlock, entries, extend, firstScript, MAP, opening, present, story } from "./story.ts";

const FAST = { RETRY_MS: "30" };
const PROOF = Uint8Array.of(1, 2, 3);

beforeEach(resetStorage);

/** A checkpoint counts only if it announces a block after the opening, and so is more than a report. */
const isWrite = (call: StorageCall, write: string) =>
  nameOf(call) === write && (write !== "checkpoint" || (checkpointOf(call).edge?.blockNum ?? 0) > 3);

/** Runs a follower that dies at a write: nothing that it tries afterwards reaches storage. */
async function dieAt(replay: Replay, write: string, when: "before" | "after", skip = 0): Promise<void> {
  const { probe, follower } = new TestFollower(replay.fetch, FAST);
  const death = new AbortController();
  let seen = 0;
  probe.intercept = async (call, perform) => {
    death.signal.throwIfAborted();
    if (!isWrite(call, write) || seen++ < skip) return perform();
    death.abort();
    if (when === "after") await perform();
    throw death.signal.reason;
  };
  while (!death.signal.aborted) await follower.round(death.signal);
}

async function expectFinished(chain: Forge, undisturbed: unknown): Promise<void> {
  expect(await storedState()).toEqual(undisturbed);
  expect(await pins.get("checkpoint")).toMatchObject({ commitment: wordToHex(chain.tip.commitment) });
}

describe("a commit with a seal and a change of validators", () => {
  const chain = story();
  const upstream = () => new Replay(chain.blocks, { proofs: { encoded: PROOF, upTo: 1 } });
  const isDone = ({ edge, provenBlockNum, report }: PublishedCheckpoint) =>
    edge?.blockNum === chain.tip.blockNum && provenBlockNum === 1 && !report.fault;
  const WRITES = ["block/4", "block/258", "headers/0", "commit", "pin", "checkpoint", "proof/1", "batch-size"];
  const cases = WRITES.flatMap((write) => (["before", "after"] as const).map((when) => [when, write] as const));
  let undisturbed: unknown;

  beforeAll(async () => {
    await resetStorage();
    await follow(chain.blocks, 3);
    const follower = new TestFollower(upstream().fetch);
    await follower.runUntil(isDone);
    expect(new Set(follower.probe.calls.flatMap((call) => nameOf(call) ?? []))).toEqual(new Set(WRITES));
    undisturbed = await storedState();
  });

  it.each(cases)("survives a crash %s the write of %s", async (when, write) => {
    await follow(chain.blocks, 3);
    await dieAt(upstream(), write, when);
    const gateway = new Isolate();
    const tip = await expectServed(gateway, chain);
    if (write !== "proof/1") expect(tip).toBe(write === "checkpoint" && when === "after" ? 258 : 3);
    const { proof } = await gateway.call(NodeService.method.getBlockByNumber, { blockNum: 1, includeProof: true });
    expect(proof?.encoded).toEqual((await publishedCheckpoint())?.provenBlockNum ? PROOF : undefined);

    await new TestFollower(upstream().fetch, FAST).runUntil(isDone);
    await expectFinished(chain, undisturbed);
  });

  it.each(WRITES)("goes on when the write of %s fails, but was applied", async (write) => {
    await follow(chain.blocks, 3);
    const follower = new TestFollower(upstream().fetch, FAST);
    let seen = 0;
    follower.probe.intercept = async (call, perform) => {
      if (!isWrite(call, write) || seen++ > 0) return perform();
      await perform();
      throw new Error("Network connection lost.");
    };
    await follower.runUntil(isDone);
    expect(seen).toBeGreaterThan(0);
    await expectFinished(chain, undisturbed);
  });
});

describe("a first batch too large for one transaction", () => {
  const large = (seed: number) => {
    const chain = opening(seed);
    chain.block({ transactions: [{ account: alice, slots: { [MAP]: { map: entries(4600, 7, 1000) } } }] });
    busyBlock(chain);
    return chain;
  };
  const chain = large(1);
  let undisturbed: unknown;

  beforeAll(async () => {
    await resetStorage();
    const { probe } = await follow(chain.blocks);
    expect(probe.calls.map(nameOf).filter((name) => name === "rows")).toHaveLength(2);
    undisturbed = await storedState();
  });

  // To fail before one transaction is to fail after the one before it.
  it.each([0, 1])("is finished by batches that are cut otherwise, after a crash behind part %i", async (part) => {
    await dieAt(new Replay(chain.blocks), "rows", "after", part);
    await expect(new Isolate().call(NodeService.method.status, {})).rejects.toThrow("holds no block yet");
    await follow(chain.blocks, 3);
    expect(await expectServed(new Isolate(), chain)).toBe(3);
    await follow(chain.blocks);
    await expectFinished(chain, undisturbed);
  });

  it("pins the genesis, so that another chain is never served with its rows", async () => {
    await dieAt(new Replay(chain.blocks), "rows", "after");
    const other = new TestFollower(new Replay(opening(2).blocks).fetch);
    const { report, edge } = await other.runUntil(({ report, edge }) => report.fault ?? edge);
    expect([report.fault?.kind, edge]).toEqual(["other-chain", undefined]);
  });
});

describe("what an unfinished batch left in R2", () => {
  const chain = opening();
  busyBlock(chain);

  it("wins over a copy that differs in bytes that nothing binds", async () => {
    const padded = altered(chain, 4, ({ body, signatures }) => {
      present(firstScript(body).mast).encoded = noteScript(4, 5000).message.mast.encoded;
      present(signatures[0].signature.value)[64] ^= 1;
    });
    await follow(padded);
    const undisturbed = await storedState();

    await resetStorage();
    await dieAt(new Replay(padded), "commit", "before");
    await follow(chain.blocks);
    expect(await storedState()).toEqual(undisturbed);
    await expectServed(new Isolate(), chain);
  });

  it("keeps a bundle whose signatures differ in their unbound byte", async () => {
    const long = extend(opening(), 256);
    const other = altered(long, 9, ({ signatures }) => {
      present(signatures[0].signature.value)[64] ^= 1;
    });
    await dieAt(new Replay(other), "commit", "before");
    await follow(long.blocks);
    const { block } = await new Isolate().call(NodeService.method.getBlockByNumber, { blockNum: 9 });
    expect(block?.signatures[0].signature.value?.at(-1)).toBe(other[9].block.at(-1));
  });

  it("is not replaced by another block that the validators signed, nor are that block's ancestors taken", async () => {
    const ours = opening();
    const fork = ours.fork();
    for (const side of [ours, fork]) busyBlock(extend(side, 5));
    await follow(ours.blocks, 3);
    await dieAt(new Replay(ours.blocks), "commit", "before");
    const { report, edge } = await new TestFollower(new Replay(fork.blocks).fetch).runUntil(
      ({ report }) => report.fault,
    );
    expect([report.fault?.kind, report.fault?.blockNum, edge?.blockNum]).toEqual(["conflict", 6, 3]);
    await new TestFollower(new Replay(ours.blocks).fetch).runTo(6);
    await expectServed(new Isolate(), ours);
  });

  it("is reported if it is damaged, and not taken for a rival's for ever", async () => {
    await dieAt(new Replay(chain.blocks), "commit", "before");
    const key = `${wordToHex(chain.genesis)}/block/0000000000`;
    const bytes = await present((await bindings.BUCKET.get(key)) ?? undefined).bytes();
    await bindings.BUCKET.put(key, bytes.subarray(0, -1));
    const { report } = await new TestFollower(new Replay(chain.blocks).fetch, FAST).runUntil(
      ({ report }) => report.fault?.kind === "storage",
    );
    expect(report.fault?.message).toBe("the stored copy of block 4, in the pack of block 0, is damaged");
  });
});

it("reports a database that is down without its message, and keeps the tip", async () => {
  const chain = opening();
  await follow(chain.blocks, 2);
  const follower = new TestFollower(new Replay(chain.blocks).fetch, FAST);
  follower.probe.intercept = (call, perform) =>
    call.service === "d1" ? Promise.reject(new Error("internal detail")) : perform();
  const { report } = await follower.runUntil(({ report }) => report.fault);
  expect(report.fault).toEqual({ kind: "storage", message: "a storage call failed; the log has the cause" });
  expect(await expectServed(new Isolate(), chain)).toBe(2);
});

it("leaves a second between writes of the checkpoint by default, also after one that failed", async () => {
  const replay = new Replay(extend(opening(), 200).blocks, { tip: 0 });
  const follower = new TestFollower(replay.fetch, { PUBLISH_INTERVAL_MS: "" });
  const times: number[] = [];
  follower.probe.intercept = async (call, perform) => {
    if (nameOf(call) === "commit" && replay.tip < replay.lastBlock) replay.release();
    if (nameOf(call) === "checkpoint" && times.push(Date.now()) === 2) throw new Error("Too many requests (429)");
    return perform();
  };
  await follower.runUntil(() => times.length >= 3);
  expect(Math.min(times[1] - times[0], times[2] - times[1])).toBeGreaterThanOrEqual(1000);
});
