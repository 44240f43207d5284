// A chain that takes several batches, and several ranges of questions, to search.
import { Miniflare } from "miniflare";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { type Fetch, memoryStore, type SyncProgress } from "#client";
import { Forge, type ForgedNote, fungible, p2id, p2ide, privateAccount, publicAccount } from "#forge";
import type { TestGateway } from "#local/testing";
import { wordToHex } from "#merkle/bytes";
import type { Payments } from "#payments";
import { accountIdToHex } from "#protocol/account";
import { workerManifest } from "#test/support/bundle.ts";
import { atTip, failureOf, recording, startForged, tampering, withoutDownloads } from "#test/support/client.ts";
import { paymentsOf, SCAN } from "#test/support/payments.ts";
import { blockByBlock, shortenRuns, transactionsFileOf } from "#test/support/scans.ts";

const [euro, payer] = [publicAccount("euro"), privateAccount("payer")];
const payees = Array.from({ length: 2500 }, (_, i) => privateAccount(i));
const accounts = payees.map(accountIdToHex);
const chain = new Forge({ seed: 28 });
const notes: ForgedNote[] = [];
const expected = new Map<string, string>();
let forkAt15 = chain;
for (let i = 0; i < 200; i++) {
  if (chain.tip.blockNum === 15) forkAt15 = chain.fork();
  notes.push(chain.note(payer, p2ide(payees[12 * i], payer, [1, 0], fungible(euro, 1 + i))));
  expected.set(wordToHex(notes[i].id), "pending");
  // From the middle on, each block also consumes a note of long before.
  const old = notes[i - 100];
  const spend = old ? [{ account: i % 2 ? privateAccount("reclaimer") : payees[12 * (i - 100)], consume: [old] }] : [];
  if (old) expected.set(wordToHex(old.id), i % 2 ? "reclaimed" : "settled");
  chain.block({ transactions: [{ account: payer, notes: [notes[i]] }, ...spend] });
  chain.empty(2);
}

let gateway: TestGateway;
beforeAll(async () => {
  gateway = await startForged(chain);
});
afterAll(() => gateway?.close());

const eventsOf = async (payments: Payments) =>
  (await payments.events()).map(({ payment }) => [payment?.id, payment?.status]);

test("a first sync that is stopped shows progress, and goes on from there", async () => {
  const store = memoryStore();
  const stop = new AbortController();
  const progress: SyncProgress[] = [];
  const first = paymentsOf(gateway, { store });
  await first.follow({ accounts });
  const onProgress = (event: SyncProgress) => progress.push(event) && stop.abort();
  await expect(first.sync({ signal: stop.signal, onProgress })).rejects.toThrow("aborted");
  expect(progress).toEqual([{ phase: "notes", done: 383, total: 601 }]);

  const { fetch, sent } = recording();
  const second = paymentsOf(gateway, { store, fetch });
  expect(await second.status()).toMatchObject({ blockNum: 382 });
  await second.sync();
  expect((await eventsOf(second)).sort()).toEqual([...expected].sort());
  expect(sent.filter(({ name }) => name === "GetBlockByNumber").length).toBeLessThan(150);
});

test("a scan keeps its proven runs, and nothing of a forged one", async () => {
  shortenRuns(8);
  const forged = forkAt15.block({ transactions: [{ account: payer, notes: [p2id(payees[1], fungible(euro, 9))] }] });
  const store = memoryStore();
  const scanning = (fetch: Fetch) => paymentsOf(gateway, { ...SCAN, store, fetch });
  const lying = blockByBlock((blockNum) => (blockNum === 16 ? transactionsFileOf(forged) : undefined));
  await scanning(lying).follow({ accounts });
  expect(await failureOf(scanning(lying).sync())).toMatch(/^invalid-answer/);
  expect(await scanning(lying).status()).toMatchObject({ blockNum: 15, seq: 0 });

  const { fetch, sent } = recording();
  await scanning(fetch).sync();
  expect(sent.find(({ name }) => name.startsWith("transactions/"))?.name).toBe("transactions/16-31");
  expect((await eventsOf(scanning(fetch))).sort()).toEqual([...expected].sort());
});

test.each([
  ["by tag", {}],
  ["by scan", SCAN],
  [
    "by tag, from pages that end early",
    {
      fetch: tampering("syncNotes", {
        answer({ blocks, paginationInfo }) {
          const [next] = blocks.splice(30);
          if (next && paginationInfo) paginationInfo.blockNum = (next.blockHeader?.blockNum?.blockNum ?? 0) - 1;
        },
      }),
    },
  ],
] as const)("%s, accounts that are added later get their payments of before", async (_, options) => {
  const server = { tip: 200 };
  const payments = paymentsOf(gateway, {
    ...options,
    fetch: atTip(chain, () => server.tip, "fetch" in options ? options.fetch : fetch),
  });
  await payments.sync();
  await payments.follow({ accounts });
  server.tip = chain.tip.blockNum;
  await payments.sync();
  expect((await eventsOf(payments)).sort()).toEqual([...expected].sort());
});

test.each([
  ["scans a gateway", fetch, true],
  ["asks a plain node", withoutDownloads, false],
])("a search for a quarter of all tags %s", async (_, server, isScanned) => {
  const { fetch, sent } = recording(server);
  const payments = paymentsOf(gateway, { fetch });
  await payments.follow({ accounts: Array.from({ length: 5000 }, (_, i) => accountIdToHex(privateAccount(i))) });
  await payments.sync();
  expect((await eventsOf(payments)).sort()).toEqual([...expected].sort());
  expect(sent.some(({ name }) => name === "SyncNotes")).toBe(!isScanned);
});

test("it runs in a Durable Object, on that object's storage", async () => {
  const config = {
    name: "shop",
    compatibilityDate: "2026-12-01",
    manifest: await workerManifest(new URL("worker.ts", import.meta.url)),
    exports: { Till: { type: "durable-object", storage: "sqlite" } },
    env: { TILL: { type: "durable-object", worker: "shop", exportName: "Till" } },
  } as const;
  const runtime = new Miniflare({ cf: false, port: 0, enableDevRegistry: false, workers: [{ config }] });
  onTestFinished(() => runtime.dispose());
  const body = JSON.stringify({ url: gateway.url, genesis: gateway.genesis, accounts });
  for (const _ of ["first", "again"]) {
    const events = await (await runtime.dispatchFetch("http://localhost/", { method: "POST", body })).json();
    expect((events as string[][]).sort()).toEqual([...expected].sort());
  }
});
