// A pool of databases that grows while the chain is followed and served. Its twin is a single database.
import { getTableName } from "drizzle-orm";
import * as fc from "fast-check";
import { beforeAll, beforeEach, describe, expect, it, onTestFinished, vi } from "vitest";
import { Replay } from "#local/replay";
import { pause } from "#store/calls";
import { capacityOf, HOME, type Layout, type PublishedCheckpoint, schema } from "#store/format";
import { migrate } from "#store/migrations";
import type { StorageCall } from "../support/workerd/probe.ts";
import {
  bindings,
  databasesInUse,
  follow,
  Isolate,
  published,
  publishedCheckpoint,
  resetStorage,
  TestFollower,
  usePool,
} from "../support/workerd/rig.ts";
import { answersOf, crowdedChain, isAt, SMALL_DATABASE, SPARES, visibleState } from "./crowded.ts";
import { Replica } from "./replica.ts";
import { expectAccount } from "./served.ts";
import { staleWitness } from "./stale-isolate.ts";
import { backUpDatabase, nameOf } from "./stored.ts";
import { faucet, present } from "./story.ts";

const FAST = { RETRY_MS: "10" };
/** Past a sealed header bundle and the history window, so that closed volumes are written to and shards are pruned. */
const LAST = 272;
const [EARLY, LATER] = [80, 144];
const chain = crowdedChain(LAST);
const twin: { early?: unknown; last?: unknown; state?: unknown } = {};

const upstream = (tip = LAST) => new Replay(chain.blocks, { tip });
const isSettled = ({ move, databases }: Layout) => !move && Object.values(databases).every(({ surplus }) => !surplus);
const sizeOf = async (db: D1Database) => (await db.prepare("select 1").all()).meta.size_after;

/** Follows to `tip`, and on until no keys are moving. It returns the stored layout, which may not be announced yet. */
async function settle(tip: number, follower = new TestFollower(upstream(tip).fetch, FAST)): Promise<Layout> {
  const stored = async () =>
    JSON.parse(present((await bindings.DB.prepare("select layout from commits").first<string>("layout")) ?? undefined));
  await follower.runWhile(async () => {
    await published(isAt(tip));
    while (!isSettled((await stored()).layout)) await pause(20);
  });
  return (await stored()).layout;
}

async function expectLikeTwin(): Promise<void> {
  expect(await answersOf(new Isolate(), chain, LAST)).toEqual(twin.last);
  expect(await visibleState(chain)).toEqual(twin.state);
}

beforeAll(async () => {
  await resetStorage();
  await follow(chain.blocks, EARLY);
  twin.early = await answersOf(new Isolate(), chain, EARLY);
  await follow(chain.blocks);
  twin.last = await answersOf(new Isolate(), chain, LAST);
  twin.state = await visibleState(chain);
});

beforeEach(async () => {
  await resetStorage();
  usePool(SPARES, SMALL_DATABASE);
});

it("gives the twin's answers after crashes at every kind of write, and keeps each database under its limit", async () => {
  const replay = upstream(0);
  const fates = (await fc.sample(fc.nat(59), { seed: 1, numRuns: 997 })).values();
  const crashes = new Set<string>();
  const KINDS = ["layout", "copy-read", "copy", "delete", "rows", "commit"];
  let [peak, isInMove] = [0, false];
  while (!isAt(LAST)((await publishedCheckpoint()) ?? ({} as PublishedCheckpoint))) {
    const { probe, follower } = new TestFollower(replay.fetch, FAST);
    const death = new AbortController();
    probe.intercept = async (call, perform) => {
      death.signal.throwIfAborted();
      const kind = nameOf(call) ?? "";
      // Blocks come a few at a time, so that they fall between the steps of a move.
      if (kind === "commit" && replay.tip < LAST) replay.release(Math.min(12, LAST - replay.tip));
      if (kind === "commit") isInMove ||= call.statements.some(({ params }) => String(params).includes('"move"'));
      const when = crashes.has(`before ${kind}`) ? "after" : "before";
      // The first two writes of each kind crash, and one in 60 of the later ones.
      const dies = KINDS.includes(kind) && (!crashes.has(`after ${kind}`) || fates.next().value === 0);
      if (dies) crashes.add(`${when} ${kind}`);
      if (dies && when === "before") throw death.abort() ?? death.signal.reason;
      const result = await perform();
      if (call.database && call.database !== "DB" && call.method === "batch") {
        peak = Math.max(peak, ...(result as D1Result[]).map(({ meta }) => meta.size_after));
      }
      if (kind === "checkpoint" && isAt(LAST)(present(await publishedCheckpoint()))) death.abort();
      if (dies) throw death.abort() ?? death.signal.reason;
      return result;
    };
    while (!death.signal.aborted) await follower.round(death.signal);
    if (replay.tip < LAST) replay.release();
  }
  const { volumes, shards } = await settle(LAST);

  expect([...crashes].sort()).toEqual(KINDS.flatMap((kind) => [`after ${kind}`, `before ${kind}`]).sort());
  expect([volumes.length > 3, shards.length > 3, isInMove]).toEqual([true, true, true]);
  expect(peak).toBeLessThanOrEqual(SMALL_DATABASE);
  await expectLikeTwin();
});

it("loses nothing to replaced followers whose writes of each kind land late", async () => {
  const released = Promise.withResolvers<void>();
  const stop = new AbortController();
  const late: Promise<unknown>[] = [];
  const isOfShard = ({ statements }: StorageCall) => statements.some(({ sql }) => sql.startsWith("insert into state"));
  for (const kind of ["layout", "copy", "rows", "delete", "commit"]) {
    const { probe, follower } = new TestFollower(upstream().fetch, FAST);
    const held = Promise.withResolvers<void>();
    let isHeld = false;
    probe.intercept = async (call, perform) => {
      if (!isHeld && nameOf(call) === kind && (kind !== "rows" || isOfShard(call))) {
        isHeld = true;
        held.resolve();
      }
      if (isHeld) await released.promise;
      return perform();
    };
    late.push(
      (async () => {
        while (!isHeld) await follower.round(stop.signal);
      })(),
    );
    await held.promise;
  }
  await settle(LAST);
  stop.abort();
  released.resolve();
  await Promise.all(late);
  await expectLikeTwin();
});

describe("a database that is already over the limit", () => {
  beforeEach(async () => {
    usePool(0, 1e10);
    await follow(chain.blocks, EARLY);
    expect(await sizeOf(bindings.DB)).toBeGreaterThan(SMALL_DATABASE);
  });

  it("is served while the pool is spent, and following resumes when spares are bound", async () => {
    usePool(0, SMALL_DATABASE);
    const { report, layout } = await new TestFollower(upstream().fetch, FAST).runUntil(({ report }) => report.fault);
    expect(report.fault).toEqual({ kind: "full", message: expect.stringContaining('run "npm run deploy" again') });
    expect(capacityOf(layout, Date.now())).toMatchObject({ bound: 1, spares: 0, freeBytes: 0 });
    expect(await answersOf(new Isolate(), chain, EARLY)).toEqual(twin.early);

    usePool(SPARES, SMALL_DATABASE);
    const before = await sizeOf(bindings.DB);
    await settle(EARLY + 4);
    expect(await sizeOf(bindings.DB)).toBeLessThan(before);
    expect(await answersOf(new Isolate(), chain, EARLY)).toEqual(twin.early);
  });

  it("gives the same answers to isolates of an old checkpoint, before and after the rows are deleted", async () => {
    usePool(SPARES, SMALL_DATABASE);
    const askStale = await staleWitness(present(chain.account(faucet, EARLY)), EARLY);

    const follower = new TestFollower(upstream(EARLY + 4).fetch, FAST);
    let beforeDeleting: Promise<number> | undefined;
    follower.probe.intercept = async (call, perform) => {
      if (nameOf(call) === "delete") beforeDeleting ??= askStale();
      await beforeDeleting?.catch(() => {});
      return perform();
    };
    await settle(EARLY + 4, follower);
    expect([await beforeDeleting, await askStale()]).toEqual([0, 1]);
  });

  // `ridgeline serve` runs D1 and the Worker on one thread, where a timer waits just as a request does.
  it("lets other work run between the steps of its move", async () => {
    usePool(SPARES, SMALL_DATABASE);
    const follower = new TestFollower(upstream(EARLY + 4).fetch, FAST);
    let [isTimerDue, copies, starved] = [false, 0, 0];
    follower.probe.intercept = (call, perform) => {
      if (nameOf(call) !== "copy") return perform();
      copies++;
      if (isTimerDue) starved++;
      isTimerDue = true;
      setTimeout(() => (isTimerDue = false), 0);
      return perform();
    };
    await settle(EARLY + 4, follower);
    expect([copies > 5, starved]).toEqual([true, 0]);
  });

  it("is read whole from the replica of a new shard, which lags as far as bookmarks allow", async () => {
    usePool(SPARES, SMALL_DATABASE);
    // The first spare becomes the next volume.
    const replica = new Replica(2);
    const follower = new TestFollower(upstream(EARLY + 4).fetch, FAST);
    follower.probe.intercept = replica.record;
    expect((await settle(EARLY + 4, follower)).shards[0].database).toBe(2);
    const lag = replica.backlog.length;
    expect(await answersOf(new Isolate({ DB_2: replica.binding }), chain, EARLY)).toEqual(twin.early);
    expect(replica.backlog.length).toBeLessThan(lag);
  });
});

it("refuses the reads of a database that was restored alone, names it, and fills all again once they agree", async () => {
  const before = await settle(EARLY);
  const restores = await Promise.all(
    Object.keys(before.databases).map(
      async (i) => [Number(i), await backUpDatabase(databasesInUse()[Number(i)])] as const,
    ),
  );
  const after = await settle(LATER);

  const faultNow = async () => {
    const faults = (await publishedCheckpoint())?.report.faults ?? 0;
    const follower = new TestFollower(upstream(LATER).fetch, FAST);
    return (await follower.runUntil(({ report }) => report.faults > faults)).report.fault?.message;
  };

  const { database: shard } = present(
    after.shards.find(({ database }) => database !== HOME && database in before.databases),
  );
  await present(restores.find(([database]) => database === shard))[1]();
  await expect(answersOf(new Isolate(), chain, LATER)).rejects.toMatchObject({ code: 14 });
  expect(await faultNow()).toMatch(`the database DB_${shard} is from an earlier time than DB`);

  await present(restores.find(([database]) => database === HOME))[1]();
  expect(await faultNow()).toMatch(/^the database DB_\d+ is from a later time than DB/);

  for (const [, restore] of restores) await restore();
  const refilled = await settle(LATER);
  expect(await answersOf(new Isolate(), chain, EARLY)).toEqual(twin.early);
  await expectAccount(new Isolate(), present(chain.account(faucet, EARLY)), EARLY);
  // Those that were taken after the backup were not restored, and their rows must not be mixed in.
  const passedOver = Object.keys(after.databases).filter((database) => !(database in before.databases));
  expect(passedOver.length).toBeGreaterThan(0);
  expect(refilled.pool?.unusable).toEqual(passedOver.map(Number));
});

const health = async () => (await new Isolate().fetch("/healthz")).json<Record<string, unknown>>();

describe("a spare that lacks its migrations", () => {
  /** The first has tables and no record of them, and the second has the record and lacks a table. */
  beforeEach(async () => {
    for (const [i, table] of ["d1_migrations", "digests"].entries()) {
      await migrate(databasesInUse()[i + 1]);
      await databasesInUse()[i + 1].exec(`drop table ${table}`);
    }
  });

  it("is passed over, and named in the log and by /healthz", async () => {
    const warned = vi.spyOn(console, "warn");
    onTestFinished(() => warned.mockRestore());
    await settle(EARLY);
    expect(await answersOf(new Isolate(), chain, EARLY)).toEqual(twin.early);
    expect(await health()).toMatchObject({
      ok: true,
      pool: { unusable: ["DB_1", "DB_2"] },
      warning: expect.stringContaining("DB_1, DB_2"),
    });
    expect(String(warned.mock.calls)).toMatch(/spare DB_1 is .*already exists.*spare DB_2 is .*no such table: digests/);
  });

  it("is no longer named once it is replaced by an empty one, though no spare is taken", async () => {
    const { databases } = await settle(EARLY);
    const tables = ["d1_migrations", ...Object.values(schema).map(getTableName)];
    for (const db of databasesInUse().slice(1, 3)) {
      await db.batch(tables.map((table) => db.prepare(`drop table if exists ${table}`)));
    }
    expect(Object.keys((await settle(EARLY + 1)).databases)).toEqual(Object.keys(databases));
    expect(await health()).toMatchObject({ ok: true, pool: { unusable: [] } });
  });

  it("is named by the fault if there is no other", async () => {
    usePool(2, SMALL_DATABASE);
    const { report } = await new TestFollower(upstream().fetch, FAST).runUntil(({ report }) => report.fault);
    expect(report.fault).toEqual({ kind: "storage", message: expect.stringContaining("DB_1, DB_2 failed") });
  });
});

it("names a database in use that has lost a table", async () => {
  const { database } = (await settle(EARLY)).shards[0];
  await databasesInUse()[database].exec("drop table state");
  const { report } = await new TestFollower(upstream().fetch, FAST).runUntil(({ report }) => report.fault);
  expect(report.fault?.message).toContain(`the database DB_${database} lacks its migrations`);
});

it("notices a closed volume that was restored to a time before its last rows, and goes on following", async () => {
  // The volumes that have closed by then get more rows when block 255 seals its header bundle.
  const { volumes } = await settle(200);
  const { database } = volumes[1];
  expect(volumes.length).toBeGreaterThan(2);
  const restoreTooEarly = await backUpDatabase(databasesInUse()[database]);
  await settle(LAST - 4);
  const restoreLater = await backUpDatabase(databasesInUse()[database]);

  await restoreTooEarly();
  await expect(answersOf(new Isolate(), chain, LAST - 4)).rejects.toMatchObject({ code: 14 });
  await new TestFollower(upstream().fetch, FAST).runUntil((one) => isAt(LAST)(one) && one.report.shortVolumes?.length);
  expect(await health()).toMatchObject({ ok: false, cause: expect.stringContaining(`(DB_${database})`) });

  await restoreLater();
  await new TestFollower(upstream().fetch, FAST).runUntil(({ report }) => !report.shortVolumes?.length);
  expect(await health()).toMatchObject({ ok: true });
  await expectLikeTwin();
});
