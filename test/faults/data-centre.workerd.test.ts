// Several isolates over one real Cache API. The clock moves only when a test moves it, so these count calls and time nothing.
import { getTableName } from "drizzle-orm";
import { afterEach, beforeEach, describe, expect, it, vi } from "vitest";
import { Forge, publicAccount, wordMessage } from "#forge";
import type { Env, Limits } from "#gateway";
import { SOURCE_HEADER } from "#protocol/grpc-web";
import { NodeService } from "#protocol/messages";
import { pause } from "#store/calls";
import { CHECKPOINT_KEY, encodeCheckpoint, schema } from "#store/format";
import { OUTAGE_MS } from "#store/memory";
import { bindings, follow, Isolate, published, resetStorage } from "../support/workerd/rig.ts";

const { method } = NodeService;
const [INVALID_ARGUMENT, UNAVAILABLE] = [3, 14];
const TAG = 7;
/** After this long without a request, an isolate answers nothing from its own copy, nor from one that was shared then. */
const IDLE = 5000;

// Each block from 1 to 8 has a note with TAG. The fork's blocks from 2 on have another tag, in records of the same length.
const chain = new Forge();
const pay = (forge: Forge, tag: number) =>
  forge.block({ transactions: [{ account: publicAccount("alice"), notes: [{ tag }] }] });
pay(chain, TAG);
const fork = chain.fork();
for (let n = 2; n <= 8; n++) {
  pay(chain, TAG);
  pay(fork, TAG + 1);
}

const passTime = (ms: number) => vi.setSystemTime(Date.now() + ms);
const codeOf = (call: Promise<unknown>) =>
  call.then(
    () => 0,
    ({ code }) => code,
  );

/** Stores more blocks while the isolates' clock stands still. */
async function advanceTo(tip: number, forge = chain): Promise<void> {
  const now = Date.now();
  vi.useRealTimers();
  await follow(forge.blocks, tip);
  vi.useFakeTimers({ toFake: ["Date"], now });
}

/** As a new bucket and a new database would. The Cache API keeps what it has. */
async function replaceStorage(tip: number): Promise<void> {
  const { DB, BUCKET } = bindings;
  await BUCKET.delete((await BUCKET.list()).objects.map(({ key }) => key));
  await DB.batch(Object.values(schema).map((table) => DB.prepare(`delete from ${getTableName(table)}`)));
  await advanceTo(tip, fork);
}

type Step = <T>(perform: () => Promise<T>) => Promise<T>;
const plainly: Step = (perform) => perform();
const failing: Step = () => Promise.reject(new Error("down"));

let underWay = 0;
const tracked: Step = (perform) => {
  underWay++;
  return perform().finally(() => underWay--);
};

/** Waits for the end of the work that requests have left in the background. */
async function settled(): Promise<void> {
  for (let quiet = 0; quiet < 2; quiet = underWay > 0 ? 0 : quiet + 1) await pause(1);
}

/** Lets one call take effect, and holds back its answer. Later calls pass. */
function heldAnswer() {
  const [answered, released] = [Promise.withResolvers<void>(), Promise.withResolvers<void>()];
  let calls = 0;
  const step: Step = async (perform) => {
    if (calls++ > 0) return perform();
    const result = await perform();
    answered.resolve();
    await released.promise;
    return result;
  };
  return { step, answered: answered.promise, release: released.resolve };
}

/** What stands between the isolates and the real cache. */
let cache: { match: Step; put: Step; keys: string[] };

beforeEach(async () => {
  await resetStorage();
  await advanceTo(2);
  cache = { match: plainly, put: plainly, keys: [] };
  const real = await caches.open("chain");
  const whole = async (entry?: Response) => entry && new Response(await entry.bytes(), entry);
  const match = (key: string) => cache.match(() => tracked(() => real.match(key).then(whole)));
  const put = async (key: string, entry: Response) => {
    cache.keys.push(key);
    await cache.put(() => tracked(() => real.put(key, entry)));
  };
  vi.spyOn(caches, "open").mockResolvedValue({ match, put } as unknown as Cache);
});
afterEach(async () => {
  await settled();
  vi.restoreAllMocks();
  vi.useRealTimers();
});

/** An isolate with the default settings. It waits for the cache however busy the machine is. */
function isolate(variables: Partial<Env> = {}, limits: Partial<Limits> = { cacheMs: 60_000 }) {
  const gateway = new Isolate({ CHECKPOINT_TTL_MS: "", ...variables }, undefined, limits);
  const self = {
    gateway,
    r2: plainly,
    tip: async () => (await gateway.call(method.syncChainMmr, {})).blockRange?.blockTo,
    async notesIn(block: number, headers?: Record<string, string>) {
      const request = { blockRange: { blockFrom: block, blockTo: block }, noteTags: [TAG] };
      return (await gateway.call(method.syncNotes, request, headers)).blocks.length;
    },
    /** The calls to R2 since this was last asked. */
    reads: () => gateway.probe.calls.splice(0).flatMap(({ key }) => key?.replace(/^0x\w+\/|0+(?=\d)/g, "") ?? []),
  };
  // An object's bytes are read as part of its call, so that `settled` waits for them too.
  async function whole<T>(found: T): Promise<T> {
    if (!(found instanceof Object && "body" in found)) return found;
    const object = found as unknown as R2ObjectBody;
    const bytes = await object.bytes();
    return { etag: object.etag, body: null, bytes: async () => bytes } as T;
  }
  gateway.probe.intercept = ({ service }, perform) =>
    service === "r2" ? self.r2(() => tracked(() => perform().then(whole))) : perform();
  return self;
}
type TestIsolate = ReturnType<typeof isolate>;

/** Isolates that have each read the checkpoint of block 2, a millisecond apart. The last one's read is the shared one. */
async function started(count: number, ...settings: Parameters<typeof isolate>): Promise<TestIsolate[]> {
  const all = Array.from({ length: count }, () => isolate(...settings));
  for (const one of all) {
    passTime(1);
    await one.tip();
    await settled();
    expect(one.reads()).toEqual([CHECKPOINT_KEY]);
  }
  return all;
}

/** Has an isolate read R2 now, and share what it finds. */
async function readsR2(one: TestIsolate): Promise<void> {
  passTime(50);
  expect(await codeOf(one.notesIn(1000))).toBe(INVALID_ARGUMENT);
  await settled();
  one.reads();
}

/** Asks all isolates for the tip at once, every 250 ms. Gives the reads of R2 that each of those moments caused. */
async function pollFor(ms: number, all: TestIsolate[], step = 250): Promise<string[][]> {
  const reads: string[][] = [];
  for (let passed = 0; passed < ms; passed += step) {
    passTime(step);
    await Promise.all(all.map((one) => one.tip()));
    await settled();
    reads.push(all.flatMap((one) => one.reads()));
  }
  return reads;
}

describe("busy isolates", () => {
  it("read R2 no more than one alone does, and all serve each new block from memory", async () => {
    const all = await started(6);
    for (const tip of [3, 4]) {
      await advanceTo(tip);
      // One alone reads the checkpoint every 500 ms until it knows the rate of blocks.
      expect((await pollFor(3000, all)).flat().sort()).toEqual([`block/${tip}`, ...Array(6).fill(CHECKPOINT_KEY)]);
      for (const one of all) expect([await one.tip(), await one.notesIn(tip), one.reads()]).toEqual([tip, 1, []]);
    }
  });

  it("do not all go to R2 at once when the one that read for them stops", async () => {
    const others = (await started(5)).slice(0, -1);
    const draws = [0.9, 0.1, 0.6, 0.35];
    vi.spyOn(Math, "random").mockImplementation(() => draws.shift() ?? 0.5);
    // They take the copy that the last one shared. Nobody renews it.
    passTime(499);
    for (const one of others) await one.tip().then(settled);
    expect(others.flatMap((one) => one.reads())).toEqual([]);
    const reads = await pollFor(1000, others, 125);
    expect(reads.flatMap((atOnce) => atOnce.length || [])).toEqual([1, 1]);
  });
});

describe("a shared copy", () => {
  it("serves an idle isolate while it is young, counted from the read of R2", async () => {
    const [idle, late, reader] = await started(3);
    await advanceTo(3);
    passTime(IDLE);
    await reader.tip().then(settled);
    await advanceTo(4);
    passTime(700);
    const { headers } = await idle.gateway.fetch("/v1/checkpoint");
    expect([headers.get(SOURCE_HEADER), await idle.tip(), idle.reads()]).toEqual(["cache", 3, []]);
    // It was taken 700 ms after the read, which does not make it last longer than the reader's own 2,500 ms.
    passTime(1800);
    for (const one of [late, idle]) expect(await one.tip()).toBe(4);
    expect(late.reads()).toEqual([CHECKPOINT_KEY]);
  });

  it("brings a block just past an isolate's tip, and its records", async () => {
    const [behind, first] = await started(2);
    await advanceTo(3);
    passTime(100);
    expect([await first.notesIn(3), first.reads()]).toEqual([1, [CHECKPOINT_KEY, "block/3"]]);
    await settled();
    expect([await behind.notesIn(3), behind.reads()]).toEqual([1, []]);
    expect([await behind.notesIn(3, { [SOURCE_HEADER]: "storage" }), behind.reads()]).toEqual([1, ["block/3"]]);
  });

  it("is never the ground for a refusal or a miss, however young", async () => {
    const [byNumber, byId, reader] = await started(3);
    await readsR2(reader);
    await advanceTo(3);
    passTime(50);
    const noteIds = [{ id: wordMessage(chain.blocks[3].notes[0].id) }];
    expect(await byId.gateway.call(method.getNotesById, { noteIds })).toMatchObject({ notes: { length: 1 } });
    await settled();
    await advanceTo(4);
    expect(await byNumber.notesIn(4)).toBe(1);
  });

  it("does not lower a tip when it comes from a read that began later and found less", async () => {
    const [slow, other] = await started(2);
    passTime(450);
    const gate = Promise.withResolvers<void>();
    slow.r2 = (perform) => gate.promise.then(perform);
    const notes = slow.notesIn(3);
    while (slow.reads().length === 0) await pause();
    let putLate = (): Promise<void> => Promise.reject(new Error("the other isolate shared nothing"));
    cache.put = async (perform) => {
      putLate = async () => void (await perform());
      return undefined as never;
    };
    await readsR2(other);
    cache.put = plainly;
    await advanceTo(3);
    gate.resolve();
    expect(await notes).toBe(1);
    await settled();
    await putLate();
    slow.r2 = failing;
    for (const ms of [500, IDLE]) {
      passTime(ms);
      await slow.tip().then(settled);
      expect(await slow.tip()).toBe(3);
    }
  });

  it("is not undone by a slow read of R2 that found less", async () => {
    const [slow, other] = await started(2);
    const read = heldAnswer();
    slow.r2 = read.step;
    passTime(100);
    const refused = codeOf(slow.notesIn(1000));
    await read.answered;
    await advanceTo(3);
    await readsR2(other);
    expect(await slow.notesIn(3)).toBe(1);
    read.release();
    await refused;
    expect(await slow.tip()).toBe(3);
  });

  it("of records is passed over if it has the wrong length", async () => {
    const [one] = await started(1);
    cache.match = async () => new Response("cut short") as never;
    expect([await one.notesIn(2), one.reads()]).toEqual([1, [expect.stringMatching(/^block/)]]);
  });

  it("is passed over if it was read by a clock that is ahead", async () => {
    const [idle, ahead] = await started(2);
    passTime(60_000);
    await ahead.tip().then(settled);
    passTime(IDLE - 60_000);
    await advanceTo(3);
    expect(await idle.tip()).toBe(3);
  });

  it("is put at most once in 500 ms by a flood of requests for future blocks", async () => {
    const [flooded] = await started(1);
    cache.keys = [];
    for (let ms = 0; ms < 1000; ms += 50) await readsR2(flooded);
    expect(cache.keys).toHaveLength(2);
  });

  it("is in a cache of its own name, and no route gives it out", async () => {
    const [one] = await started(1);
    await one.notesIn(2).then(settled);
    expect([cache.keys.length, new Set(vi.mocked(caches.open).mock.calls.flat())]).toEqual([2, new Set(["chain"])]);
    const guarded = isolate({ ACCESS_TOKENS: "a-token-that-is-long-enough" }).gateway;
    for (const key of cache.keys) {
      const statuses = [(await one.gateway.fetch(key)).status, (await guarded.fetch(key)).status];
      expect([await caches.default.match(key), statuses]).toEqual([undefined, [404, 401]]);
    }
  });
});

describe("with two storages behind one cache", () => {
  it("a new isolate takes nothing that was shared of the other, and an old one follows it", async () => {
    const [old, reader] = await started(2);
    await reader.notesIn(2).then(settled);
    await replaceStorage(3);
    passTime(1);
    const fresh = isolate();
    expect([await fresh.tip(), await fresh.notesIn(2)]).toEqual([3, 0]);
    await settled();
    passTime(IDLE);
    expect([await old.tip(), await old.notesIn(2)]).toEqual([3, 0]);
  });

  it("a copy of the old one that arrives after R2 has shown the new one is dropped", async () => {
    const [one, other] = await started(2);
    const read = heldAnswer();
    await advanceTo(4);
    // This isolate still has the old bucket bound, and reads it last.
    const old = await (await bindings.BUCKET.get(CHECKPOINT_KEY))?.bytes();
    other.r2 = async () => ({ etag: "old", body: null, bytes: async () => old }) as never;
    await replaceStorage(3);
    one.r2 = read.step;
    passTime(100);
    const missed = one.gateway.call(method.getNoteScriptByRoot, { root: wordMessage(chain.genesis) });
    await read.answered;
    await readsR2(other);
    const look = heldAnswer();
    cache.match = look.step;
    const waiting = codeOf(one.notesIn(4));
    await look.answered;
    read.release();
    expect(await codeOf(missed)).toBe(UNAVAILABLE);
    look.release();
    expect([await waiting, await one.tip()]).toEqual([UNAVAILABLE, 3]);
  });

  it("nothing is shared of one that has no ID", async () => {
    await bindings.BUCKET.put(
      CHECKPOINT_KEY,
      encodeCheckpoint({ ...(await published(Boolean)), storageId: undefined }),
    );
    const [one] = await started(1);
    expect([await one.notesIn(2), await settled(), cache.keys]).toEqual([1, undefined, []]);
  });
});

describe("while R2 is down", () => {
  const health = async (one: TestIsolate) => (await one.gateway.fetch("/healthz")).status;

  it("every isolate's /healthz shows it, and no copy from before outlasts the two minutes", async () => {
    const all = await started(3);
    await pollFor(1000, all);
    expect(await Promise.all(all.map(health))).toEqual([200, 200, 200]);
    for (const one of all) one.r2 = failing;
    for (let ms = 0; ms < 1500; ms += 250) {
      passTime(250);
      await Promise.all(all.map((one) => one.tip()));
      await settled();
    }
    // A failed read is tried again twice, on a real timer.
    for (const { gateway } of all) while ((await gateway.fetch("/healthz")).status !== 503) await pause();
    passTime(OUTAGE_MS);
    for (const one of all) expect(await codeOf(one.tip())).toBe(UNAVAILABLE);
  });

  it("an isolate that cannot reach it is not put off its next try by the copies of one that can", async () => {
    const [cutOff, other] = await started(2);
    cutOff.r2 = failing;
    passTime(50);
    expect(await codeOf(cutOff.notesIn(3))).toBe(UNAVAILABLE);
    cutOff.r2 = plainly;
    passTime(1000);
    await other.tip().then(settled);
    expect(await health(cutOff)).toBe(200);
    cutOff.r2 = failing;
    passTime(50);
    expect(await codeOf(cutOff.notesIn(3))).toBe(UNAVAILABLE);
    cutOff.r2 = plainly;
    passTime(1000);
    await other.tip().then(settled);
    await cutOff.tip().then(settled);
    expect(await health(cutOff)).toBe(200);
  });
});

describe.each<[string, Step]>([
  ["keeps nothing", async () => undefined as never],
  ["fails", failing],
  ["never answers", () => new Promise(() => {})],
  ["gives other bytes", async () => new Response("other bytes") as never],
])("a cache that %s", (kind, step) => {
  it("leaves each isolate to read R2", async () => {
    const warnings = vi.spyOn(console, "warn").mockImplementation(() => {});
    const all = await started(2, {}, { cacheMs: 20 });
    cache.match = step;
    for (const tip of [3, 4]) {
      await advanceTo(tip);
      passTime(tip === 3 ? 100 : IDLE);
      for (const one of all)
        expect([await one.notesIn(tip), one.reads()]).toEqual([1, [CHECKPOINT_KEY, `block/${tip}`]]);
    }
    // After one failure an isolate does without the cache for a while.
    const logged = warnings.mock.calls.filter((line) => JSON.stringify(line).includes("cache-failed"));
    expect(logged).toHaveLength(kind === "keeps nothing" ? 0 : 2);
  });
});
