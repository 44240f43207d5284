// A client with several servers. They are all one gateway, under names whose answers a test can change.
import { afterAll, beforeAll, expect, test } from "vitest";
import { Client, type Fetch } from "#client";
import { Forge, privateAccount } from "#forge";
import type { TestGateway } from "#local/testing";
import { atTip, clientOf, failureOf, must, startForged, tampering } from "#test/support/client.ts";

const payer = privateAccount("payer");
const chain = new Forge({ seed: 26 });
chain.empty(2);
chain.block({ transactions: [{ account: payer, notes: [chain.note(payer, { tag: 7 })] }] });
chain.empty(1);

let gateway: TestGateway;
beforeAll(async () => {
  gateway = await startForged(chain);
});
afterAll(() => gateway?.close());

const naming = (tip: number, next: Fetch) =>
  tampering("getBlockHeaderByNumber", { request: (request) => (request.blockNum ??= tip) }, next);
const SERVERS: Record<string, Fetch> = {
  good: fetch,
  spare: fetch,
  down: () => Promise.reject(new Error("connection refused")),
  behind: naming(
    2,
    atTip(chain, () => 2),
  ),
  boasting: atTip(chain, () => 2),
  lying: tampering("syncNotes", { answer: ({ blocks }) => must(blocks[0].notes[0].inclusionProof).noteIndexInBlock++ }),
};

async function clientWith(...names: string[]) {
  const asked: string[] = [];
  const client = clientOf(gateway, {
    url: names.map((name) => `http://${name}`),
    fetch(url, init) {
      const { host, pathname } = new URL(url);
      asked.push(host + pathname.replace(/.*\//, " "));
      return SERVERS[host](gateway.url + pathname, init);
    },
  });
  await client.track({ tags: [7] });
  return { client, asked };
}

test.each([
  ["down", []],
  ["behind", []],
  ["boasting", ["stale"]],
  ["lying", ["invalid-answer"]],
])("a sync passes over a server that is %s, and does not return to it", async (name, codes) => {
  const { client, asked } = await clientWith(name, "good");
  const { blockNum, notes, server, serverErrors } = await client.sync();
  expect([blockNum, notes.received.length, server]).toEqual([4, 1, "http://good"]);
  expect(serverErrors?.map(({ code, message }) => [code, message.split(": ")[0]])).toEqual(
    codes.map((code) => [code, `http://${name}`]),
  );
  asked.length = 0;
  await client.sync();
  await client.getAccount("0x5588be333624a5915ac49437c0803c");
  expect(asked.filter((call) => !call.startsWith("good"))).toEqual([`${name} GetBlockHeaderByNumber`]);
});

test("of equals the first is used, and a read turns to the next as a sync does", async () => {
  const { client } = await clientWith("spare", "good");
  expect((await client.sync()).server).toBe("http://spare");
  SERVERS.spare = SERVERS.down;
  expect(await client.getAccount("0x5588be333624a5915ac49437c0803c")).toBeUndefined();
  expect((await client.sync()).server).toBe("http://good");
});

test("if all fail, the error names each, and may pass if one of them may", async () => {
  const { client } = await clientWith("lying", "down");
  expect(await failureOf(client.sync())).toMatch(
    /^unreachable: every server failed. http:..lying: .*invalid.*; http:..down: /,
  );
  expect((await client.snapshot()).checkpoint).toBeUndefined();
});

test("a list needs 1 to 16 URLs", () => {
  const urls = Array.from({ length: 17 }, (_, i) => `http://server-${i}`);
  for (const url of [[], urls]) expect(() => new Client({ url, genesis: gateway.genesis })).toThrow("number of URLs");
});
