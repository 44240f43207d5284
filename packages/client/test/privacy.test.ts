// A gateway serves true headers, but gives each block an invented note of another tag, to see which of them a scan
// reacts to. Whichever tag a client tracks, it must make the same requests.
import { afterAll, afterEach, beforeAll, expect, test, vi } from "vitest";
import type { Fetch } from "#client";
import { Forge, publicAccount } from "#forge";
import type { TestGateway } from "#local/testing";
import { encodeTransactions } from "#protocol/downloads";
import { readNoteHeader } from "#protocol/note";
import { clientOf, failureOf, must, recording, startForged } from "#test/support/client.ts";
import { alterPushes } from "#test/support/pushes.ts";

const chain = new Forge();
/** By block number, a transactions download with a note whose tag is that number. */
const baits = new Map<number, Uint8Array<ArrayBuffer>>();
for (let tag = 1; tag <= 12; tag++) {
  const { header, notes, transactions } = chain
    .fork()
    .block({ transactions: [{ account: publicAccount(0), notes: [{ tag }] }] });
  const entries = notes.map((note) => ({ ...readNoteHeader(note.header, "note"), index: note.index }));
  const contents = { header, notes: entries, transactions: transactions.map((each) => each.header) };
  baits.set(tag, encodeTransactions({ from: tag, to: tag }, [contents]));
  chain.empty();
}

let gateway: TestGateway;
beforeAll(async () => {
  gateway = await startForged(chain, 4);
});
afterAll(() => gateway?.close());
afterEach(() => void vi.unstubAllGlobals());

async function scanning(tag: number, next: Fetch = fetch) {
  const { fetch, sent } = recording(next);
  const client = clientOf(gateway, { scan: true, reveal: ["notes"], fetch });
  await client.track({ tags: [tag] });
  return { client, sent };
}

const requestsIn = (sent: { name: string; init: RequestInit }[]) => sent.map(({ name, init }) => [name, init.body]);

test("in downloads", async () => {
  const baiting: Fetch = async (url, init) => {
    const [, from, to] = /\/transactions\/(\d+)-(\d+)$/.exec(url)?.map(Number) ?? [];
    if (from < to) return new Response(encodeTransactions({ from, to }, "split"));
    return baits.has(from) ? new Response(baits.get(from)) : fetch(url, init);
  };
  const [first, ...others] = await Promise.all(
    [1, 2, 99].map(async (tag) => {
      const { client, sent } = await scanning(tag, baiting);
      return [await failureOf(client.sync()), requestsIn(sent)];
    }),
  );
  expect(first[0]).toMatch(/^invalid-answer/);
  expect(others).toEqual([first, first]);
});

test("in pushes", async () => {
  const heard = new Map<WebSocket, number>();
  alterPushes((block, socket) => {
    heard.set(socket, block.blockNum);
    return [block.blockNum > 5 ? { ...block, transactions: must(baits.get(block.blockNum)) } : block];
  });
  const allHear = (blockNum: number) =>
    expect.poll(() => [...heard.values()], { timeout: 60_000 }).toEqual([blockNum, blockNum, blockNum]);
  const clients = await Promise.all([7, 9, 99].map((tag) => scanning(tag)));
  const watches = clients.map(({ client }) => client.watch({ live: true, intervalMs: 600_000 }));
  const advance = () => watches.map((watch) => watch.next());
  await Promise.all(advance());
  const listening = advance();
  await gateway.release();
  await Promise.all([...listening, allHear(5)]);

  // The watches rest until all the false blocks have come, so that one sync takes them in together.
  await gateway.release(7);
  await allHear(12);
  for (const { sent } of clients) sent.length = 0;
  for (const failure of await Promise.all(advance().map(failureOf))) expect(failure).toMatch(/^invalid-answer/);
  expect(clients.map(({ sent }) => requestsIn(sent))).toEqual([[], [], []]);
});
