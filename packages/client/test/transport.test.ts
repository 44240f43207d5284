import { afterEach, expect, test, vi } from "vitest";
import { Forge } from "#forge";
import { frame } from "#protocol/grpc-web";
import { answer, clientOf, failureOf, forgedNode, recording, refusal, requestOf } from "#test/support/client.ts";
import type { ClientError, ClientOptions } from "../src/index.ts";
import type { Fetch } from "../src/rpc/http.ts";

const chain = new Forge();
chain.empty(9);
const node = forgedNode(chain);
const through = (fetch: Fetch, options: Partial<ClientOptions> = {}) => clientOf(node, { fetch, ...options });
const grpcWeb = { headers: { "content-type": "application/grpc-web+proto" } };
const silence = () => new Promise<never>(() => {});

afterEach(() => void vi.useRealTimers());

test("requests name the chain and carry the token, whatever slashes end the URL", async () => {
  const { fetch, sent } = recording(node.fetch);
  await through(fetch, { url: " http://forged.test/base// ", token: "secret" }).sync();
  expect(sent[0].url).toBe("http://forged.test/base/miden.node.v1.NodeService/SyncChainMmr");
  expect(sent[0].init.headers).toMatchObject({
    accept: `application/vnd.miden; version=0.18.0; genesis=${node.genesis}`,
    authorization: "Bearer secret",
  });
});

test.each([
  ["gRPC's RESOURCE_EXHAUSTED", () => refusal(8, { "retry-after": "7" })],
  ["HTTP 429", () => new Response("", { status: 429, headers: { "retry-after": "7" } })],
  ["a date", () => new Response("", { status: 503, headers: { "retry-after": new Date(7000).toUTCString() } })],
])("retry-after is honoured: %s", async (_, busy) => {
  vi.useFakeTimers({ now: 0, toFake: ["setTimeout", "clearTimeout", "Date"] });
  const { fetch, sent } = recording(async (url, init) => (sent.length === 1 ? busy() : node.fetch(url, init)));
  const summary = through(fetch).sync();
  await vi.advanceTimersByTimeAsync(6999);
  expect(sent).toHaveLength(1);
  await vi.advanceTimersByTimeAsync(200);
  expect((await summary).blockNum).toBe(9);
});

test("a long retry-after is left to the caller, and a watch waits it out", async () => {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  const { fetch, sent } = recording(async (url, init) =>
    sent.length === 1 ? refusal(14, { "retry-after": "120" }) : node.fetch(url, init),
  );
  const errors: ClientError[] = [];
  const first = through(fetch)
    .watch({ onError: (error) => errors.push(error) })
    .next();
  await vi.advanceTimersByTimeAsync(119_000);
  expect(errors).toMatchObject([{ code: "unreachable", retryAfter: 120 }]);
  expect(sent).toHaveLength(1);
  await vi.advanceTimersByTimeAsync(1000);
  expect((await first).value?.blockNum).toBe(9);
});

test.each<[string, () => Response | Promise<never>, number, RegExp]>([
  ["a dead server", () => Promise.reject(new TypeError("fetch failed")), 5, /^unreachable: cannot reach/],
  ["an answer without trailers", () => new Response(frame(new Uint8Array()), grpcWeb), 5, /^unreachable: .*broke off/],
  ["silence", silence, 1, /^unreachable: .*did not answer within 30000 ms/],
  ["a body that never ends", () => new Response(new ReadableStream(), grpcWeb), 1, /^unreachable: .*did not answer/],
  ["a missing token", () => refusal(16), 1, /^refused: .*status 16: no thanks/],
  ["a web page", () => new Response("<html>"), 1, /^refused: .*does not speak gRPC-Web/],
  ["a wrong path", () => new Response("", { status: 404 }), 1, /^refused: .*HTTP 404/],
  ["a node that is behind", () => refusal(3, { "grpc-status-details-bin": "Ag" }), 1, /^stale: /],
])("%s ends the sync", async (_, respond, attempts, failure) => {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  const { fetch, sent } = recording(async () => respond());
  const outcome = failureOf(through(fetch).sync());
  await vi.advanceTimersByTimeAsync(30_000);
  expect(await outcome).toMatch(failure);
  expect(sent).toHaveLength(attempts);
  expect(vi.getTimerCount()).toBe(0);
});

test("a response with arrayBuffer() and no body, as React Native gives, is read", async () => {
  const client = through(async (url, init) => {
    const response = await node.fetch(url, init);
    return {
      status: response.status,
      headers: response.headers,
      arrayBuffer: () => response.arrayBuffer(),
    } as Response;
  });
  expect((await client.sync()).blockNum).toBe(9);
});

test("a body without end is cut off at the size limit", async () => {
  const megabyte = new Uint8Array(2 ** 20);
  const endless = async () => new Response(new ReadableStream({ pull: (stream) => stream.enqueue(megabyte) }), grpcWeb);
  expect(await failureOf(through(endless).sync())).toMatch(/^invalid-answer: .*more than 67108864 bytes/);
});

test("an abort ends a sync, its request, and one that waits its turn; the client goes on working", async () => {
  const { fetch, sent } = recording((url, init) => (sent.length === 1 ? silence() : node.fetch(url, init)));
  const client = through(fetch);
  const [running, waiting] = [new AbortController(), new AbortController()];
  const [first, second] = [running, waiting].map(({ signal }) => client.sync({ signal }));
  await vi.waitFor(() => expect(sent).toHaveLength(1));
  waiting.abort(new Error("second"));
  await expect(second).rejects.toThrow("second");
  running.abort(new Error("first"));
  await expect(first).rejects.toThrow("first");
  expect(sent[0].init.signal?.aborted).toBe(true);
  expect((await client.sync()).blockNum).toBe(9);
});

test("lists are split by the server's limits, and only the cursor ends a range", async () => {
  const asked: [tags: number[], from: number | undefined][] = [];
  const client = through(async (url, init) => {
    if (url.endsWith("GetLimits"))
      return answer("getLimits", { endpoints: { SyncNotes: { parameters: { note_tag: 2 } } } });
    const request = requestOf("syncNotes", url, init);
    if (!request) return node.fetch(url, init);
    asked.push([request.noteTags, request.blockRange?.blockFrom]);
    return answer("syncNotes", { paginationInfo: { chainTip: 9, blockNum: request.blockRange?.blockFrom ? 9 : 3 } });
  });
  await client.track({ tags: [1, 2, "0x2", 3] });
  const progress: number[][] = [];
  await client.sync({ onProgress: ({ done, total }) => progress.push([done, total]) });
  expect(asked).toEqual([
    [[1, 2], 0],
    [[1, 2], 4],
    [[3], 0],
    [[3], 4],
  ]);
  expect(progress).toEqual([4, 10, 14, 20].map((done) => [done, 20]));
});
