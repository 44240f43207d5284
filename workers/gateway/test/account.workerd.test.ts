import type { MessageInitShape } from "@bufbuild/protobuf";
import { beforeAll, describe, expect, it } from "vitest";
import {
  accountIdMessage,
  type Entry,
  Forge,
  fungible,
  nonFungible,
  privateAccount,
  publicAccount,
  toWord,
  wordMessage,
} from "#forge";
import { isZeroWord, toHex, ZERO_WORD } from "#merkle/bytes";
import { hashWords } from "#merkle/hash";
import { hashLeaf, PartialSmt, sparsePathRoot } from "#merkle/smt";
import {
  type AccountId,
  accountCommitment,
  accountTreeKey,
  assetIdFromWord,
  readAccountHeader,
  readAccountId,
  readAsset,
} from "#protocol/account";
import {
  type GetAccountRequest_AccountDetailRequestSchema,
  type GetAccountResponse,
  NodeService,
} from "#protocol/messages";
import { readPartialSmt, readSparsePath } from "#protocol/wire";
import { allPages } from "#test/support/workerd/pages.ts";
import { follow, Isolate, resetStorage } from "#test/support/workerd/rig.ts";

type Details = MessageInitShape<typeof GetAccountRequest_AccountDetailRequestSchema>;

const { getAccount, syncAccountVault, syncAccountStorageMaps } = NodeService.method;
const [alice, whale, faucet, bob] = [
  publicAccount("alice"),
  publicAccount("whale"),
  publicAccount("faucet"),
  privateAccount("bob"),
];
/** Their prefixes differ only in the 13th digit. */
const neighbours = [0n, 0x1000n].map((bit) => ({
  ...privateAccount("carol"),
  prefix: privateAccount("carol").prefix ^ bit,
}));
const EVERYTHING: Details = {
  codeCommitment: wordMessage(ZERO_WORD),
  vaultRequest: { case: "assetVaultCommitment", value: wordMessage(ZERO_WORD) },
  storageRequest: { case: "allStorageMaps", value: true },
};
const TIP = 420;
const OLDEST = TIP - 128;

const chain = new Forge({ accounts: [{ account: faucet, slots: { "demo::supply": 5 } }] });
const gateway = new Isolate();
const times = <T>(count: number, make: (i: number) => T) => Array.from({ length: count }, (_, i) => make(i));
const legible = (entries: readonly (readonly (Uint8Array | undefined)[])[]) =>
  entries.map((entry) => entry.map((word) => toHex(word ?? ZERO_WORD)).join()).sort();

const read = (id: AccountId, details?: Details, blockNum?: number) =>
  gateway.call(getAccount, {
    accountId: accountIdMessage(id),
    details,
    blockNum: blockNum === undefined ? undefined : { blockNum },
  });

function witnessRoot({ witness }: GetAccountResponse): Uint8Array {
  const id = readAccountId(witness?.witnessId, "witness_id");
  const commitment = witness?.commitment?.encoded ?? ZERO_WORD;
  const leaf = isZeroWord(commitment) ? ZERO_WORD : hashLeaf([[accountTreeKey(id), commitment]]);
  return sparsePathRoot(readSparsePath(witness?.path, 64, "path"), id.prefix, leaf);
}

beforeAll(async () => {
  const many = (count: number) => times(count, (i): Entry => [i + 1, i + 1]);
  const slots = { "demo::full": { map: many(1000) }, "demo::over": { map: many(1001) } };
  chain.block({
    transactions: [
      { account: whale, slots, vault: times(300, (i) => nonFungible(faucet, i + 1)) },
      { account: bob },
      ...neighbours.map((account) => ({ account })),
    ],
  });
  // Alice changes in every other block: a balance, a collectible that comes and goes, keys, slots and code.
  while (chain.tip.blockNum < TIP) {
    const n = chain.tip.blockNum + 1;
    const [collectible, value] = nonFungible(faucet, 1);
    const change = {
      account: alice,
      vault: [fungible(faucet, n), [collectible, n % 6 === 0 ? ZERO_WORD : value] as const],
      slots: {
        "demo::scores": {
          map: [[n % 7, n] as const, [100 + (n % 5), n % 4 === 0 ? ZERO_WORD : n] as const],
          recreate: n === 350,
        },
        ...(n % 20 === 2 && { "demo::passing": { map: [[n, n] as const] } }),
        ...(n % 20 === 12 && { "demo::passing": null }),
      },
      code: n % 100 === 0 ? n / 100 : undefined,
    };
    chain.block({ transactions: n % 2 === 0 ? [change] : [] });
  }
  await resetStorage();
  // Each is a new follower, as after a restart, and the later ones prune.
  for (const tip of [100, 330, 331, 400, TIP]) await follow(chain.blocks, tip);
});

describe("GetAccount", () => {
  it("gives an account whole at each of the last 128 blocks", async () => {
    for (let blockNum = OLDEST; blockNum <= TIP; blockNum++) {
      const answer = await read(alice, EVERYTHING, blockNum);
      const { header, vaultDetails, storageDetails } = answer.details ?? {};
      const expected = chain.account(alice, blockNum);
      expect(witnessRoot(answer)).toEqual(chain.blocks[blockNum].header.accountRoot?.encoded);
      expect(accountCommitment(readAccountHeader(header, "header"))).toEqual(expected?.commitment);
      expect(legible(vaultDetails?.assets.map((asset) => readAsset(asset, "asset")) ?? [])).toEqual(
        legible(expected?.vault.entries ?? []),
      );
      const maps = storageDetails?.mapDetails.map(({ slotName, result }) => [
        slotName,
        result.case === "allEntries" &&
          legible(result.value.entries.map(({ key, value }) => [key?.encoded, value?.encoded])),
      ]);
      expect(maps).toEqual(expected?.slots.map(({ name, map }) => [name, legible(map?.entries ?? [])]));
    }
  });

  it("refuses the block before those, and the one after", async () => {
    await expect(read(alice, undefined, OLDEST - 1)).rejects.toMatchObject({ code: 3, detail: 5 });
    await expect(read(alice, undefined, TIP + 1)).rejects.toMatchObject({ code: 3, detail: 4 });
  });

  it("proves a private, a genesis and an unknown account in one round trip each", async () => {
    for (const id of [bob, faucet, publicAccount("nobody"), { ...alice, prefix: alice.prefix ^ 0x100n }]) {
      const cold = new Isolate({ CHECKPOINT_TTL_MS: "1000" });
      await cold.call(NodeService.method.status, {});
      const request = { accountId: accountIdMessage(id) };
      const { result, roundTrips } = await cold.probe.during(() => cold.call(NodeService.method.getAccount, request));
      expect(result.witness?.commitment?.encoded).toEqual(chain.account(id)?.commitment ?? ZERO_WORD);
      expect(witnessRoot(result)).toEqual(chain.tip.header.accountRoot?.encoded);
      expect(roundTrips).toBe(1);
    }
  });

  it("proves accounts that lie deep in the tree with a query more, and reads only the pages that memory lacks", async () => {
    const cold = new Isolate({ CHECKPOINT_TTL_MS: "1000" });
    await cold.call(NodeService.method.status, {});
    const queries: number[] = [];
    for (const id of neighbours) {
      const { result, calls } = await cold.probe.during(() =>
        cold.call(getAccount, { accountId: accountIdMessage(id) }),
      );
      expect(result.witness?.commitment?.encoded).toEqual(chain.account(id)?.commitment);
      expect(witnessRoot(result)).toEqual(chain.tip.header.accountRoot?.encoded);
      queries.push(calls.filter(({ service }) => service === "d1").length);
    }
    // The first call also reads the top of the tree.
    expect(queries).toEqual([3, 1]);
  });

  it("answers for a taken prefix with its owner's witness, and with no details", async () => {
    const twin = { ...alice, suffix: alice.suffix ^ 0x100n };
    expect(readAccountId((await read(twin)).witness?.witnessId, "id")).toEqual(alice);
    await expect(read(twin, {})).rejects.toMatchObject({ code: 3, detail: 2 });
  });

  it("lists 1,000 entries and flags 1,001, in at most three round trips", async () => {
    const { result, roundTrips, calls } = await gateway.probe.during(() => read(whale, EVERYTHING));
    const maps = result.details?.storageDetails?.mapDetails.map(({ slotName, result }) => [
      slotName,
      result.case === "allEntries" ? result.value.entries.length : result.case,
    ]);
    expect(maps?.sort()).toEqual([
      ["demo::full", 1000],
      ["demo::over", "tooManyEntries"],
    ]);
    expect(result.details?.vaultDetails?.assets).toHaveLength(300);
    // This isolate has no checkpoint cache, so its first call is always to R2.
    expect([calls[0].key, roundTrips - 1]).toEqual(["checkpoint", 3]);
  });

  it("proves present and absent keys and assets", async () => {
    const keys = [1, 1001, 5000].map(toWord);
    const assets = [nonFungible(faucet, 300), nonFungible(faucet, 301)];
    const slotData = { case: "mapKeys", value: { mapKeys: keys.map(wordMessage) } } as const;
    const { details } = await read(whale, {
      vaultRequest: { case: "assetIds", value: { assetIds: assets.map(([id]) => assetIdFromWord(id)) } },
      storageRequest: { case: "storageMaps", value: { storageMaps: [{ slotName: "demo::over", slotData }] } },
    });
    const { result } = details?.storageDetails?.mapDetails[0] ?? {};
    const map = PartialSmt.fromParts(
      readPartialSmt(result?.case === "partialMap" ? result.value.partialSmt : undefined, "map"),
    );
    const vault = PartialSmt.fromParts(readPartialSmt(details?.vaultDetails?.partialVault?.partialSmt, "vault"));
    const expected = chain.account(whale);
    expect([map.root, vault.root]).toEqual([
      expected?.slots.find(({ name }) => name === "demo::over")?.value,
      expected?.vault.root,
    ]);
    expect(keys.map((key) => map.get(hashWords([key])))).toEqual([toWord(1), toWord(1001), ZERO_WORD]);
    expect(assets.map(([id]) => vault.get(hashWords([id])))).toEqual([assets[0][1], ZERO_WORD]);
  });
});

describe("vault and map sync", () => {
  const accountId = accountIdMessage(alice);

  it("brings a wallet from any earlier block to any retained one", async () => {
    for (const [from, to] of [
      [0, OLDEST],
      [0, TIP],
      [51, 300],
      [201, 331],
      [331, TIP],
      [TIP, TIP],
    ]) {
      const vault = new Map(
        chain.account(alice, from - 1)?.vault.entries.map(([id, value]) => [toHex(id), [id, value]]),
      );
      for (const { answer } of await allPages(gateway, syncAccountVault, { accountId }, from, to)) {
        for (const { vaultKey, asset } of answer.updates) {
          if (asset) vault.set(toHex(vaultKey?.encoded ?? ZERO_WORD), readAsset(asset, "asset"));
          else vault.delete(toHex(vaultKey?.encoded ?? ZERO_WORD));
        }
      }
      expect(legible([...vault.values()])).toEqual(legible(chain.account(alice, to)?.vault.entries ?? []));
    }
  });

  it("gives every write to a large map", async () => {
    const pages = await allPages(gateway, syncAccountStorageMaps, { accountId: accountIdMessage(whale) }, 0, TIP);
    const updates = pages.flatMap(({ answer }) => answer.updates).filter(({ slotName }) => slotName === "demo::over");
    const expected = chain.account(whale)?.slots.find(({ name }) => name === "demo::over")?.map?.entries ?? [];
    expect(legible(updates.map(({ key, value }) => [key?.encoded, value?.encoded]))).toEqual(legible(expected));
  });

  it.each([syncAccountVault, syncAccountStorageMaps])(
    "$name refuses a range that ends before the history",
    async (method) => {
      await expect(
        gateway.call(method, { accountId, blockRange: { blockFrom: 0, blockTo: OLDEST - 1 } }),
      ).rejects.toMatchObject({
        code: 3,
        detail: 1,
        message: `block_to (${OLDEST - 1}) is older than the oldest retained block (${OLDEST})`,
      });
    },
  );
});
