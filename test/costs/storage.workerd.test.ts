// In production each storage call is a round trip with a price, so their numbers are part of the product.
import { beforeAll, describe, expect, it, onTestFinished, vi } from "vitest";
import { accountIdMessage, Forge, fungible, privateAccount, publicAccount, wordMessage } from "#forge";
import { Replay } from "#local/replay";
import { ZERO_WORD } from "#merkle/bytes";
import { hashCalls } from "#merkle/hash";
import { NodeService } from "#protocol/messages";
import { pause } from "#store/calls";
import type { StorageCall } from "../support/workerd/probe.ts";
import { bindings, follow, Isolate, published, resetStorage, TestFollower } from "../support/workerd/rig.ts";

const { method } = NodeService;
const [alice, bob] = [publicAccount("alice"), privateAccount("bob")];
const times = <T>(count: number, make: (i: number) => T) => Array.from({ length: count }, (_, i) => make(i));
const queries = (calls: StorageCall[]) => calls.filter(({ service }) => service === "d1");
const sum = (calls: StorageCall[], count: "rowsRead" | "rowsWritten") =>
  calls.reduce((total, call) => total + call[count], 0);

describe("at the tip", () => {
  const chain = new Forge();
  const poll = (gateway: Isolate, from: number, to: number) => {
    const blockRange = { blockFrom: from, blockTo: to };
    return Promise.all([
      gateway.call(method.syncChainMmr, { currentClientBlockHeight: from - 1 }),
      gateway.call(method.syncNotes, { blockRange, noteTags: [7] }),
      gateway.call(method.syncTransactions, { blockRange, accountIds: [accountIdMessage(alice)] }),
      gateway.call(method.syncNullifiers, { blockRange, prefixLen: 16, nullifiers: [1] }),
    ]);
  };

  beforeAll(async () => {
    chain.empty(249);
    for (let n = 250; n <= 259; n++) {
      chain.block({ transactions: [{ account: alice, notes: [{ tag: 7 }], consume: [chain.nullifier(1)] }] });
    }
    chain.empty(512 - 259);
    await resetStorage();
    await follow(chain.blocks, 249);
  });

  it("reads each new block once, however many wallets poll, and never D1", async () => {
    const gateway = new Isolate({ CHECKPOINT_TTL_MS: "1000" });
    for (let tip = 250; tip <= 259; tip++) {
      await follow(chain.blocks, tip);
      const from = Math.max(250, tip - 2);
      const { result, calls } = await gateway.probe.during(() =>
        Promise.all(times(20, () => poll(gateway, from, tip))),
      );
      const blocks = tip - from + 1;
      for (const [, notes, transactions, nullifiers] of result) {
        expect([notes.blocks.length, transactions.transactions.length, nullifiers.nullifiers.length]).toEqual([
          blocks,
          blocks,
          blocks,
        ]);
      }
      // The first request for the new block reads the checkpoint, and all that arrive meanwhile share one more read.
      expect(calls.filter(({ key }) => key === "checkpoint").length).toBeLessThanOrEqual(2);
      const objects = calls
        .filter(({ key }) => key !== "checkpoint")
        .map(({ service, key }) => `${service} ${key?.slice(67)}`);
      // The bundle that block 255 sealed leaves the checkpoint with block 256.
      expect(objects.sort()).toEqual([`r2 block/0000000${tip}`, ...(tip === 256 ? ["r2 headers/0000000000"] : [])]);
    }
  });

  it("reads the checkpoint twice a second, and nothing else, while no block comes", async () => {
    await follow(chain.blocks, 259);
    const gateway = new Isolate({ CHECKPOINT_TTL_MS: "" });
    vi.useFakeTimers({ toFake: ["Date"], now: Date.now() });
    onTestFinished(() => void vi.useRealTimers());
    await gateway.call(method.status, {});
    await poll(gateway, 257, 259);
    const before = gateway.probe.calls.length;
    const { calls } = await gateway.probe.during(async () => {
      for (let ms = 100; ms <= 2000; ms += 100) {
        vi.setSystemTime(Date.now() + 100);
        // A renewal asks the Cache API first, and the clock must not run ahead of that.
        do await poll(gateway, 257, 259).then(() => pause());
        while (gateway.probe.calls.length - before < Math.floor(ms / 500));
      }
    });
    expect(calls.map(({ key }) => key)).toEqual(times(4, () => "checkpoint"));
  });

  it("stores an empty block with one R2 write and one D1 row, and its bundle where it seals one", async () => {
    await follow(chain.blocks, 509);
    const replay = new Replay(chain.blocks, { tip: 509 });
    const follower = new TestFollower(replay.fetch);
    await follower.runWhile(async () => {
      await published(() => follower.probe.calls.some(({ isWrite }) => isWrite));
      for (const [tip, blocksWithNotes] of [
        [510, 0],
        [511, 4],
        [512, 0],
      ]) {
        const { calls } = await follower.probe.during(() => {
          replay.release();
          return published(({ edge }) => edge?.blockNum === tip);
        });
        expect(calls.filter(({ service, isWrite }) => service === "r2" && isWrite)).toHaveLength(tip === 511 ? 2 : 1);
        // A seal also writes one row for each of the bundle's blocks that has notes.
        expect(sum(calls, "rowsWritten") - blocksWithNotes).toBe(1);
      }
    });
  });
});

it("reads D1 through a session unless it is told that there are no replicas", async () => {
  const sessions = [];
  for (const READ_REPLICAS of ["on", "off"]) {
    await resetStorage();
    await new TestFollower(new Replay(new Forge().blocks).fetch, { READ_REPLICAS }).runTo(0);
    const gateway = new Isolate();
    await gateway.call(method.getAccount, { accountId: accountIdMessage(alice) });
    sessions.push([...new Set(queries(gateway.probe.calls).map(({ session }) => session))]);
  }
  expect(sessions).toEqual([[expect.any(String)], [undefined]]);
});

describe("in the past", () => {
  const chain = new Forge();
  const gateway = new Isolate({ CHECKPOINT_TTL_MS: "1000" });
  const CROWDED = 1_000_000;
  const blockRange = { blockFrom: 0, blockTo: 300 };
  /** Each key and each row is met once to size the answer and once or twice to read it, with a join or a queue each time. */
  const FACTOR = 7;

  beforeAll(async () => {
    for (let n = 1; n <= 20; n++) {
      const crowd = times(500, () => ({ tag: CROWDED, public: false }));
      // Later tags have earlier notes: the worst order for a limit applied tag by tag.
      const spread = times(400, (i) => ({ tag: 999 - ((n - 1) * 50 + (i % 50)), public: false }));
      const consume = times(50, (i) => chain.nullifier(n * 50 + i));
      const slots = { "demo::map": { map: times(5, (i) => [n * 5 + i, n] as const) } };
      chain.block({
        transactions: [
          { account: bob, notes: [...crowd, ...spread], consume },
          { account: alice, notes: [{ tag: 5000 }], vault: [fungible(alice, n)], slots },
        ],
      });
    }
    chain.empty(280);
    await resetStorage();
    await follow(chain.blocks);
  });

  const notesOf = async (noteTags: number[], blockFrom = 0, blockTo = 300) =>
    (await gateway.call(method.syncNotes, { blockRange: { blockFrom, blockTo }, noteTags })).blocks.flatMap(
      ({ notes }) => notes,
    ).length;
  const details = {
    codeCommitment: wordMessage(ZERO_WORD),
    vaultRequest: { case: "assetVaultCommitment", value: wordMessage(ZERO_WORD) },
    storageRequest: { case: "allStorageMaps", value: true },
  } as const;
  const accountId = accountIdMessage(alice);

  /** The keys that each asks for, and the call, which gives the rows that it returned. */
  const READS: [name: string, keys: number, read: () => Promise<number>][] = [
    ["a rare tag", 1, () => notesOf([5000])],
    ["a tag with 10,000 notes", 1, () => notesOf([CROWDED])],
    ["one block of that tag", 1, () => notesOf([CROWDED], 7, 7)],
    ["1,000 tags", 1000, () => notesOf(times(1000, (i) => i))],
    [
      "1,000 tags with one match between them",
      1000,
      () =>
        notesOf(
          times(1000, (i) => 5000 + i),
          3,
          3,
        ),
    ],
    [
      "50 prefixes",
      50,
      async () =>
        (await gateway.call(method.syncNullifiers, { blockRange, prefixLen: 16, nullifiers: times(50, (i) => i * 9) }))
          .nullifiers.length,
    ],
    [
      "an account's transactions",
      1,
      async () =>
        (await gateway.call(method.syncTransactions, { blockRange, accountIds: [accountId] })).transactions.length,
    ],
    [
      "an account's map writes",
      1,
      async () => (await gateway.call(method.syncAccountStorageMaps, { blockRange, accountId })).updates.length,
    ],
    [
      "notes by ID",
      100,
      async () =>
        (
          await gateway.call(method.getNotesById, {
            noteIds: chain.blocks[9].notes.slice(0, 100).map(({ id }) => ({ id: wordMessage(id) })),
          })
        ).notes.length,
    ],
    [
      "an account",
      18,
      async () => {
        const { result } =
          (await gateway.call(method.getAccount, { accountId, details })).details?.storageDetails?.mapDetails[0] ?? {};
        return result?.case === "allEntries" ? result.value.entries.length : 0;
      },
    ],
  ];

  it.each(READS)("%s: scans few rows beyond the answer, walks no table, and hashes nothing", async (_, keys, read) => {
    const hashes = hashCalls();
    const { result: rows, calls } = await gateway.probe.during(read);
    expect(hashCalls()).toBe(hashes);
    expect(rows).toBeGreaterThan(0);
    expect(queries(calls).length).toBeLessThanOrEqual(3);
    expect(sum(calls, "rowsRead")).toBeLessThanOrEqual(FACTOR * (rows + keys));
    for (const { sql, params } of calls.flatMap(({ statements }) => statements)) {
      const plan = await bindings.DB.prepare(`explain query plan ${sql}`)
        .bind(...params)
        .all<{ detail: string }>();
      // What may be walked whole: the questions and their keys, the merge's queue, a subquery's rows, and the one commit.
      const walks = plan.results.map(({ detail }) => detail).filter((step) => /^SCAN|AUTOMATIC/.test(step));
      expect(
        walks.filter((step) => !/^SCAN ([kpm]|json_each|asked|commits|found|\(subquery-\d+\))( |$)/.test(step)),
      ).toEqual([]);
    }
  });
});
