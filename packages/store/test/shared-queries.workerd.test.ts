import { expect, it, onTestFinished, vi } from "vitest";
import { Probe } from "#test/support/workerd/probe.ts";
import { bindings, pins } from "#test/support/workerd/rig.ts";
import { LEASE_MS } from "../src/calls/shared-loads.ts";
import { SharedQueries } from "../src/db/shared-queries.ts";

const numbers = (count: number) => Array.from({ length: count }, (_, n) => n);

/** Its rows come in reverse, since SQL promises no order. */
const timesLimit = (expression: string) =>
  `select (${expression}) * ?2 answer, key place from json_each(?1) order by key desc`;
const [PLAIN, NEGATED] = [timesLimit("value"), timesLimit("0 - value")];

function setUp() {
  const probe = new Probe(bindings, pins);
  probe.countsRows = false;
  const queries = new SharedQueries(() => {});
  const run = async (n: number, { target = "one", sql = PLAIN, limit = 1 } = {}) => {
    const rows = await queries.run(target, probe.storage.DB, { sql, params: [limit], question: String(n) });
    expect(rows).toHaveLength(1);
    return rows[0][0];
  };
  /** For each round trip, the questions of each statement. */
  const sent = () => probe.calls.map(({ statements }) => statements.map(({ params }) => JSON.parse(String(params[0]))));
  return { probe, run, sent };
}

it("sends a lone query at once, and those that come meanwhile 16 to a statement, each with its own row", async () => {
  const { run, sent } = setUp();
  expect(await Promise.all(numbers(20).map((n) => run(n)))).toEqual(numbers(20));
  expect(sent()).toEqual([[[0]], [numbers(17).slice(1)], [[17, 18, 19]]]);
});

it("holds back a first query only while the last group had several", async () => {
  const { probe, run, sent } = setUp();
  for (const round of [[0, 1, 2], [3, 4], [5], [6]]) await Promise.all(round.map((n) => run(n)));
  expect(sent()).toEqual([[[0]], [[1, 2]], [[3, 4]], [[5]], [[6]]]);
  expect(probe.calls.map(({ method }) => method)).toEqual(["raw", "batch", "batch", "batch", "raw"]);
});

it("keeps a group open while queries keep coming, but for no more than 8 ms", async () => {
  const { run, sent } = setUp();
  vi.useFakeTimers({ toFake: ["setTimeout"] });
  onTestFinished(() => void vi.useRealTimers());
  const answers = [run(0)];
  for (let n = 1; n <= 10; n++) {
    answers.push(run(n));
    await vi.advanceTimersByTimeAsync(1);
  }
  await vi.runAllTimersAsync();
  expect(await Promise.all(answers)).toEqual(numbers(11));
  expect(sent()).toEqual([[[0]], [numbers(9).slice(1)], [[9, 10]]]);
});

it("gives each kind of query, and each limit, a statement of its own in the one round trip", async () => {
  const { run, sent } = setUp();
  const negated = { sql: NEGATED };
  const answers = [run(0), run(1), run(2, negated), run(3, { limit: 10 }), run(4, negated), run(5)];
  expect(await Promise.all(answers)).toEqual([0, 1, -2, 30, -4, 5]);
  expect(sent()[1]).toEqual([[1, 5], [3], [2, 4]]);
});

it("never groups queries for different databases or bookmarks", async () => {
  const { run, sent } = setUp();
  await Promise.all(numbers(6).map((n) => run(n, { target: String(n % 2) })));
  expect(sent()).toEqual([[[0]], [[1]], [[2, 4]], [[3, 5]]]);
});

it("fails only the query that is at fault", async () => {
  const { run, sent } = setUp();
  const sql = timesLimit("iif(value = 2, json('no' || value), value)");
  const outcomes = await Promise.allSettled(numbers(4).map((n) => run(n, { sql })));
  expect(outcomes.map((outcome) => outcome.status === "fulfilled" && outcome.value)).toEqual([0, 1, false, 3]);
  expect(sent()[1]).toEqual([[1, 2, 3]]);
});

it("lets the others go on if the request that sent their group has been ended", async () => {
  const { probe, run } = setUp();
  vi.useFakeTimers({ toFake: ["Date"], now: Date.now() });
  onTestFinished(() => void vi.useRealTimers());
  probe.intercept = (call, perform) => {
    if (call.method !== "batch") return perform();
    probe.intercept = (_, next) => next();
    vi.setSystemTime(Date.now() + LEASE_MS + 1);
    return new Promise(() => {});
  };
  // The last to join is the first to see that the group has stopped growing, so it sends.
  const [first, second] = [run(0), run(1), run(2)];
  expect([await first, await second, await run(3)]).toEqual([0, 1, 3]);
});
