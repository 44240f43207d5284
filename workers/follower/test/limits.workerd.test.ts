// Local workerd enforces few of the production limits, so these tests count.
import { beforeEach, describe, expect, it } from "vitest";
import { Forge, type NoteSpec } from "#forge";
import { Replay } from "#local/replay";
import { MAX_MESSAGE_BYTES } from "#protocol/wire";
import { Databases, WRITES_AT_ONCE } from "#store/write";
import { nameOf } from "#test/faults/stored.ts";
import { alice, bob, entries, faucet, MAP, present } from "#test/faults/story.ts";
import type { Probe } from "#test/support/workerd/probe.ts";
import { bindings, follow, publishedCheckpoint, resetStorage, TestFollower } from "#test/support/workerd/rig.ts";
import { faultOf } from "../src/faults.ts";
import { ROUND_CALLS } from "../src/round.ts";

const LIMITS = { queries: 1000, subrequests: 10_000, connections: 6, parameters: 100, valueBytes: 2_000_000 };
/** Full size takes a minute or two: `FULL_BLOCKS=1 npm test -- follower/test/limits`. */
const SHARE = (bindings as { FULL_BLOCKS?: string }).FULL_BLOCKS ? 1 : 1 / 8;

const times = <T>(length: number, make: (i: number) => T) => Array.from({ length }, (_, i) => make(i));

beforeEach(resetStorage);

/** A round may start its last batch just short of ROUND_CALLS, so any one batch must fit what is left. */
function expectWithinLimits({ calls, peakConcurrency }: Probe, share = 1): void {
  expect(calls.map(nameOf)).toContain("commit");
  const queries = calls.filter(({ service }) => service === "d1").length;
  expect(ROUND_CALLS.d1 + queries / share).toBeLessThanOrEqual(LIMITS.queries);
  expect(ROUND_CALLS.d1 + ROUND_CALLS.r2 + calls.length / share).toBeLessThanOrEqual(LIMITS.subrequests);
  // The two subscriptions can each be waiting for an answer too, but a proof's write waits in place of one.
  expect(peakConcurrency + 2).toBeLessThanOrEqual(LIMITS.connections);
  const statements = calls.flatMap((call) => call.statements);
  expect(Math.max(...statements.map(({ params }) => params.length))).toBeLessThanOrEqual(LIMITS.parameters);
  // Rows travel as hex inside a value, so they are smaller still.
  const longest = Math.max(...statements.flatMap(({ params }) => params.map((param) => String(param).length)));
  expect(longest).toBeLessThanOrEqual(LIMITS.valueBytes);
  console.info(`${queries} D1 calls, ${calls.length} storage calls, ${longest} bytes in the longest value`);
}

async function expectTipFits(chain: Forge): Promise<Probe> {
  expect(chain.tip.block.length).toBeGreaterThan(0.97 * SHARE * MAX_MESSAGE_BYTES);
  await follow(chain.blocks, chain.tip.blockNum - 1);
  const { probe } = await follow(chain.blocks);
  expectWithinLimits(probe, SHARE);
  return probe;
}

describe(`${SHARE} of the largest block fits, full of`, { timeout: 600_000 }, () => {
  it("notes", async () => {
    const chain = new Forge();
    const notes = times(240 * SHARE, (tag) => ({ tag, public: false }));
    chain.block({ batches: times(64, () => [{ account: bob, notes }]) });
    await expectTipFits(chain);
  });

  it("nullifiers", async () => {
    const chain = new Forge();
    const spend = () => ({ account: bob, consume: times(1000, (prefix) => chain.nullifier(prefix)) });
    chain.block({ transactions: times(56 * SHARE, spend) });
    await expectTipFits(chain);
  });

  it("entries of stored maps, whose pages it reads a slice at a time", async () => {
    const writing = (count: number, value: number) =>
      [alice, faucet].map((account) => ({ account, slots: { [MAP]: { map: entries(count, value) } } }));
    const chain = new Forge({ accounts: writing(50, 1) });
    chain.block({ transactions: writing(28_000 * SHARE, 2) });
    const { calls } = await expectTipFits(chain);
    const keysRead = calls.flatMap(({ isWrite, statements }) => (isWrite ? [] : String(statements[0]?.params)));
    // Each slice is read once to check the root and once to write its pages, and each read starts at a root page.
    const slices = Math.ceil((56_000 * SHARE) / (WRITES_AT_ONCE / 2));
    expect(keysRead.filter((keys) => /"p:\w+:1:"/.test(keys))).toHaveLength(2 * slices);
    // This block's root comes out right only if the pages that the slices stored are right.
    chain.block({ transactions: writing(100, 3) });
    await follow(chain.blocks);
  });
});

it("fits the largest transaction in a row", async () => {
  const chain = new Forge();
  const attachments = times(4, () => ({ scheme: 65_534, words: [1] }));
  const note: NoteSpec = { tag: 0xffff_ffff, public: false, attachments };
  const consume = times(1024, () => ({ unauthenticated: chain.note(bob, note) }));
  // It comes last of 64 batches, so that its notes have the longest indexes and no empty sibling.
  const others = times(63, () => [{ account: bob, notes: [note] }]);
  chain.block({ batches: [...others, [{ account: bob, consume, notes: times(1024, () => note) }]] });
  expectWithinLimits((await follow(chain.blocks)).probe);
});

it("ends a round before its queries run out, however fast the blocks come", async () => {
  const chain = new Forge();
  chain.empty(ROUND_CALLS.d1 / 2 + 10);
  const replay = new Replay(chain.blocks, { tip: 0 });
  const { probe, follower } = new TestFollower(replay.fetch);
  const stop = new AbortController();
  probe.intercept = (call, perform) => {
    if (nameOf(call) === "commit") replay.tip < replay.lastBlock ? replay.release() : stop.abort();
    return perform();
  };
  expect(await follower.round(stop.signal)).toBe(0);
  expect(stop.signal.aborted).toBe(false);
});

it("writes the objects of many blocks over few connections", async () => {
  const chain = new Forge();
  for (let i = 0; i < 20; i++) chain.block({ transactions: [{ account: bob }] });
  expectWithinLimits((await follow(chain.blocks)).probe);
});

it("asks for an upgrade, and writes nothing, when the protocol configs outgrow the commit's row", async () => {
  const { probe } = await follow(new Forge().blocks);
  const edge = present((await publishedCheckpoint())?.edge);
  const configs = times(1000, () => edge.configs[0]);
  const databases = new Databases(probe.storage, 1e10);
  const fault = await databases.commit({ ...edge, configs }, 0, []).catch((error) => faultOf(error, 0));
  expect(fault).toEqual({ kind: "upgrade-needed", message: expect.stringContaining("1000 protocol configs") });
  expect(databases.calls).toBe(0);
});
