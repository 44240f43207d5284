// Listeners of a real gateway on the edges chain, which changes validators at blocks 200 and 450 and its protocol
// config at 300. The gateway's own answers are the expected ones: test/conformance holds those to the node's, and
// test/reference/live.reference.ts repeats the ten wallets against the node itself. The tests run in order.
import { once } from "node:events";
import { createServer, get } from "node:http";
import { gzipSync } from "node:zlib";
import { create, type MessageInitShape, toBinary } from "@bufbuild/protobuf";
import { createClient } from "@connectrpc/connect";
import { createGrpcTransport } from "@connectrpc/connect-node";
import * as fc from "fast-check";
import { afterAll, beforeAll, expect, test, vi } from "vitest";
import { accountIdMessage } from "#client/internal";
import { tagFor } from "#forge";
import { startChain, startGateway, type TestGateway } from "#local/testing";
import { concat } from "#merkle/bytes";
import { accountIdOf, accountIdToHex } from "#protocol/account";
import { downloadPath } from "#protocol/downloads";
import { FrameReader, frame } from "#protocol/grpc-web";
import { NodeService, NoteTransportService } from "#protocol/messages";
import { nullifierPrefix } from "#protocol/note";
import { listen } from "#system";
import { launchBrowser, NO_BROWSER } from "#test/support/browser.ts";
import { bundle } from "#test/support/bundle.ts";
import { EDGES_CHAIN, readChain } from "#test/support/chains.ts";
import { closeAfterTest, start } from "#test/support/command.ts";
import { follow } from "#test/support/follow.ts";
import { liveBlocksOf } from "#test/support/live.ts";
import { pollThroughLiveBridge } from "#test/support/live-bridge.ts";
import { acceptOf } from "#test/support/polling-wallet.ts";
import { startProxy } from "#test/support/proxy.ts";
import { TransportWallet } from "#test/support/transport-wallet.ts";
import { answerFrom } from "../src/answers.ts";
import { Feed } from "../src/feed.ts";
import { RecentBlocks } from "../src/recent-blocks.ts";

const LAST = 320;
const verified = follow(EDGES_CHAIN, LAST).map((step) => step.verified);
const blocks = liveBlocksOf(readChain(EDGES_CHAIN).slice(0, LAST));
const { syncChainMmr, syncNotes, syncNullifiers, syncTransactions } = NodeService.method;
type Poll = typeof syncChainMmr | typeof syncNotes | typeof syncNullifiers | typeof syncTransactions;

let gateway: TestGateway;
let feed: Feed;
const eventually = <T>(read: () => T) => expect.poll(read, { timeout: 60_000, interval: 2 });

/** Resolves once the feed has pushed the new tip. A hub sends to all of its listeners at once. */
async function grow(count: number): Promise<void> {
  const tip = await gateway.release(count);
  await eventually(() => feed.recent?.tip).toBe(tip);
}

const requestOf = <M extends Poll>(method: M, request: MessageInitShape<M["input"]>) =>
  toBinary(method.input, create(method.input, request));

/** The gateway's response message, or undefined for a refusal. */
async function gatewayAnswer({ name }: Poll, request: Uint8Array): Promise<Uint8Array | undefined> {
  const response = await fetch(`${gateway.url}/${NodeService.typeName}/${name}`, {
    method: "POST",
    headers: { "content-type": "application/grpc-web+proto" },
    body: frame(request),
  });
  return new FrameReader(2 ** 30).push(await response.bytes()).at(0)?.payload;
}

beforeAll(async () => {
  gateway = await startGateway({ chain: EDGES_CHAIN, tip: 190 });
  feed = new Feed({ url: gateway.url, genesis: gateway.genesis, kind: "scan" });
  await vi.waitUntil(() => feed.recent?.tip === 190, { timeout: 60_000 });
});
afterAll(async () => {
  feed?.close();
  await gateway?.close();
});

test("ten wallets get the gateway's answers through `bridge --live`, and under 10% of their calls reach it", async () => {
  const { url: gatewayUrl, grpcUrl: expectedUrl, genesis } = gateway;
  const chain = { gatewayUrl, expectedUrl, genesis, blocks: verified, from: 190, to: 210, growTo: () => grow(1) };
  const { calls, reached } = await pollThroughLiveBridge(chain);
  expect(reached).toEqual(expect.arrayContaining(["SyncNotes", "SyncTransactions"]));
  expect(reached.length / calls).toBeLessThan(0.1);
});

test("`bridge --live` puts off a wallet's polls of the note transport, until it is paid", async () => {
  const chain = closeAfterTest(await startChain());
  const proxy = closeAfterTest(await startProxy(chain.url));
  const baseUrl = await start(["bridge", proxy.url, "--live", "--port", "0"]).printed(/(?<=is at )http:\S+\d/);
  const grpc = createGrpcTransport({ baseUrl });
  const to = await chain.createAccount();
  const wallet = new TransportWallet(createClient(NoteTransportService, grpc), tagFor(accountIdOf(to)));
  await createClient(NodeService, grpc).syncChainMmr({}, { headers: { accept: acceptOf(chain.genesis) } });
  const callsOfSync = async () => {
    const before = proxy.requests.length;
    await wallet.sync();
    return proxy.requests.slice(before).filter((name) => name === "FetchNotes").length;
  };
  expect(await callsOfSync()).toBe(1);
  await eventually(callsOfSync).toBe(0);
  const { id } = await chain.pay({ to, amount: 1n, private: true });
  await eventually(callsOfSync).toBe(1);
  expect(wallet.notes).toEqual(new Set([id]));
});

test("the feed carries each block as the chain has it, with the bytes of its download", async () => {
  await grow(80);
  await grow(20);
  const pushed = feed.recent?.range(191, 310) ?? [];
  expect(pushed.map((block) => ({ ...block, transactions: new Uint8Array() }))).toEqual(blocks.slice(191, 311));
  for (const { blockNum, transactions } of pushed.slice(-12)) {
    const path = downloadPath(gateway.genesis, { kind: "transactions", from: blockNum, to: blockNum });
    expect(transactions).toEqual(await (await fetch(gateway.url + path)).bytes());
  }
});

test("the handshake agrees to no extension, whatever is offered", async () => {
  const headers = {
    connection: "upgrade",
    upgrade: "websocket",
    "sec-websocket-version": "13",
    "sec-websocket-key": btoa("sixteen bytes!!!"),
    "sec-websocket-protocol": "ridgeline.v1.digest",
  };
  for (const offer of [{}, { "sec-websocket-extensions": "permessage-deflate; client_max_window_bits" }]) {
    const request = get(`${gateway.url}/v1/${gateway.genesis}/live`, { headers: { ...headers, ...offer } });
    const [response, socket] = await once(request, "upgrade");
    socket.destroy();
    expect(response.headers["sec-websocket-extensions"]).toBeUndefined();
  }
});

test("however pushes are lost, repeated and reordered, an answer is the gateway's to the byte", async () => {
  const { tip } = gateway;
  const first = tip - 30;
  const near = verified.slice(first - 10, tip + 1);
  const some = <T>(keys: T[]) => fc.array(fc.constantFrom(...keys), { maxLength: 2 });
  const blockNum = fc.integer({ min: first - 2, max: tip + 1 });
  const blockRange = fc.tuple(blockNum, fc.nat(6)).map(([from, more]) => ({ blockFrom: from, blockTo: from + more }));
  const ids = near.flatMap(({ transactions }) => transactions.map(({ accountId }) => accountIdToHex(accountId)));
  const of = <M extends Poll>(method: M, request: fc.Arbitrary<MessageInitShape<M["input"]>>) =>
    request.map((fields) => ({ method, request: requestOf(method, fields) }));
  const call = fc.oneof(
    of(syncChainMmr, fc.record({ currentClientBlockHeight: blockNum, finalityLevel: fc.nat(2) })),
    of(syncNotes, fc.record({ blockRange, noteTags: some(near.flatMap(({ notes }) => notes.map(({ tag }) => tag))) })),
    of(syncTransactions, fc.record({ blockRange, accountIds: some(ids.map(accountIdMessage)) })),
    of(
      syncNullifiers,
      fc.record({
        blockRange,
        prefixLen: fc.constant(16),
        nullifiers: some(near.flatMap(({ nullifiers }) => nullifiers.map(nullifierPrefix))),
      }),
    ),
  );
  const numbers = Array.from({ length: 31 }, (_, i) => first + i);
  const order = fc.shuffledSubarray([...numbers, ...numbers], { minLength: 62 });

  const answered = new Map<string, number>();
  const property = fc.asyncProperty(order, fc.array(blockNum, { maxLength: 2 }), call, async (all, lost, asked) => {
    const recent = new RecentBlocks();
    for (const at of all) recent.add({ tip: at, provenTip: 0, blocks: lost.includes(at) ? [] : [blocks[at]] });
    const { method, request } = asked;
    const answer = answerFrom(recent, method.name, request);
    if (!answer) return;
    answered.set(method.name, (answered.get(method.name) ?? 0) + 1);
    expect(answer).toEqual(await gatewayAnswer(method, request));
  });
  await fc.assert(property, { seed: 1, numRuns: 400 });
  expect([...answered.values()].map((count) => count > 20)).toEqual([true, true, true, true]);
});

test("a range with a lost block gets no answer, even with nothing to look for", () => {
  const recent = new RecentBlocks();
  recent.add({ tip: 7, provenTip: 0, blocks: [blocks[5], blocks[7]] });
  const isAnswered = ([blockFrom, blockTo]: number[]) =>
    answerFrom(recent, "SyncNotes", requestOf(syncNotes, { blockRange: { blockFrom, blockTo } })) !== undefined;
  expect(
    [
      [5, 5],
      [7, 7],
      [5, 7],
      [4, 5],
      [7, 8],
    ].map(isAnswered),
  ).toEqual([true, true, false, false, false]);
});

test("the proven tip is the target of a call that asks for it", () => {
  const [behind, level] = [new RecentBlocks(), new RecentBlocks()];
  behind.add({ tip: 20, provenTip: 15, blocks: blocks.slice(5, 21) });
  level.add({ tip: 15, provenTip: 0, blocks: blocks.slice(5, 16) });
  const ask = (recent: RecentBlocks, currentClientBlockHeight: number, finalityLevel: number) =>
    answerFrom(recent, "SyncChainMmr", requestOf(syncChainMmr, { currentClientBlockHeight, finalityLevel }));
  expect(ask(behind, 7, 2)).toEqual(ask(level, 7, 1) ?? "an answer");
  expect(ask(behind, 16, 2)).toBeUndefined();
});

test("a request that the gateway refuses is left for it to refuse", async () => {
  const recent = feed.recent ?? new RecentBlocks();
  const blockRange = { blockFrom: gateway.tip, blockTo: gateway.tip };
  const account = (prefix: bigint, suffix = 0n) => ({
    version: { case: "v1", value: { prefix: { value: prefix }, suffix: { value: suffix } } } as const,
  });
  const wrong = <M extends Poll>(method: M, ...requests: MessageInitShape<M["input"]>[]) =>
    requests.map((request) => ({ method, request: requestOf(method, request) }));
  const cases = [
    ...wrong(syncChainMmr, { currentClientBlockHeight: gateway.tip + 1 }),
    ...wrong(
      syncNotes,
      {},
      { blockRange: { ...blockRange, blockTo: gateway.tip - 1 } },
      { blockRange, noteTags: Array(1001).fill(1) },
    ),
    ...wrong(
      syncNullifiers,
      { blockRange, prefixLen: 8 },
      { blockRange, prefixLen: 16, nullifiers: [65_536] },
      { blockRange, prefixLen: 16, nullifiers: Array(1001).fill(1) },
    ),
    ...wrong(
      syncTransactions,
      ...[[{}], [account(2n)], [account(1n, 1n)], [account(2n ** 64n - 15n)], Array(1001).fill(account(1n))].map(
        (accountIds) => ({ blockRange, accountIds }),
      ),
    ),
    { method: syncNotes, request: concat([requestOf(syncNotes, { blockRange }), Uint8Array.of(0x12, 3, 1, 2, 3)]) },
  ];
  expect(
    answerFrom(recent, "SyncTransactions", requestOf(syncTransactions, { blockRange, accountIds: [account(1n)] })),
  ).toBeDefined();
  for (const { method, request } of cases) {
    const answers = [answerFrom(recent, method.name, request), await gatewayAnswer(method, request)];
    expect(answers).toEqual([undefined, undefined]);
  }
});

const [script] = await bundle(new URL("../src/index.ts", import.meta.url), { minify: true });

test("ridgeline/live fits 20 KB gzipped", async ({ annotate }) => {
  const { length } = gzipSync(script.contents);
  await annotate(`${length} bytes gzipped`);
  expect(length).toBeLessThanOrEqual(20_000);
});

test.skipIf(NO_BROWSER)("in Chromium, one line serves a page and a web worker", async () => {
  // Miden's web SDK calls the global `fetch` like this, with a Request and options: see tonic-web-wasm-client 0.9.
  const wallet = `
    import { liveFetch } from "/live.js";
    globalThis.fetch = liveFetch(${JSON.stringify(gateway.url)});
    export async function poll(body) {
      const headers = { "content-type": "application/grpc-web+proto", accept: "${acceptOf(gateway.genesis)}" };
      const url = "${gateway.url}/${NodeService.typeName}/SyncChainMmr";
      const response = await fetch(new Request(url, { method: "POST", headers, body: new Uint8Array(body) }), {});
      return [response.headers.get("ridgeline-source"), [...new Uint8Array(await response.arrayBuffer())]];
    }
    if (!globalThis.document) onmessage = async ({ data }) => postMessage(await poll(data));`;
  const html = `<script type="module">
    import { poll } from "/wallet.js";
    const worker = new Worker("/wallet.js", { type: "module" });
    const inWorker = (body) => new Promise((done) => ((worker.onmessage = ({ data }) => done(data)), worker.postMessage(body)));
    globalThis.pollBoth = (body) => Promise.all([poll(body), inWorker(body)]);
  </script>`;
  const scripts: Record<string, string | undefined> = { "/live.js": script.text, "/wallet.js": wallet };
  const site = createServer(({ url = "" }, response) => {
    response.setHeader("content-type", scripts[url] ? "text/javascript" : "text/html").end(scripts[url] ?? html);
  });
  const page = await closeAfterTest(await launchBrowser()).newPage();
  await page.goto(closeAfterTest(await listen(site, {})).url);

  const request = requestOf(syncChainMmr, { currentClientBlockHeight: gateway.tip });
  const pollBoth = () => page.evaluate<[string, number[]][]>(`pollBoth([${frame(request)}])`);
  await eventually(async () => (await pollBoth()).map(([source]) => source)).toEqual(["feed", "feed"]);
  // Enough blocks for the delta to have a node that must be hashed.
  await grow(6);
  const body = [...frame((await gatewayAnswer(syncChainMmr, request)) ?? new Uint8Array())];
  const fromFeed = ["feed", [...body, ...frame(new TextEncoder().encode("grpc-status:0\r\n"), 0x80)]];
  await eventually(pollBoth).toEqual([fromFeed, fromFeed]);
});
