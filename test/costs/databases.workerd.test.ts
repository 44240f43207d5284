// What a request costs once the chain lies in many databases.
import { beforeAll, expect, it } from "vitest";
import { accountIdMessage, wordMessage } from "#forge";
import { ZERO_WORD } from "#merkle/bytes";
import { NodeService } from "#protocol/messages";
import { bindingName, type Layout } from "#store/format";
import { crowdedChain, layoutNow, ownerOf, SMALL_DATABASE, SPARES } from "../faults/crowded.ts";
import { present } from "../faults/story.ts";
import { follow, Isolate, resetStorage, usePool } from "../support/workerd/rig.ts";

const { method } = NodeService;
const TIP = 240;
const chain = crowdedChain(TIP, 32);
let layout: Layout;
let gateway: Isolate;

beforeAll(async () => {
  await resetStorage();
  usePool(SPARES, SMALL_DATABASE);
  await follow(chain.blocks);
  layout = await layoutNow();
  expect(layout.volumes.length).toBeGreaterThanOrEqual(12);
  expect(layout.shards.length).toBeGreaterThanOrEqual(4);
  gateway = new Isolate({ CHECKPOINT_TTL_MS: "1000" });
});

/** The databases that a request asks, once for each query. */
async function queriesOf(request: () => Promise<unknown>): Promise<string[]> {
  const { calls } = await gateway.probe.during(request);
  return calls.flatMap(({ database }) => database ?? []);
}

function rangeCalls(blockFrom: number): (() => Promise<{ paginationInfo?: { blockNum: number } }>)[] {
  const blockRange = { blockFrom, blockTo: TIP };
  return [
    () => gateway.call(method.syncNotes, { blockRange, noteTags: [1] }),
    () => gateway.call(method.syncNullifiers, { blockRange, prefixLen: 16, nullifiers: [1, 2, 3] }),
    () => gateway.call(method.syncTransactions, { blockRange, accountIds: [accountIdMessage(ownerOf(1))] }),
  ];
}

it("a poll makes no query", async () => {
  for (const call of rangeCalls(TIP - 4)) expect(await queriesOf(call)).toEqual([]);
});

it("a range makes one query for each volume that it overlaps, six at a time, and is one page", async () => {
  for (const count of [2, layout.volumes.length]) {
    const volumes = layout.volumes.slice(-count);
    for (const call of rangeCalls(volumes[0].first)) {
      const { result, calls } = await gateway.probe.during(call);
      expect(calls.flatMap(({ database }) => database ?? [])).toEqual(
        volumes.map(({ database }) => bindingName(database)),
      );
      expect(result.paginationInfo?.blockNum).toBe(TIP);
    }
  }
  const [{ first, database }, next] = layout.volumes.slice(3);
  const blockRange = { blockFrom: first, blockTo: next.first - 1 };
  const inOne = await queriesOf(() => gateway.call(method.syncNotes, { blockRange, noteTags: [1] }));
  expect(inOne).toEqual([bindingName(database)]);
  expect(gateway.probe.peakConcurrency).toBe(6);
});

it("GetAccount asks its shard alone, after the first call for a block has read the home", async () => {
  const details = { vaultRequest: { case: "assetVaultCommitment", value: wordMessage(ZERO_WORD) } } as const;
  const asked: string[][] = [];
  for (let n = 0; n < 12; n++) {
    asked.push(
      await queriesOf(() => gateway.call(method.getAccount, { accountId: accountIdMessage(ownerOf(n)), details })),
    );
  }
  expect(asked[0]).toEqual([expect.stringMatching(/^DB_/), "DB"]);
  // A shard that holds little more than one account ends inside a page, which its neighbour then has.
  for (const queries of asked.slice(1)) expect(queries.length).toBeLessThanOrEqual(2);
  expect(asked.slice(1).flat()).not.toContain("DB");
  expect(new Set(asked.flat()).size).toBeGreaterThan(4);
});

it("a note by its ID takes two queries, and a script or an account's writes one", async () => {
  for (const blockNum of [4, 120, 236]) {
    const { id, scriptRoot } = present(chain.blocks[blockNum].notes[0]);
    expect(
      await queriesOf(() => gateway.call(method.getNotesById, { noteIds: [{ id: wordMessage(id) }] })),
    ).toHaveLength(2);
    expect(
      await queriesOf(() => gateway.call(method.getNoteScriptByRoot, { root: wordMessage(scriptRoot) })),
    ).toHaveLength(1);
  }
  const request = { accountId: accountIdMessage(ownerOf(1)), blockRange: { blockFrom: 0, blockTo: TIP } };
  expect(await queriesOf(() => gateway.call(method.syncAccountStorageMaps, request))).toHaveLength(1);
});
