// `ridgeline payments`, and `ridgeline sync` on private notes.
import { copyFileSync, existsSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { serveReplay } from "#local/replay";
import { startChain, startGateway, type TestChain, type TestGateway } from "#local/testing";
import { sqliteStore } from "#payments";
import type { Listener } from "#system";
import { closeAfterTest, ridgeline, start, temporaryFolder } from "#test/support/command.ts";
import { MockTransport, PAYMENTS } from "#test/support/mock-transport.ts";
import { paymentsOf, REAL_STATUSES, statusesOf } from "#test/support/payments.ts";
import { startProxy } from "#test/support/proxy.ts";
import { parseCommandLine } from "../src/command.ts";
import command from "../src/commands/payments.ts";
import { searchOptions } from "../src/light-client.ts";
import { SECRET, startReceiver } from "./receiver.ts";

const linesOf = (stdout: string) => stdout.split("\n").slice(0, -1);
const parsed = (stdout: string) => linesOf(stdout).map((line) => JSON.parse(line));
const seqsOf = ({ stdout }: { stdout: string }) => parsed(stdout).map(({ seq }) => seq);
const newPath = (name: string) => join(temporaryFolder(), name);

describe("on the real chain", () => {
  const { payee, payer, fee, genesis } = PAYMENTS;
  let gateway: TestGateway;
  let server: Listener;
  let transport: MockTransport;
  beforeAll(async () => {
    gateway = await startGateway({ chain: PAYMENTS.chain });
    server = await serveReplay({
      fetch: async (request) => transport.before()(request.url, { body: await request.bytes() }),
    });
  });
  afterAll(() => Promise.all([gateway?.close(), server?.close()]));

  /** The transport has every private note but that of 105. */
  function connection(rpc = gateway.url) {
    transport = new MockTransport().post(...[101, 102, 103, 104, 107].map(PAYMENTS.sent));
    return ["--rpc", rpc, "--genesis", genesis, "--max-age", "off", "--note-transport", server.url];
  }

  test.each([
    ["by tag", []],
    ["by scan", ["--scan", "--reveal", "notes,transport"]],
  ])("%s, each note ends with its status, and no account is read", async (_, how) => {
    const proxy = closeAfterTest(await startProxy(gateway.url));
    const [list, folder] = [newPath("list.csv"), newPath("notes")];
    writeFileSync(list, Buffer.from("\ufeffAccount\r\nmcst1apztjhs99guh5stpef4vm0hvsce0xhfp\r\n\r\n", "utf16le"));
    const args = ["payments", ...connection(proxy.url), ...how, "--store", newPath("db"), "--json"];
    const first = await ridgeline([...args, "--accounts", list, "--save-notes", folder]);
    expect(first).toMatchObject({ code: 0, stderr: expect.stringContaining("Undelivered: 1 private note.") });
    expect(parsed((await ridgeline([...args, "--undelivered"])).stdout)).toMatchObject([
      { id: expect.stringMatching(/^0x07d4fb13/), blockNum: 146, from: payer, accounts: [payee] },
    ]);

    transport.post(PAYMENTS.sent(105));
    const second = await ridgeline([...args, "--after", "7", "--save-notes", folder]);
    const events = parsed(first.stdout + second.stdout);
    const payments = events.map(({ payment }) => payment);
    expect(events.map(({ seq }) => seq)).toEqual([1, 2, 3, 4, 5, 6, 7, 8]);
    expect(statusesOf(payments).sort()).toEqual(REAL_STATUSES.toSorted());
    expect(events[7]).toMatchObject({
      type: "payment.settled",
      payment: { to: payee, from: payer, assets: [{ faucet: fee, amount: "105" }], blockNum: 146 },
    });
    expect(readdirSync(folder).sort()).toEqual(payments.map(({ id }) => `${id}.mno`).sort());
    expect(proxy.requests).toContain("GetNotesById");
    expect(proxy.requests.filter((name) => name.includes("Account"))).toEqual([]);
  });

  test("as text, each event is one line that names the faucet, and --from leaves out earlier notes", async () => {
    const args = ["payments", ...connection(), "--store", newPath("db"), "--account", payee, "--from", "100"];
    const lines = linesOf((await ridgeline(args)).stdout);
    expect(lines).toHaveLength(5);
    expect(lines.map((line) => line.replace(/^\d /, "").replace(/(note 0x.{8})\w+/, "$1"))).toContain(
      `payment.pending: 103 base units (faucet ${fee}) to ${payee} from ${payer}, note 0x0804953a in block 106; ${payer} can take it back from block 201,686`,
    );
  });

  test("sync --account gets private notes, names the undelivered one, and saves files that payments takes", async () => {
    const folder = newPath("notes");
    const args = ["sync", ...connection(), "--account", payee];
    const report = JSON.parse((await ridgeline([...args, "--json", "--save-notes", folder])).stdout);
    expect(report.undelivered).toEqual([expect.stringMatching(/^0x07d4fb13/)]);
    const note = report.notes.find(({ id }: { id: string }) => id.startsWith("0xe07fc46e"));
    expect(note).toMatchObject({ isPublic: false, details: { assets: [{ amount: "104" }] } });
    expect(readdirSync(folder)).toHaveLength(7);
    expect((await ridgeline(args)).stdout).toMatch(/undelivered: its details have not come\n.*Undelivered: 1 private/s);

    const file = join(folder, `${note.id}.mno`);
    expect(statSync(file).mode & 0o777).toBe(0o600);
    const offline = [...connection().with(-1, "off"), "--store", newPath("db"), "--account", payee, "--json"];
    const { code, stdout } = await ridgeline(["payments", ...offline, "--note", file]);
    expect([code, transport.asked]).toEqual([0, []]);
    expect(parsed(stdout).at(-1).payment).toMatchObject({ id: note.id, status: "settled" });
  });
});

describe("on the test chain", () => {
  let chain: TestChain;
  beforeAll(async () => {
    chain = await startChain();
  });
  afterAll(() => chain?.close());

  /** A new account that has been paid 1, 2 and so on up to `count`, and a store for it. */
  async function shopWith(count: number) {
    const [to, store] = [await chain.createAccount(), newPath("payments.db")];
    await chain.pay(Array.from({ length: count }, (_, i) => ({ to, amount: i + 1 })));
    const common = ["payments", "--rpc", chain.url, "--genesis", chain.genesis, "--account", to, "--json"];
    const env = { RIDGELINE_WEBHOOK_SECRET: SECRET, RIDGELINE_TOKEN: "for-the-gateway" };
    const begin = (...flags: string[]) => start([...common, "--store", store, ...flags], env);
    const run = (...flags: string[]) => begin(...flags).finished;
    return { to, store, common, env, begin, run };
  }

  function opened(path: string) {
    const store = sqliteStore(path);
    onTestFinished(() => store.close());
    return store;
  }

  function startOutage() {
    onTestFinished(() => chain.endOutage());
    return chain.startOutage();
  }

  test("a watch outlasts an outage, takes a note file, and keeps the numbers of a program's invoice events", async () => {
    const { to, store, begin, run } = await shopWith(1);
    await run();
    const handed = await chain.pay({ to, amount: 7, private: true, deliver: false });
    const file = newPath("note.mno");
    writeFileSync(file, handed.file);
    const program = paymentsOf(chain, { store: opened(store) });
    await program.createInvoice({ reference: "order 1", account: to, faucet: chain.faucet, price: 50 });

    await startOutage();
    const down = await run();
    expect([down.code, seqsOf(down)]).toEqual([1, [1, 2]]);
    expect(down.stderr).toContain("503");
    const watch = begin("--watch", "--after", "1", "--note", file);
    await watch.printed(/"seq":2,.*Still watching/s);
    await chain.endOutage();
    await watch.printed(/"seq":3,/);
    const { id } = await chain.pay({ to, amount: 50, private: true, reclaimAt: chain.tip + 1000 });
    await watch.printed(/"seq":5,/);
    await chain.consume(id, to);
    await watch.printed(/"seq":7,/);
    watch.child.kill("SIGINT");
    const { code, stdout } = await watch.finished;
    expect([code, parsed(stdout)]).toMatchObject([
      0,
      [
        { seq: 2, type: "invoice.open", invoice: { reference: "order 1", amount: "50" } },
        { seq: 3, type: "payment.settled", payment: { id: handed.id } },
        { seq: 4, type: "payment.pending", payment: { id } },
        { seq: 5, type: "invoice.pending" },
        { seq: 6, type: "payment.settled", payment: { id } },
        { seq: 7, type: "invoice.paid", invoice: { paidBy: id } },
      ],
    ]);
    const text = await ridgeline(["payments", "--rpc", chain.url, "--genesis", chain.genesis, "--store", store]);
    expect(linesOf(text.stdout).slice(5)).toEqual([
      expect.stringMatching(/^6 payment.settled: 50 .*; consumed by \w+ in block \d+; invoice "order 1": exact$/),
      `7 invoice.paid: invoice "order 1" for 50 base units (faucet ${chain.faucet}) to ${to}; paid by note ${id}`,
    ]);
  });

  test("a note file of another payee fails the run, but hides no event", async () => {
    const { run } = await shopWith(1);
    const file = newPath("note.mno");
    writeFileSync(file, (await chain.pay({ to: PAYMENTS.payee, amount: 1, private: true })).file);
    const outcome = await run("--note", file);
    expect([outcome.code, seqsOf(outcome)]).toEqual([1, [1]]);
    expect(outcome.stderr).toContain(`${file} was not added.`);
  });

  test("a slow reader gets every line, and one that leaves ends a watch quietly", async () => {
    const { common, store } = await shopWith(400);
    const piped = (flags: string[], reader: string) =>
      start([...common, "--store", store, ...flags], {}, ["bash", "-o", "pipefail", "-c", `"$@" | ${reader}`, "-"]);
    const slow = await piped([], 'while read -r line; do echo "$line"; done').finished;
    expect(seqsOf(slow)).toEqual(Array.from({ length: 400 }, (_, i) => i + 1));
    const left = await piped(["--watch"], "head -1").finished;
    expect([left.code, seqsOf(left), left.stderr]).toEqual([0, [1], expect.not.stringContaining("EPIPE")]);
  });

  test("a webhook gets each event in order, signed, through failures, kill -9 and an outage", async () => {
    const earlier = await shopWith(1);
    const { store, common, env, begin, run } = await shopWith(5);
    const receiver = await startReceiver();
    const hook = ["--webhook", `${receiver.url}/hush/?key=hush`, "--after", "0"];
    receiver.answer = (response, { seq }) => {
      if (receiver.posts.length === 2) response.writeHead(503, { "retry-after": "2" }).end("hush");
      else if (seq < 4) response.end();
    };
    const killed = begin(...hook);
    await receiver.got(4);
    killed.child.kill("SIGKILL");
    expect(seqsOf(await killed.finished)).toEqual([1, 2, 3]);
    const early = await run("--prune", "4");
    expect([early.code, early.stderr]).toEqual([1, expect.stringMatching(/^Nothing was pruned, .* event 4\./)]);

    receiver.answer = (response) => response.end();
    await startOutage();
    const resumed = await run(...hook);
    expect([resumed.code, seqsOf(resumed)]).toEqual([1, [4, 5]]);
    await chain.endOutage();
    expect(await run(...hook)).toMatchObject({ code: 0, stdout: "" });

    const posts = [...receiver.posts];
    expect(receiver.take()).toEqual([1, 2, 2, 3, 4, 4, 5]);
    expect(posts.filter(({ isSigned, path }) => !isSigned || path !== "/hush/?key=hush")).toEqual([]);
    expect(JSON.stringify(posts)).not.toContain(env.RIDGELINE_TOKEN);
    expect(posts.slice(5).map(({ body }) => body)).toEqual(linesOf(resumed.stdout));
    const [, refused, repeated] = posts.map(({ headers }) => Number(headers["webhook-timestamp"]));
    expect(repeated - refused).toBeGreaterThanOrEqual(2);
    const { stderr } = await killed.finished;
    expect(stderr).toContain(`Event 2 was not taken by ${receiver.url}/…: it answered HTTP 503.`);
    expect(stderr + resumed.stderr + [...(await opened(store).getAll())]).not.toMatch(/hush|MfKQ/);

    // A store that is rebuilt with one more account gives the same events other numbers.
    const idsOf = (some: typeof posts) => new Set(some.map(({ headers }) => headers["webhook-id"]));
    await ridgeline([...common, "--store", newPath("db"), "--account", earlier.to, ...hook], env);
    expect(idsOf(posts).size).toBe(5);
    expect(idsOf(receiver.posts.slice(-5))).toEqual(idsOf(posts));
    expect(receiver.take()).toHaveLength(6);
  });

  test("a watch goes on syncing while the receiver is down, and a second process takes over", async () => {
    const { to, store, begin, run } = await shopWith(1);
    const receiver = await startReceiver();
    const { url } = receiver;
    receiver.answer = (response) => response.writeHead(500).end();
    const watch = begin("--webhook", url, "--watch");
    await receiver.got(1);
    await chain.pay({ to, amount: 2 });
    const reader = paymentsOf(chain, { store: opened(store) });
    await vi.waitUntil(async () => (await reader.status()).seq === 2, { timeout: 60_000 });
    expect(new Set(receiver.take())).toEqual(new Set([1]));

    receiver.answer = (response) => response.end();
    await watch.printed(/"seq":2,/);
    await run("--webhook", url, "--after", "2");
    await chain.pay({ to, amount: 3 });
    expect(await watch.finished).toMatchObject({ code: 1, stderr: expect.stringContaining("has taken over webhook") });
    expect(receiver.take()).not.toContain(3);
  });

  test("each URL has its own place, which a new --after moves and --prune respects", async () => {
    const { run } = await shopWith(3);
    const receiver = await startReceiver();
    const post = async (path: string, ...flags: string[]) => {
      const { stderr } = await run("--webhook", receiver.url + path, ...flags);
      return [receiver.take(), stderr] as const;
    };
    const saying = (text: string) => expect.stringContaining(text);
    expect(await post("/old", "--after", "1")).toEqual([[], saying("--after is 1, but this store has no events")]);
    const [all, greeting] = await post("/old");
    expect([all, greeting]).toEqual([[1, 2, 3], saying("is new to this store, and starts at event 1.")]);
    expect(await post("/old", "--after", "1")).toEqual([[2, 3], saying("--after repeats 2 events")]);
    expect((await run("--prune", "2")).code).toBe(0);
    expect(await post("/old", "--after", "1")).toEqual([[], saying("--after 1 has been applied before")]);
    expect(await post("/new", "--after", "1")).toEqual([[], saying("those up to 2 have been pruned")]);
    expect(await post("/new")).toEqual([[3], saying("starts at event 3, since the earlier ones have been pruned")]);
  });

  test("a webhook that is left behind holds up --prune until it has caught up or is forgotten", async () => {
    const { to, store, run } = await shopWith(1);
    const receiver = await startReceiver();
    const [name] = /(?<=Webhook )\w+/.exec((await run("--webhook", receiver.url)).stderr) ?? [""];
    const records = opened(store);
    expect(await records.getAll("webhooks/")).toEqual(new Map([[`webhooks/${name}`, '{"format":1,"seq":1}']]));
    await chain.pay([2, 3].map((amount) => ({ to, amount })));
    await run();
    expect((await run("--prune", "2")).stderr).toContain(`add --forget-webhook ${name}.`);
    expect((await run("--webhook", receiver.url, "--after", "2")).stderr).toContain("--after skips 1 event that");
    expect(receiver.take()).toEqual([1, 3]);

    const key = `webhooks/${name}`;
    await records.write(new Map([[key, '{"format":2,"seq":3}']]), { key, value: await records.get(key) });
    expect((await run("--prune", "3")).stderr).toContain("of a later release");
    expect((await run("--prune", "3", "--forget-webhook", name)).code).toBe(0);
    expect(await run()).toMatchObject({ code: 0, stdout: "" });
  });

  test("a store that does not fit is refused, and left as it is", async () => {
    const { to, store, run } = await shopWith(1);
    await run();
    await chain.pay({ to, amount: 2 });
    const [json, empty, missing, list] = ["wallet.json", "empty", "missing", "list.csv"].map(newPath);
    copyFileSync("test/fixtures/formats/v3/client-store.json", json);
    writeFileSync(empty, "");
    writeFileSync(list, `${PAYMENTS.payee}\n\n${PAYMENTS.payer.slice(0, -1)}\n`);
    for (const [flags, code, message] of [
      [[store, "--after", "2"], 1, /^--after is 2, but this store's last event is 1\./],
      [[store, "--accounts", list], 1, /^Row 3 of /],
      [[store, "--genesis", PAYMENTS.genesis], 1, /^The store belongs to the chain with genesis /],
      [[json, "--account", to], 1, /is JSON, as a store of ridgeline sync is/],
      [[empty], 2, /follows no account: name an account with --account/],
      [[missing], 2, /does not exist yet: name an account/],
      [[missing, "--account", to, "--webhook", chain.url], 2, /^--webhook needs a secret/],
    ] as const) {
      const genesis = flags.join().includes("--genesis") ? [] : ["--genesis", chain.genesis];
      const args = ["payments", "--rpc", chain.url, ...genesis, "--store", ...flags];
      const outcome = await ridgeline(args, { RIDGELINE_WEBHOOK_SECRET: "" });
      expect(outcome).toEqual({ code, stdout: "", stderr: expect.stringMatching(message) });
    }
    expect(await paymentsOf(chain, { store: opened(store) }).status()).toMatchObject({ seq: 1, accounts: 1 });
    expect(readFileSync(json)).toEqual(readFileSync("test/fixtures/formats/v3/client-store.json"));
    expect(existsSync(missing)).toBe(false);
  });
});

const parse = (line: string) => parseCommandLine("payments", command, line.split(" "));

test.each([
  ["--json", "--store FILE is needed"],
  ["--store -", "--store cannot be standard input"],
  ["--store x --scan", "needs --reveal notes"],
  ["--store x --from 0", "--from goes with --account"],
  ["--store x --prune 0 --after 0", "--prune does not go with --after"],
  ["--store x --undelivered --watch", "--undelivered does not go with --watch"],
  ["--store x --forget-webhook a.example/key", "takes the 16 hex digits"],
])("%s is refused", async (line, message) => {
  const run = async () => command.run({ ...parse(line), signal: AbortSignal.abort() });
  await expect(run()).rejects.toThrow(message);
});

test.each([
  ["--note-transport Testnet", "https://transport.miden.io"],
  ["--rpc testnet", "https://transport.miden.io"],
  ["--rpc testnet --note-transport off", false],
  ["--rpc testnet --note-transport localhost:1", "http://localhost:1"],
  ["--rpc localhost:1", undefined],
])("with %s the note transport is %s", (line, transport) => {
  expect(searchOptions(parse(line).flags).noteTransport).toBe(transport);
});
