import { beforeEach, describe, expect, it, vi } from "vitest";
import { Forge, publicAccount } from "#forge";
import { Replay } from "#local/replay";
import { wordToHex } from "#merkle/bytes";
import { NodeService } from "#protocol/messages";
import { nameOf } from "#test/faults/stored.ts";
import { follow, Isolate, pins, published, resetStorage, TestFollower } from "#test/support/workerd/rig.ts";

beforeEach(resetStorage);

function chainOf(seed: number, blocks: number): Forge {
  const chain = new Forge({ seed });
  chain.block({ transactions: [{ account: publicAccount("alice"), notes: [{ tag: 7 }] }] });
  chain.empty(blocks - 2);
  return chain;
}

describe("the follower", () => {
  it("writes objects, then rows with the commit, then its own checkpoint, then the published one", async () => {
    const { probe } = await follow(chainOf(1, 260).blocks);
    const steps = probe.calls.flatMap((call) => nameOf(call) ?? []).filter((name) => name !== "batch-size");
    // The first checkpoint only says that the follower has started.
    expect(steps).toEqual(["checkpoint", "block/1", "headers/0", "commit", "pin", "checkpoint"]);
  });

  it("keeps the checkpoint and peaks in the Durable Object", async () => {
    const chain = chainOf(1, 3);
    await follow(chain.blocks);
    const commitment = wordToHex(chain.tip.commitment);
    expect(await pins.get("checkpoint")).toEqual({
      version: 1,
      genesis: wordToHex(chain.genesis),
      blockNum: 2,
      commitment,
      peaks: [expect.stringMatching(/^0x[0-9a-f]{64}$/), commitment],
    });
  });

  it("serves each live block as it is released", async () => {
    const replay = new Replay(chainOf(1, 6).blocks, { tip: 0 });
    const gateway = new Isolate();
    await new TestFollower(replay.fetch).runWhile(async () => {
      for (let tip = 0; tip <= replay.lastBlock; tip++) {
        if (tip > 0) replay.release();
        await published(({ edge }) => edge?.blockNum === tip);
        expect((await gateway.call(NodeService.method.status, {})).chainTip).toBe(tip);
      }
    });
  });

  it("pins the first genesis with a warning, and then refuses another chain", async () => {
    const [ours, theirs] = [chainOf(1, 3), chainOf(2, 9)];
    const warn = vi.spyOn(console, "warn");
    await follow(ours.blocks);
    expect(warn.mock.calls.join()).toContain(`pinned: ${wordToHex(ours.genesis)}`);
    const { report, edge } = await new TestFollower(new Replay(theirs.blocks).fetch).runUntil(
      ({ report }) => report.fault,
    );
    expect(report.fault).toMatchObject({
      kind: "other-chain",
      message: expect.stringContaining(wordToHex(theirs.genesis)),
    });
    expect(edge?.blockNum).toBe(2);
  });

  it("stores nothing of a chain other than the configured one, whatever its Status says", async () => {
    const [ours, theirs] = [new Replay(chainOf(1, 3).blocks), new Replay(chainOf(2, 3).blocks)];
    const liar = (request: Request) => (request.url.endsWith("/Status") ? ours : theirs).fetch(request);
    const follower = new TestFollower(liar, { GENESIS: wordToHex(chainOf(1, 3).genesis) });
    const { report, edge } = await follower.runUntil(({ report }) => report.fault);
    expect([report.fault?.kind, edge]).toEqual(["other-chain", undefined]);
    expect(
      follower.probe.calls.filter(
        ({ isWrite, key }) => isWrite && key !== "checkpoint" && key !== "backoff" && key !== "batch-size",
      ),
    ).toEqual([]);
  });
});
