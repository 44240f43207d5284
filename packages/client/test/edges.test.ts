// A chain with two changes of validators, a protocol upgrade and a very large account.
import { afterAll, beforeAll, expect, test } from "vitest";
import { startGateway, type TestGateway } from "#local/testing";
import { wordToHex } from "#merkle/bytes";
import { EDGES_CHAIN } from "#test/support/chains.ts";
import { clientOf, failureOf, must, recording, withoutBases, withoutDownloads } from "#test/support/client.ts";
import { outlineOf, readEdges } from "#test/support/edges.ts";
import { type ClientOptions, memoryStore } from "../src/index.ts";

const { blocks, genesis, tags, notes, large } = readEdges();
const unspent = notes.map((note) => ({ ...note, consumedIn: undefined }));
let gateway: TestGateway;

beforeAll(async () => {
  gateway = await startGateway({ chain: EDGES_CHAIN });
});
afterAll(() => gateway?.close());

async function synced(options: Partial<ClientOptions>, what = tags) {
  const { fetch, sent } = recording(options.fetch);
  const client = clientOf(gateway, { ...options, fetch });
  await client.track({ tags: what });
  const summary = await client.sync();
  return {
    client,
    sent,
    found: summary.notes.received,
    calls: (name: string) => sent.filter((each) => each.name === name).length,
  };
}

test("the same notes by tag, by scan, and without downloads", async () => {
  expect(notes.filter(({ isPublic }) => !isPublic).length).toBeGreaterThan(20);
  expect(notes.filter(({ consumedIn }) => consumedIn).length).toBeGreaterThan(5);
  const byTag = await synced({});
  expect(outlineOf(byTag.found)).toEqual(notes);
  const scanned = await synced({ scan: true, reveal: ["notes"] });
  expect(withoutBases(scanned.found)).toEqual(withoutBases(byTag.found));
  expect(scanned.calls("SyncNullifiers")).toBe(0);
  expect(scanned.found.filter(({ isPublic, spendBasis }) => isPublic && spendBasis !== "proven")).toEqual([]);

  const plain = await synced({ fetch: withoutDownloads });
  expect(plain.found).toEqual(byTag.found);
});

test("the file of handovers saves the search for them", async () => {
  const [listed, plain] = [await synced({}, []), await synced({ fetch: withoutDownloads }, [])];
  expect([listed.calls("GetBlockByNumber"), plain.calls("GetBlockByNumber")]).toEqual([0, 2]);
  expect(listed.calls("GetBlockHeaderByNumber")).toBe(2);

  // From a block between two handovers, the file does not show that the next one descends from it.
  const checkpoint = { genesis, blockNum: 1, commitment: wordToHex(blocks[1].commitment) };
  expect((await synced({ checkpoint }, [])).calls("GetBlockByNumber")).toBe(0);
});

test("whatever a scan tracks and finds, the server gets the same requests", async () => {
  const requests = async (track: Parameters<ReturnType<typeof clientOf>["track"]>[0]) => {
    const { fetch, sent } = recording();
    const client = clientOf(gateway, { scan: true, fetch });
    await client.track(track);
    const { received, committed } = (await client.sync()).notes;
    await client.sync();
    return {
      found: outlineOf([...committed, ...received]),
      sent: sent.map(({ url, init }) => [url, init.headers, init.body]),
    };
  };
  const idle = await requests({ tags: [12345] });
  const transactions = [{ id: notes[1].id, account: large.id, expiresAt: 5 }];
  const busy = await requests({ tags, accounts: [large.id], notes: [notes[0]], transactions });
  expect(idle.found).toEqual([]);
  expect(busy.found.filter(({ tag }) => tags.includes(tag))).toEqual(unspent);
  expect(busy.sent).toEqual(idle.sent);
});

test("what a scan left out is caught up once it may be revealed", async () => {
  const store = memoryStore();
  const { found } = await synced({ scan: true, store });
  expect(new Set(found.map(({ verified }) => verified))).toEqual(new Set(["metadata"]));
  const { client, calls } = await synced({ scan: true, store, reveal: ["notes"] });
  expect(outlineOf((await client.snapshot()).notes)).toEqual(notes);
  expect(calls("SyncNotes")).toBe(0);
});

test.each([false, true])(
  "from a checkpoint, with scan %s, it finds later notes, and earlier ones when told to",
  async (scan) => {
    const checkpoint = { genesis, blockNum: 301, commitment: wordToHex(blocks[301].commitment) };
    const { client, found, sent } = await synced({ checkpoint, scan }, [tags[0]]);
    const from = (first: number) =>
      notes.filter(({ tag, blockNum }) => tag === tags[0] && blockNum >= first).map(({ id }) => id);
    expect(found.map(({ id }) => id)).toEqual(from(301));
    expect(sent.find(({ name }) => name.startsWith("transactions/"))?.name).toBe(
      scan ? "transactions/301-301" : undefined,
    );
    await client.track({ tags: [tags[0]], from: 100 });
    expect((await client.sync()).notes.received.map(({ id }) => id)).toEqual(from(100).slice(0, -found.length));
  },
);

test("a scan of a plain node says what it lacks", async () => {
  expect(await failureOf(synced({ scan: true, fetch: withoutDownloads }))).toMatch(
    /^refused: a scan needs the downloads/,
  );
});

test("an account too large to list is pieced together from its history", async () => {
  const { client, calls } = await synced({}, []);
  const account = must(await client.getAccount(large.id));
  expect(account.commitment).toBe(large.commitment);
  const { assets, slots } = must(account.details);
  expect(assets.length).toBeGreaterThan(1000);
  expect(Math.max(...Object.values(slots).map(({ entries = {} }) => Object.keys(entries).length))).toBeGreaterThan(
    1000,
  );
  expect([calls("SyncAccountVault"), calls("SyncAccountStorageMaps")]).toEqual([1, 1]);
});
