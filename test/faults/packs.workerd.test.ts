// Packs that are already in R2 when a follower comes to write its own: cut otherwise, of other copies, or of format 1.
import { beforeEach, describe, expect, it } from "vitest";
import { noteScript } from "#forge";
import { Replay } from "#local/replay";
import { wordToHex } from "#merkle/bytes";
import { NodeService } from "#protocol/messages";
import { bytesOfPart, objectKeys, readPackTable } from "#store/format";
import { bindings, follow, Isolate, resetStorage, TestFollower } from "../support/workerd/rig.ts";
import { expectServed } from "./served.ts";
import { backUpDatabase, nameOf, storedState } from "./stored.ts";
import { altered, busyBlock, extend, firstScript, opening, present } from "./story.ts";

const FAST = { RETRY_MS: "30" };
const chain = opening();
for (let i = 4; i <= 7; i++) busyBlock(chain);
extend(chain, 140);
const keys = objectKeys(wordToHex(chain.genesis));
const read = async (key: string) => present((await bindings.BUCKET.get(key)) ?? undefined).bytes();
const packsOf = async (kind: string) =>
  (await bindings.BUCKET.list()).objects.filter(({ key }) => key.includes(kind)).map(({ key }) => +key.slice(-10));

beforeEach(resetStorage);

describe("a pack of bodies", () => {
  /** Its block 6 has a longer script, which moves that block's large note and every later body. */
  const padded = altered(chain, 6, ({ body }) => {
    present(firstScript(body).mast).encoded = noteScript(6, 500).message.mast.encoded;
  });
  async function stateAfter(blocks: typeof padded): Promise<unknown> {
    await follow(blocks, 7);
    const state = await storedState();
    await resetStorage();
    return state;
  }
  /** Stores the pack of blocks 4 to `tip`, and commits nothing. */
  async function leavePack(blocks: typeof padded, tip: number): Promise<void> {
    const { probe, follower } = new TestFollower(new Replay(blocks, { tip }).fetch, FAST);
    const death = new AbortController();
    probe.intercept = async (call, perform) => {
      death.signal.throwIfAborted();
      const result = await perform();
      if (nameOf(call) === "block/4") death.abort();
      return result;
    };
    await follower.round(death.signal);
  }

  it("is used to its end by followers that each commit one block of it", async () => {
    const expected = await stateAfter(padded);
    await follow(chain.blocks, 3);
    await leavePack(padded, 7);
    for (const tip of [4, 5, 6, 7]) await follow(chain.blocks, tip);
    expect([await packsOf("/block/"), await storedState()]).toEqual([[0, 4], expected]);
    await expectServed(new Isolate(), chain);
  });

  it.each([
    ["shorter", 6, 7, [0, 4, 7]],
    ["longer", 7, 5, [0, 4]],
  ])("that a rival has just stored wins, though it is %s and of other copies", async (_, theirs, ours, packs) => {
    const expected = await stateAfter(padded);
    await follow(chain.blocks, 3);
    const follower = new TestFollower(new Replay(chain.blocks, { tip: ours }).fetch, FAST);
    let puts = 0;
    follower.probe.intercept = async (call, perform) => {
      if (nameOf(call) === "block/4" && puts++ === 0) await leavePack(padded, theirs);
      return perform();
    };
    expect([(await follower.runTo(ours)).report.faults, puts]).toEqual([0, 1]);
    await follow(chain.blocks, 7);
    expect([await packsOf("/block/"), await storedState()]).toEqual([packs, expected]);
    await expectServed(new Isolate(), chain);
  });

  it("is read once and not written again when a restored database is filled", async () => {
    await follow(padded, 4);
    const restore = await backUpDatabase();
    for (const tip of [6, 7]) await follow(padded, tip);
    const expected = await storedState();
    await restore();
    const follower = new TestFollower(new Replay(chain.blocks, { tip: 7 }).fetch);
    await follower.runUntil(
      ({ report }) => report.committedBlockNum === 7 && follower.probe.calls.some((call) => nameOf(call) === "commit"),
    );
    const calls = follower.probe.calls.filter(({ key }) => key?.startsWith(keys.bodyPacks));
    expect(calls.map(({ method, key }) => `${method} ${Number(key?.slice(-10))}`)).toEqual(["get 0", "get 5", "get 7"]);
    expect(await storedState()).toEqual(expected);
  });

  it("ends where a batch of format 1 left a body in an object of its own, and that body is kept", async () => {
    await follow(padded, 7);
    const pack = await read(keys.bodyPack(0));
    const body = bytesOfPart(pack, present(readPackTable(pack, 0).find(({ blockNum }) => blockNum === 6)));
    await resetStorage();
    await bindings.BUCKET.put(keys.bodyPack(6), body.with(0, 1));
    await follow(chain.blocks, 7);
    expect(await packsOf("/block/")).toEqual([0, 6, 7]);
    const gateway = new Isolate();
    await expectServed(gateway, chain);
    const { block } = await gateway.call(NodeService.method.getBlockByNumber, { blockNum: 6 });
    expect(firstScript(block?.body).mast?.encoded).toEqual(noteScript(6, 500).message.mast.encoded);
  });
});

describe("a pack of proofs", () => {
  /** Proofs differ by upstream and by block, in their bytes and their lengths. */
  const proofOf = (upstream: number, blockNum: number) =>
    new Uint8Array(1 + (blockNum % 5)).fill(blockNum).with(0, upstream);
  const followerOf = (upstream: number, upTo: number) =>
    new TestFollower(new Replay(chain.blocks, { proofs: { encoded: (n) => proofOf(upstream, n), upTo } }).fetch, FAST);
  const prove = (follower: TestFollower, upTo: number) =>
    follower.runUntil(({ provenBlockNum }) => provenBlockNum >= upTo);

  async function expectProofs(upTo: number, upstreamOf: (blockNum: number) => number): Promise<void> {
    const served: unknown[] = [];
    for await (const { proof } of new Isolate().stream(NodeService.method.proofSubscription, { blockFrom: 1 })) {
      if (served.push(proof?.encoded) === upTo) break;
    }
    expect(served).toEqual(served.map((_, i) => proofOf(upstreamOf(i + 1), i + 1)));
    expect(served).toHaveLength(upTo);
  }

  it("holds what there is of its group, and the rest of the group follows one at a time", async () => {
    await prove(followerOf(1, 125), 125);
    await prove(followerOf(2, 140), 140);
    expect(await packsOf("/proof/")).toEqual([1, 65, 126, 127, 128, 129]);
    await expectProofs(140, (blockNum) => (blockNum <= 125 ? 1 : 2));
  });

  it.each([
    ["shorter", 61, 70, [1, 62, 63, 64, 65]],
    ["longer", 64, 9, [1]],
  ])("that a rival has just stored wins, though it is %s", async (_, theirs, ours, packs) => {
    await follow(chain.blocks);
    const follower = followerOf(2, ours);
    let puts = 0;
    follower.probe.intercept = async (call, perform) => {
      if (nameOf(call) === "proof/1" && puts++ === 0) await prove(followerOf(1, theirs), theirs);
      return perform();
    };
    await follower.runUntil(({ provenBlockNum }) => provenBlockNum === Math.max(ours, theirs));
    expect([await packsOf("/proof/"), puts]).toEqual([packs, 1]);
    await expectProofs(Math.max(ours, theirs), (blockNum) => (blockNum <= theirs ? 1 : 2));
  });

  it("is not announced past a pack that could not be written", async () => {
    await follow(chain.blocks);
    const follower = followerOf(1, 128);
    let attempts = 0;
    follower.probe.intercept = (call, perform) =>
      nameOf(call) === "proof/1" && ++attempts ? Promise.reject(new Error("internal error")) : perform();
    expect((await follower.runUntil(() => attempts > 4)).provenBlockNum).toBe(0);
    expect(await packsOf("/proof/")).toEqual([65]);
    await prove(followerOf(2, 140), 140);
    await expectProofs(140, (blockNum) => (blockNum >= 65 && blockNum <= 128 ? 1 : 2));
  });

  it("gives way to the proofs of format 1, which are bare messages", async () => {
    for (const blockNum of [1, 2]) {
      const proof = proofOf(1, blockNum);
      await bindings.BUCKET.put(keys.proofPack(blockNum), Uint8Array.of(0x0a, proof.length, ...proof));
    }
    await prove(followerOf(2, 4), 4);
    await expectProofs(4, (blockNum) => (blockNum <= 2 ? 1 : 2));
  });
});
