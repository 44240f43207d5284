// The fill of indexes that storage lacks. Its rows must be those that the same blocks get when they are new.
import { beforeEach, expect, it, onTestFinished, vi } from "vitest";
import { Forge } from "#forge";
import { Replay } from "#local/replay";
import { toHex, wordToHex } from "#merkle/bytes";
import type { Fetch } from "#shared";
import { pause } from "#store/calls";
import { filledFrom, HOME, type Layout, layoutOf, objectKeys, type PublishedCheckpoint } from "#store/format";
import { SlowStorage } from "../support/slow-storage.ts";
import type { StorageCall } from "../support/workerd/probe.ts";
import {
  bindings,
  databasesInUse,
  follow,
  Isolate,
  published,
  resetStorage,
  TestFollower,
  usePool,
} from "../support/workerd/rig.ts";
import { isAt, SMALL_DATABASE, SPARES } from "./crowded.ts";
import { forgetIndexes, indexedChain, indexRows, storedLayout } from "./indexed.ts";
import { Replica } from "./replica.ts";
import { backUpDatabase, nameOf } from "./stored.ts";
import { alice, present } from "./story.ts";

const FAST = { RETRY_MS: "10" };
/** The long chain has a sealed header bundle. */
const [SHORT, LONG, LAST] = [60, 270, 276];
const { chain, rows } = indexedChain(LAST);
const firstTransaction = `/v1/transactions/${wordToHex(chain.blocks[3].transactions[0].id)}`;

const down: Fetch = () => Promise.reject(new Error("connection refused"));
const upstream = (tip: number) => new Replay(chain.blocks, { tip });
const isFull = (checkpoint: PublishedCheckpoint) => filledFrom(layoutOf(checkpoint)) === 0;
const isSettled = ({ move, databases }: Layout) => !move && Object.values(databases).every(({ surplus }) => !surplus);
const hasIndexRows = ({ statements }: StorageCall) =>
  statements.some(({ sql }) => sql.includes("into transaction_ids"));
const sizeOfHome = async () => (await bindings.DB.prepare("select 1").all()).meta.size_after;
const get = (path: string) => new Isolate().fetch(path);

/** Resolves with the message of the next line in the log that says that the fill has paused. */
function nextPause(): Promise<string> {
  return new Promise((resolve) => {
    const spy = vi.spyOn(console, "warn").mockImplementation((line) => {
      if (String(line).includes("fill-paused")) resolve(JSON.parse(line).message);
    });
    onTestFinished(() => spy.mockRestore());
  });
}

/** Stores the short chain in a pool of small databases, until no keys are moving. */
async function storeInShards(): Promise<void> {
  usePool(SPARES, SMALL_DATABASE);
  await new TestFollower(upstream(SHORT).fetch, FAST).runWhile(async () => {
    await published(isAt(SHORT));
    while (!isSettled(await storedLayout())) await pause(20);
  });
  expect((await storedLayout()).shards.map(({ database }) => database)).not.toContain(HOME);
}

beforeEach(resetStorage);

it("gives earlier blocks the rows that new ones get, with the upstream down, and shows its progress", async () => {
  await follow(chain.blocks, 100);
  await follow(chain.blocks, LONG);
  expect(await indexRows()).toEqual(rows(0, LONG));
  expect(await (await get("/healthz")).json()).not.toHaveProperty("filling");

  await forgetIndexes();
  const filling = ["transactions", "spends", "payments"].map((index) => ({ index, completeFrom: LONG + 1 }));
  for (const path of ["/healthz", "/status.json"]) {
    expect(await (await get(path)).json()).toMatchObject({ ok: true, filling });
  }
  expect(await (await get("/metrics")).text()).toContain(`\nridgeline_fill_blocks_left ${LONG + 1}\n`);
  expect((await get(firstTransaction)).status).toBe(503);

  const follower = new TestFollower(down, FAST);
  await follower.runUntil(isFull);
  expect(await indexRows()).toEqual(rows(0, LONG));
  expect((await get(firstTransaction)).status).toBe(200);
  expect(await (await get("/metrics")).text()).toContain("\nridgeline_fill_blocks_left 0\n");
  // The 90 bodies fit one span, which is one transaction, and one read of each of their three packs.
  const { calls } = follower.probe;
  expect(calls.filter(hasIndexRows).map(nameOf)).toEqual(["layout"]);
  expect(calls.filter(({ key }) => key?.includes("/block/"))).toHaveLength(3);
});

it("never claims a row that it lacks, after a crash before or after each kind of write", async () => {
  await storeInShards();
  for (const kind of ["version", "rows", "progress", "checkpoint"]) {
    for (const when of ["before", "after"]) {
      await forgetIndexes();
      const { probe, follower } = new TestFollower(down, FAST);
      const death = new AbortController();
      let previous = "";
      probe.intercept = async (call, perform) => {
        death.signal.throwIfAborted();
        let name = nameOf(call);
        if (name === "layout") name = previous === "rows" ? "progress" : "version";
        if (name === "checkpoint" && previous !== "progress") name = undefined;
        previous = call.service === "d1" && name ? name : previous;
        if (name !== kind) return perform();
        if (when === "after") await perform();
        throw death.abort() ?? death.signal.reason;
      };
      while (!death.signal.aborted) await follower.round(death.signal);
      const claimed = rows(filledFrom(await storedLayout()), SHORT);
      expect(await indexRows(), `${when} ${kind}`).toEqual(expect.arrayContaining(claimed));
      await new TestFollower(down, FAST).runUntil(isFull);
      expect(await indexRows(), `${when} ${kind}`).toEqual(rows(0, SHORT));
    }
  }
});

it("loses no row to a move of keys, to new blocks or to a rival that come between its spans", async () => {
  const tip = LAST - 30;
  await follow(chain.blocks, tip);
  await forgetIndexes();
  // The first span takes the home past half of this, so that all of its keys must move.
  usePool(SPARES, 2 * (await sizeOfHome()));
  const replay = upstream(tip);
  const [one, other] = [0, 1].map(() => new TestFollower(replay.fetch, FAST));
  const moved = Promise.withResolvers<number>();
  let isRivalIn = false;
  one.probe.intercept = async (call, perform) => {
    const from = call.service === "r2" || hasIndexRows(call) ? filledFrom(await storedLayout()) : tip;
    if (call.key?.includes("/block/") && from < tip) await moved.promise;
    if (hasIndexRows(call) && nameOf(call) === "copy") moved.resolve(from);
    else if (hasIndexRows(call) && from < tip && !isRivalIn) {
      isRivalIn = true;
      await other.runTo(replay.release(15));
      replay.release(15);
    }
    return perform();
  };
  await one.runUntil((checkpoint) => isFull(checkpoint) && isAt(LAST)(checkpoint) && !checkpoint.layout?.move);
  expect(await indexRows()).toEqual(rows());
  expect([isRivalIn, (await moved.promise) > 0]).toEqual([true, true]);
  expect((await storedLayout()).shards.map(({ database }) => database)).not.toContain(HOME);
});

it("fails the read of a shard that was restored to before its rows, and gives replicas a bookmark past them", async () => {
  await storeInShards();
  await forgetIndexes();
  const key = firstTransaction.slice(-64);
  const { database } = present((await storedLayout()).shards.findLast(({ from }) => from <= key));
  const db = databasesInUse()[database];
  const follower = new TestFollower(down, FAST);
  const replica = new Replica(database);
  let restore = async (): Promise<unknown> => expect.unreachable("the shard was given no rows");
  follower.probe.intercept = async (call, perform) => {
    // Before each span, the shard gets the layout's present version, as it would from a new block.
    if (call.method === "raw")
      await db
        .prepare("update commits set version = ?1")
        .bind((await storedLayout()).version)
        .run();
    if (call.database === `DB_${database}` && hasIndexRows(call)) restore = await backUpDatabase(db);
    return replica.record(call, perform);
  };
  const { layout } = await follower.runUntil(isFull);
  expect(present(layout?.databases[database].bookmark) > present(replica.backlog.at(-1)).after).toBe(true);
  expect((await get(firstTransaction)).status).toBe(200);
  await restore();
  expect((await get(firstTransaction)).status).toBe(503);
});

it("starts again from what a restored home holds", async () => {
  await follow(chain.blocks, SHORT);
  await forgetIndexes();
  const restore = await backUpDatabase();
  const { layout } = await new TestFollower(down, FAST).runUntil(isFull);
  await restore();
  expect((await get(firstTransaction)).status).toBe(503);
  await new TestFollower(down, FAST).runUntil(
    (next) => isFull(next) && layoutOf(next).version > present(layout).version,
  );
  expect(await indexRows()).toEqual(rows(0, SHORT));
});

// A released follower keeps the fields of the layout that it does not know, and writes none of these rows.
it.each(["stored blocks", "moved keys"])("fills again after a rollback to a release that %s", async (deed) => {
  const hasMoved = deed === "moved keys";
  await follow(chain.blocks, hasMoved ? SHORT : 30);
  const { indexes } = await storedLayout();
  if (hasMoved) await resetStorage().then(storeInShards);
  else await follow(chain.blocks, SHORT);
  await forgetIndexes(() => ({ indexes }), hasMoved ? -1 : 30);
  const last = `/v1/transactions/${wordToHex(chain.blocks[SHORT].transactions[0].id)}`;
  expect((await get(last)).status).toBe(503);
  await new TestFollower(upstream(SHORT + 3).fetch, FAST).runUntil((next) => isFull(next) && isAt(SHORT + 3)(next));
  expect(await indexRows()).toEqual(rows(0, SHORT + 3));
});

it("leaves the last room in a database to new blocks, and goes on once spares are bound", async () => {
  await follow(chain.blocks, SHORT);
  await forgetIndexes();
  const limit = (await sizeOfHome()) / 0.801;
  usePool(0, limit);
  const replay = upstream(SHORT);
  const paused = nextPause();
  await new TestFollower(replay.fetch, FAST).runWhile(async () => {
    expect(await paused).toMatch(/DB has no room for the rows of earlier blocks, and no spare database is left/);
    await published(isAt(replay.release(3)));
  });
  expect(await indexRows()).toEqual(rows(SHORT + 1, SHORT + 3));
  usePool(SPARES, limit);
  await new TestFollower(down, FAST).runUntil(isFull);
  expect(await indexRows()).toEqual(rows(0, SHORT + 3));
});

it.each([
  [
    "a transaction's account",
    new Uint8Array(BigUint64Array.of(chain.blocks[30].transactions[1].account.prefix).buffer),
  ],
  ["a note's serial number", present(chain.blocks[30].notes[1].details.recipient?.serialNum).encoded],
])("indexes nothing of a body in which %s is damaged, and goes on following", async (_, needle) => {
  await follow(chain.blocks, 29);
  await follow(chain.blocks, 30);
  await forgetIndexes();
  const key = objectKeys(wordToHex(chain.genesis)).bodyPack(30);
  const sound = await present((await bindings.BUCKET.get(key)) ?? undefined).bytes();
  const at = toHex(sound).lastIndexOf(toHex(needle)) / 2;
  await bindings.BUCKET.put(key, sound.with(at + 3, sound[at + 3] ^ 1));

  const replay = upstream(30);
  const paused = nextPause();
  const { report } = await new TestFollower(replay.fetch, FAST).runWhile(async () => {
    expect(await paused).toMatch(/the stored copy of block 30, in the pack of block 30, is damaged/);
    return published(isAt(replay.release(3)));
  });
  expect([report.faults, await indexRows()]).toEqual([0, rows(31, 33)]);
  await bindings.BUCKET.put(key, sound);
  await new TestFollower(down, FAST).runUntil(isFull);
  expect(await indexRows()).toEqual(rows(0, 33));
});

it("stores new blocks while its reads hang, and while D1 refuses its rows", async () => {
  await follow(chain.blocks, LONG);
  await forgetIndexes();
  const replay = upstream(LONG);
  const follower = new TestFollower(replay.fetch, FAST);
  const [reached, released] = [Promise.withResolvers<void>(), Promise.withResolvers<void>()];
  follower.probe.intercept = async (call, perform) => {
    if (call.key?.endsWith("/headers/0000000000")) await (reached.resolve() ?? released.promise);
    if (nameOf(call) === "layout") throw new Error("D1 is overloaded");
    return perform();
  };
  const paused = nextPause();
  const { report } = await follower.runWhile(async () => {
    await reached.promise;
    await published(isAt(replay.release(3))).finally(released.resolve);
    expect(await paused).toMatch(/D1 is overloaded/);
    return published(isAt(replay.release(3)));
  });
  expect([report.faults, await indexRows()]).toEqual([0, rows(LONG + 1)]);
});

it("ends with the same rows on storage that is slow, and fails every tenth call", async () => {
  await follow(chain.blocks, LONG);
  await forgetIndexes();
  const follower = new TestFollower(upstream(LAST).fetch, FAST);
  const storage = new SlowStorage({ ms: { put: 10, get: 3, query: 1 }, bytesPerMs: 20_000, errors: 0.1 }, 1);
  follower.probe.intercept = ({ service, isWrite }, perform) =>
    service === "durable-object"
      ? perform()
      : storage.pass(service === "d1" ? "query" : isWrite ? "put" : "get", 0, perform);
  await follower.runUntil((checkpoint) => isFull(checkpoint) && isAt(LAST)(checkpoint));
  expect([storage.counts.failed > 0, await indexRows()]).toEqual([true, rows()]);
});

it("leaves a large block alone for a while after a follower has died of it", async () => {
  const large = new Forge();
  const notes = [1, 2, 3].map((script) => ({ tag: 1, script, scriptPadding: 200_000 }));
  large.block({ transactions: [{ account: alice, notes }] });
  await follow(large.blocks);
  await forgetIndexes();
  const { probe, follower } = new TestFollower(down, { RETRY_MS: "1000" });
  const death = new AbortController();
  probe.intercept = (call, perform) => {
    if (call.key?.includes("/block/")) death.abort();
    return death.signal.aborted ? Promise.reject(death.signal.reason) : perform();
  };
  while (!death.signal.aborted) await follower.round(death.signal);

  const next = new TestFollower(down, FAST);
  for (let round = 0; round < 2; round++) await next.follower.round();
  expect(await indexRows()).toEqual([]);
  vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + 600_000, shouldAdvanceTime: true });
  onTestFinished(() => void vi.useRealTimers());
  await next.runUntil(isFull);
  expect(await indexRows()).toHaveLength(1);
});
