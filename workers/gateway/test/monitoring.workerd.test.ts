import { beforeAll, describe, expect, it } from "vitest";
import { Replay } from "#local/replay";
import { wordToHex } from "#merkle/bytes";
import { NodeService } from "#protocol/messages";
import { encodeCheckpoint, type FollowerReport, type PublishedCheckpoint } from "#store/format";
import {
  bindings,
  follow,
  Isolate,
  publishedCheckpoint,
  resetStorage,
  TestFollower,
} from "#test/support/workerd/rig.ts";
import type { Health } from "../src/monitoring/health.ts";
import type { Status } from "../src/monitoring/status-body.ts";
import { getPath, grpcWeb, SERVICE, sampleReads, smallChain } from "./requests.ts";

const chain = smallChain();
const genesis = wordToHex(chain.genesis);
const statusOf = async (gateway: Isolate) => (await gateway.fetch("/status.json")).json<Status>();

/** The samples by series. It holds the text to the format: HELP, TYPE and then the samples of each family, once. */
async function scrape(gateway: Isolate): Promise<Record<string, number>> {
  const response = await gateway.fetch("/metrics");
  expect(response.headers.get("content-type")).toBe("text/plain; version=0.0.4; charset=utf-8");
  const text = await response.text();
  const family = /# HELP ([a-z_]+) [^\\\n]+\n# TYPE \1 (?:gauge|counter)\n(?:\1(?:\{[a-z]+="[^"\\\n]*"\})? [\d.]+\n)+/g;
  expect(text.replace(family, "")).toBe("");
  const lines = text.match(/^ridgeline_.*/gm) ?? [];
  const samples = Object.fromEntries(lines.map((line) => [line.split(" ")[0].slice(10), Number(line.split(" ")[1])]));
  expect(Object.keys(samples)).toHaveLength(lines.length);
  return samples;
}

describe("before the follower has reported", () => {
  beforeAll(resetStorage);

  it("gives no figure that it does not have", async () => {
    const gateway = new Isolate();
    const cause = "the follower has not reported yet";
    expect(await statusOf(gateway)).toEqual({ ok: false, cause, now: expect.any(Number) });
    const samples = Object.entries(await scrape(gateway)).filter(([series]) => !series.startsWith("fault{"));
    expect(Object.fromEntries(samples)).toEqual({ healthy: 0, conflict_seen: 0 });
  });
});

describe("looking ahead", () => {
  const DAY_MS = 86_400_000;

  /** Publishes the follower's own checkpoint with other figures: one database of 1 GB, of a pool of `bound`. */
  async function publish(bound: number, bytesYesterday: number, report: Partial<FollowerReport> = {}) {
    const checkpoint = (await publishedCheckpoint()) as Required<PublishedCheckpoint>;
    const publishedAt = Date.now();
    const sizes = [{ at: publishedAt - DAY_MS, bytes: bytesYesterday }];
    checkpoint.layout.databases[0].bytes = 1e9;
    checkpoint.layout.pool = { limitBytes: 1e10, bound, unusable: [], sizes };
    const changed = { ...checkpoint, report: { ...checkpoint.report, ...report, publishedAt } };
    await bindings.BUCKET.put("checkpoint", encodeCheckpoint(changed));
  }
  const healthOf = async (gateway: Isolate) => (await gateway.fetch("/healthz")).json<Health>();

  beforeAll(async () => {
    await resetStorage();
    await follow(chain.blocks);
  });

  it("gives the days left, and warns while the gateway is still healthy", async () => {
    // 8.7 GB are left in DB below its mark of 97%, and each spare counts for 6 GB.
    await publish(8, 0);
    const roomy = await healthOf(new Isolate());
    expect([roomy.ok, roomy.warning]).toEqual([true, undefined]);
    expect(roomy.pool).toMatchObject({ spares: 7, usedBytes: 1e9, bytesPerDay: 1e9, daysLeft: 50.7 });

    await publish(4, 0);
    const warning =
      '3 of 4 databases are spare, and at the present rate the pool is full in 26.7 days: run "npm run deploy" to add more';
    expect(await healthOf(new Isolate())).toMatchObject({ ok: true, warning });
    expect(await statusOf(new Isolate())).toMatchObject({ warning, pool: { daysLeft: 26.7 } });
    expect(await scrape(new Isolate())).toMatchObject({
      pool_warning: 1,
      pool_spares: 3,
      pool_days_left: 26.7,
      'pool_database_bytes{binding="DB"}': 1e9,
    });
  });

  it("warns of too few spares though nothing grows, unless the machine adds them", async () => {
    await publish(1, 1e9);
    expect((await healthOf(new Isolate())).warning).toMatch(/^0 of 1 databases are spare: run/);
    const MACHINE = { fetch: async () => Response.json({}) } as unknown as Fetcher;
    const { warning, pool } = await healthOf(new Isolate({ MACHINE }));
    expect([warning, pool?.usedBytes, pool?.freeBytes]).toEqual([undefined, 1e9, undefined]);
  });

  it("gives the rate and the time left of blocks and of proofs, and no time where nothing moves", async () => {
    await publish(8, 0, {
      upstreamBlockNum: 3005,
      blocksPerSecond: 150,
      upstreamProvenBlockNum: 2000,
      proofsPerSecond: 0,
    });
    expect((await healthOf(new Isolate())).catchUp).toEqual({
      blocks: { left: 3000, perSecond: 150, secondsLeft: 20 },
      proofs: { left: 2000, perSecond: 0 },
    });
    await publish(8, 0, { upstreamBlockNum: 5, proofsPerSecond: 80 });
    const samples = await scrape(new Isolate());
    expect(samples).toMatchObject({ healthy: 1, lag_proofs: 2000, catch_up_proofs_seconds_left: 25 });
    expect(samples).not.toHaveProperty("catch_up_blocks_seconds_left");
  });
});

describe("on a chain", () => {
  beforeAll(async () => {
    await resetStorage();
    await follow(chain.blocks);
  });

  it("has the recent blocks and the figures, from the checkpoint alone", async () => {
    const gateway = new Isolate();
    const { result, calls } = await gateway.probe.during(
      async () => [await statusOf(gateway), await scrape(gateway)] as const,
    );
    expect(calls.map(({ service, key }) => `${service} ${key}`)).toEqual(["r2 checkpoint", "r2 checkpoint"]);

    const [status, samples] = result;
    const recent = chain.blocks.map(({ commitment, header, notes }, blockNum) => ({
      blockNum,
      commitment: wordToHex(commitment),
      timestamp: header.timestamp,
      notes: notes.length,
    }));
    expect(status).toMatchObject({ ok: true, chain: { genesis, blockNum: 5, recent: recent.toReversed() } });
    expect(status.chain?.recent.slice(0, 5).map(({ bytes }) => bytes > 0)).toEqual([false, false, false, true, true]);
    expect(samples).toMatchObject({
      healthy: 1,
      tip_block: 5,
      tip_timestamp_seconds: recent[5].timestamp,
      proven_block: 0,
      upstream_block: 5,
      lag_blocks: 0,
      upstream_in_use: 1,
      'fault{kind="upstream"}': 0,
      faults_total: 0,
      database_bytes: (await bindings.DB.prepare("select 1").run()).meta.size_after,
      database_limit_bytes: 1e10,
      notes_total: 2,
      transactions_total: 2,
    });
    expect(Math.abs(samples.report_timestamp_seconds - Date.now() / 1000)).toBeLessThan(120);
  });

  it("shows no block of another chain than GENESIS names", async () => {
    const status = await statusOf(new Isolate({ GENESIS: `0x${"00".repeat(32)}` }));
    expect([status.ok, status.fault?.kind, status.chain]).toEqual([false, "other-chain", undefined]);
  });

  it("keeps the figures behind the tokens, but not the page, which needs no settings either", async () => {
    const statuses = (gateway: Isolate, headers = {}) =>
      Promise.all(
        ["/", "/status.json", "/metrics"].map(async (path) => (await gateway.fetch(path, { headers })).status),
      );
    const guarded = new Isolate({ ACCESS_TOKENS: "key" });
    expect(await statuses(guarded)).toEqual([200, 401, 401]);
    expect(await statuses(guarded, { authorization: "Bearer key" })).toEqual([200, 200, 200]);
    expect(await statuses(new Isolate({ UPSTREAMS: "" }))).toEqual([200, 503, 503]);
  });

  it("sends the page only if it has changed", async () => {
    const gateway = new Isolate();
    const etag = (await gateway.fetch("/")).headers.get("etag");
    expect((await gateway.fetch("/", { headers: { "if-none-match": `W/${etag}` } })).status).toBe(304);
    expect((await gateway.fetch("/", { headers: { "if-none-match": '"older"' } })).status).toBe(200);
  });

  it("says on every route what answered", async () => {
    const gateway = new Isolate({ CHECKPOINT_TTL_MS: "1000" }, new Replay(chain.blocks).fetch);
    const downloads = ["scan/0-3", "headers/0.p/2", "peaks/3", "handovers/4", "proof/range/5/1-2"];
    const streams = NodeService.methods.filter(({ methodKind }) => methodKind === "server_streaming");
    const requests: [string, RequestInit?][] = [
      ...["/", "/healthz", "/status.json", "/metrics", "/v1/checkpoint"].map((path): [string] => [path]),
      ...downloads.map((name): [string] => [`/v1/${genesis}/${name}`]),
      ...sampleReads(chain).map((sample): [string] => [getPath(sample)]),
      ...streams.map(({ name }): [string, RequestInit] => [`${SERVICE}/${name}`, grpcWeb(new Uint8Array())]),
    ];
    for (const [path, init] of requests) {
      const { status, headers, body } = await gateway.fetch(path, init);
      await body?.cancel();
      expect([status < 400, headers.get("ridgeline-source")], path).toEqual([
        true,
        expect.stringMatching(/^(memory|cache|storage)$/),
      ]);
    }
  });

  it("counts a fault, and marks its kind", async () => {
    await new TestFollower(() => Promise.reject(new Error("down"))).runUntil(({ report }) => report.fault);
    const samples = await scrape(new Isolate());
    expect(samples).toMatchObject({
      healthy: 0,
      tip_block: 5,
      'fault{kind="upstream"}': 1,
      'fault{kind="storage"}': 0,
    });
    expect(samples.faults_total).toBeGreaterThan(0);
  });
});
