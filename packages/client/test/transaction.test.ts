// `getTransaction`: the gateway's look-up names a block, and all else comes from that block.
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import type { TestGateway } from "#local/testing";
import { wordToHex } from "#merkle/bytes";
import { atTip, clientOf, failureOf, recording, startForged, tampering } from "#test/support/client.ts";
import { type ClientOptions, type Fetch, memoryStore } from "../src/index.ts";
import { forgeStory } from "./story.ts";

const { chain, alice, bob, early, foreign, later, spend } = forgeStory();
const ID = wordToHex(spend.id);
const BLOCK = 7;

let gateway: TestGateway;
beforeAll(async () => {
  gateway = await startForged(chain);
});
afterAll(() => gateway?.close());

async function synced(options: Partial<ClientOptions> = {}) {
  const client = clientOf(gateway, options);
  await client.sync();
  return client;
}

const answering =
  (respond: () => Response): Fetch =>
  async (url, init) =>
    url.includes("/v1/transactions/") ? respond() : fetch(url, init);
const json = (body: unknown, status = 200, headers = {}) => answering(() => Response.json(body, { status, headers }));

test("gives a transaction with its account, its time and its notes, also from before a checkpoint", async () => {
  const checkpoint = { genesis: gateway.genesis, blockNum: 9, commitment: wordToHex(chain.blocks[9].commitment) };
  const client = await synced({ checkpoint });
  expect(await client.getTransaction(ID.slice(2).toUpperCase())).toMatchObject({
    id: ID,
    blockNum: BLOCK,
    account: alice,
    time: chain.blocks[BLOCK].header.timestamp,
    initial: wordToHex(spend.initial),
    final: wordToHex(spend.final),
    consumed: [early, foreign].map(({ id, nullifier, tag }) => ({
      id: wordToHex(id),
      nullifier: wordToHex(nullifier),
      note: { tag },
    })),
    created: [],
  });
  expect(await client.getTransaction(chain.blocks[6].transactions[0].id)).toMatchObject({
    account: bob,
    created: [{ id: wordToHex(later.id), note: { verified: "details" } }],
  });
});

test("gives nothing for an unknown ID, or for that of a note", async () => {
  const client = await synced();
  for (const id of [chain.genesis, early.id]) expect(await client.getTransaction(id)).toBeUndefined();
  expect(await failureOf(client.getTransaction("../checkpoint"))).toMatch(/^invalid-argument/);
});

test("takes no miss from a gateway that is behind the client", async () => {
  const store = memoryStore();
  await synced({ store });
  const behind = await startForged(chain, BLOCK - 1);
  onTestFinished(() => behind.close());
  const askAt = (url: string | string[]) => clientOf(gateway, { store, url }).getTransaction(ID);
  expect(await askAt([behind.url, gateway.url])).toMatchObject({ blockNum: BLOCK });
  expect(await failureOf(askAt(behind.url))).toMatch(/^stale/);
});

test("believes nothing of the answer but the block", async () => {
  const fetch = json({ blockNum: BLOCK, account: bob, time: 1, consumed: [], created: [{ id: ID }] });
  expect(await (await synced({ fetch })).getTransaction(ID)).toEqual(await (await synced()).getTransaction(ID));
});

test("a scan names only the ID and its block, whatever it holds, and sends its token", async () => {
  const { fetch, sent } = recording();
  const client = clientOf(gateway, { scan: true, reveal: ["notes"], token: "secret", fetch });
  await client.track({ tags: [7] });
  await client.sync();
  sent.length = 0;
  const found = await client.getTransaction(ID);
  expect(found?.consumed.map(({ id }) => id)).toEqual([wordToHex(early.id), undefined]);
  expect(sent.map(({ name }) => name)).toEqual([
    "GetBlockHeaderByNumber",
    `${gateway.url}/v1/transactions/${ID}`,
    "GetBlockHeaderByNumber",
    "GetBlockByNumber",
  ]);
  expect(sent[1].init.headers).toEqual({ authorization: "Bearer secret" });
});

const NO_LOOK_UP = /^refused: \S+ does not look up transactions/;

test.each<[string, Fetch, RegExp]>([
  ["another block", json({ blockNum: 6 }), /^invalid-answer: .*block 6 does not hold transaction/],
  ...[-1, 1.5, "7", null, 2 ** 32].map((blockNum): [string, Fetch, RegExp] => [
    `block ${JSON.stringify(blockNum)}`,
    json({ blockNum }),
    /^invalid-answer: .*no block number/,
  ]),
  [
    "a block that was altered to hold it",
    tampering(
      "getBlockByNumber",
      { request: (request) => Object.assign(request, { blockNum: BLOCK }) },
      json({ blockNum: 6 }),
    ),
    /^invalid-answer: .*tx_commitment/,
  ],
  ["a block after the client's", atTip(chain, () => 6), /^not-synced: .* block 7, after the client's block 6/],
  [
    "an index that is being filled",
    json({ code: "unavailable", message: "the index is\nbeing filled" }, 503, { "retry-after": "60" }),
    /^unreachable: .*HTTP 503: the index is being filled$/,
  ],
  ["a refused token", json({ code: "unauthenticated", message: "no token" }, 401), /^refused: .*HTTP 401: no token/],
  ["a released gateway", json({ code: "not_found", message: "the gateway has no such route" }, 404), NO_LOOK_UP],
  ["a node", answering(() => new Response(null, { status: 400 })), NO_LOOK_UP],
  ["a proxy's 404", answering(() => new Response("Not found", { status: 404 })), NO_LOOK_UP],
  ["a web page", answering(() => new Response("<html>")), NO_LOOK_UP],
])("fails for %s", async (_, fetch, error) => {
  expect(await failureOf((await synced({ fetch })).getTransaction(ID))).toMatch(error);
});

test("passes over the servers of a list that lie or lack the route", async () => {
  const bad: Record<string, Fetch> = { liar: json({ blockNum: 6 }), node: json(null, 400) };
  const { fetch: noting, sent } = recording((url, init) =>
    (bad[new URL(url).pathname.split("/")[1]] ?? fetch)(url.replace(/\/(liar|node)\//, "/"), init),
  );
  const client = await synced({ url: [`${gateway.url}/liar`, `${gateway.url}/node`, gateway.url], fetch: noting });
  expect(await client.getTransaction(ID)).toMatchObject({ blockNum: BLOCK });
  expect(sent.filter(({ url }) => url.endsWith(ID))).toHaveLength(3);
});
