// packages/protocol tries every check by itself. These tests are of what the follower does with a failed one.
import { beforeEach, describe, expect, it, vi } from "vitest";
import { accountCode, type BlockSpec, type Forge, fungible, protocolConfig, publicAccount, toWord } from "#forge";
import { type ChainBlock, Replay } from "#local/replay";
import type { BlockBody, BlockVersion, SignedBlock } from "#protocol/messages";
import type { Fault } from "#store/format";
import { follow, Isolate, published, resetStorage, TestFollower } from "../support/workerd/rig.ts";
import { expectServed } from "./served.ts";
import { nameOf, storedState } from "./stored.ts";
import {
  alice,
  altered,
  bob,
  busyBlock,
  extend,
  faucet,
  firstPatch,
  firstScript,
  MAP,
  opening,
  present,
} from "./story.ts";

const FAST = { RETRY_MS: "30" };
const FALSE = toWord(666);

/** The opening, a block 4 with notes, a nullifier, a patch and a private account, and one more. */
function chainWith(tamper?: BlockSpec["tamper"]): Forge {
  const chain = opening();
  const slots = { [MAP]: { map: [[1, 5] as const] } };
  chain.block({
    transactions: [
      { account: alice, vault: [fungible(faucet, 3)], slots, notes: [{ tag: 1 }] },
      { account: bob, consume: [chain.blocks[1].notes[0]] },
    ],
    tamper,
  });
  return extend(chain, 5);
}

const chain = chainWith();
const signed = (tamper: BlockSpec["tamper"]) => chainWith(tamper).blocks;
const unsigned = (edit: (block: SignedBlock) => void) => altered(chain, 4, edit);
const falsify = (word: { encoded: Uint8Array } | undefined) => {
  present(word).encoded = FALSE;
};
function mapEntries(body: BlockBody | undefined) {
  const patch = firstPatch(body).storage?.slots[0].patch;
  return present(
    patch?.case === "map" && patch.value.operation.case === "update" ? patch.value.operation.value : undefined,
  ).entries;
}

const INVALID: [what: string, check: string, blocks: readonly ChainBlock[]][] = [
  ["bytes that are no block", "header", chain.blocks.with(4, { ...chain.blocks[4], block: Uint8Array.of(10, 99) })],
  ["a later block", "block-number", chain.blocks.toSpliced(4, 1)],
  ["an altered parent", "parent-link", unsigned(({ header }) => falsify(header?.prevBlockCommitment))],
  ["an altered root", "signatures", unsigned(({ header }) => falsify(header?.nullifierRoot))],
  ["impostors' signatures", "signatures", extend(opening().fork({ impostors: true }), 5).blocks],
  ["another config", "protocol-config", chain.blocks.with(4, { ...chain.blocks[4], config: protocolConfig(1).bytes })],
  ["a withheld transaction", "tx-commitment", unsigned(({ body }) => void body?.transactions.pop())],
  ["a withheld note", "note-root", unsigned(({ body }) => void body?.outputNoteBatches[0].notes.pop())],
  ["a withheld nullifier", "nullifiers", unsigned(({ body }) => void body?.createdNullifiers.pop())],
  ["a withheld account", "accounts", unsigned(({ body }) => void body?.updatedAccounts.pop())],
  ["a false map value", "account-state", unsigned(({ body }) => falsify(mapEntries(body)[0].value))],
  ["a false balance", "account-state", unsigned(({ body }) => falsify(firstPatch(body).vault?.entries[0].value))],
  ["a withheld slot", "account-state", unsigned(({ body }) => void firstPatch(body).storage?.slots.pop())],
  ["a signed false account root", "account-root", signed(({ header }) => falsify(header.accountRoot))],
  ["a signed false note root", "note-root", signed(({ header }) => falsify(header.noteRoot))],
];

const UNKNOWN: typeof INVALID = [
  ["block", "header", unsigned(({ header }) => void Object.assign(present(header), { version: 2 as BlockVersion }))],
  ["MAST", "notes", unsigned(({ body }) => void present(firstScript(body).mast).encoded.set([9], 7))],
];

beforeEach(resetStorage);

async function health(): Promise<{ status: number; fault?: Fault; conflict?: Fault }> {
  const response = await new Isolate().fetch("/healthz");
  return { status: response.status, ...(await response.json<object>()) };
}

/** The blocks before the false one are served, nothing of it is stored, and the true one is taken when it comes. */
async function expectRefused(blocks: readonly ChainBlock[], fault: Partial<Fault>, truth = chain): Promise<void> {
  let replay = new Replay(blocks);
  const follower = new TestFollower((request) => replay.fetch(request), FAST);
  await follower.runUntil(({ report }) => report.fault?.blockNum);
  expect(await health()).toMatchObject({ status: 503, blockNum: 3, fault: { blockNum: 4, ...fault } });
  expect(await expectServed(new Isolate(), truth)).toBe(3);
  expect(follower.probe.calls.map(nameOf)).not.toContain("block/4");

  replay = new Replay(truth.blocks);
  await follower.runTo(truth.tip.blockNum);
  expect((await health()).status).toBe(200);
}

describe("a false block is refused", () => {
  it.each(INVALID)("with %s, by the %s check", (_, check, blocks) =>
    expectRefused(blocks, { kind: "invalid-block", check }),
  );

  it.each(UNKNOWN)("with an unknown %s version, as needing an upgrade", (_, check, blocks) =>
    expectRefused(blocks, { kind: "upgrade-needed", check, message: expect.stringContaining("an upgrade is needed") }),
  );

  it("before a later one whose check comes first", () => {
    const blocks = unsigned(({ body }) => falsify(mapEntries(body)[0].value));
    const unsignedToo = altered(chain, 5, ({ signatures }) => void signatures.pop())[5];
    return expectRefused(blocks.with(5, unsignedToo), { check: "account-state" });
  });

  it("with code padded beyond a row, before the padding is stored for ever", () => {
    const truth = opening();
    truth.block({ transactions: [{ account: publicAccount("carol"), code: 1 }] });
    const padded = altered(truth, 4, ({ body }) => {
      present(firstPatch(body).code?.code?.mast).encoded = accountCode(1, 1_000_000).message.mast.encoded;
    });
    return expectRefused(padded, { check: "accounts", message: expect.stringContaining("over the limit") }, truth);
  });

  it("and a storage failure under the blocks before it is reported as that", async () => {
    const follower = new TestFollower(new Replay(unsigned(({ signatures }) => void signatures.pop())).fetch, FAST);
    follower.probe.intercept = (call, perform) =>
      nameOf(call) === "commit" ? Promise.reject(new Error("D1 is down")) : perform();
    await follower.follower.round();
    expect(await health()).toMatchObject({ fault: { kind: "storage" } });
    // One commit is tried four times. The failure is not taken for a false block, whose ancestors would be tried again.
    expect(follower.probe.calls.map(nameOf).filter((name) => name === "commit")).toHaveLength(4);
  });

  it("and a restart does not hide that, even for a moment", async () => {
    const replay = new Replay(unsigned(({ signatures }) => void signatures.pop()));
    await new TestFollower(replay.fetch).follower.round();
    const restarted = new TestFollower(replay.fetch);
    const statuses: number[] = [];
    restarted.probe.intercept = async (call, perform) => {
      const result = await perform();
      if (nameOf(call) === "checkpoint") statuses.push((await health()).status);
      return result;
    };
    await restarted.follower.round();
    expect(new Set(statuses)).toEqual(new Set([503]));
    await new TestFollower(new Replay(chain.blocks, { tip: 3 }).fetch).runUntil(({ report }) => !report.fault);
  });
});

it("stores no field that the schema lacks, at any depth", async () => {
  await follow(chain.blocks);
  const plain = await storedState();
  const stuff = (value: unknown) => {
    if (typeof value !== "object" || value === null || value instanceof Uint8Array) return;
    for (const child of Object.values(value)) stuff(child);
    if ("$typeName" in value) Object.assign(value, { $unknown: [{ no: 99, wireType: 0, data: Uint8Array.of(1) }] });
  };
  const stuffed = altered(chain, 1, stuff);
  expect(stuffed[1].block.length).toBeGreaterThan(chain.blocks[1].block.length);
  await resetStorage();
  await follow(stuffed);
  expect(await storedState()).toEqual(plain);
});

describe("a block that the validators signed against a stored one", () => {
  const ours = opening();
  const [fork, impostors] = [ours.fork(), ours.fork({ impostors: true })];
  for (const side of [ours, fork, impostors]) {
    busyBlock(side);
    extend(side, 5);
  }

  it("is reported loudly, replaces nothing, and is remembered after recovery and a restart", async () => {
    await follow(ours.blocks, 4);
    const before = await storedState();
    const error = vi.spyOn(console, "error");
    await new TestFollower(new Replay(fork.blocks).fetch).runUntil(({ report }) => report.fault);
    const conflict = { kind: "conflict", blockNum: 4 };
    expect(await health()).toMatchObject({ status: 503, fault: conflict });
    expect(JSON.parse(error.mock.lastCall?.[0])).toMatchObject({ level: "error", ...conflict });
    expect(await storedState()).toEqual(before);

    await follow(ours.blocks);
    expect(await health()).toMatchObject({ status: 200, conflict });
  });

  it("is also known by its child, if that is the first to arrive", async () => {
    const follower = new TestFollower(new Replay(ours.blocks.with(5, fork.blocks[5])).fetch);
    const { report } = await follower.runUntil(({ report }) => report.fault);
    expect(report.conflict).toMatchObject({ kind: "conflict", blockNum: 5, check: "parent-link" });
    expect(await expectServed(new Isolate(), ours)).toBe(4);
  });

  it.each([
    ["in place of the tip", "signatures", impostors.blocks],
    ["after it", "parent-link", ours.blocks.with(5, impostors.blocks[5])],
  ])("cannot be feigned by impostors %s", async (_, check, blocks) => {
    await follow(ours.blocks, 4);
    await new TestFollower(new Replay(blocks).fetch).runWhile(async () => {
      const { report } = await published(({ report }) => report.fault);
      expect([report.fault?.kind, report.fault?.check, report.conflict]).toEqual(["invalid-block", check, undefined]);
    });
  });
});
