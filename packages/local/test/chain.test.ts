// `startChain` as an application's tests use it, judged by the light client with its default options.
import { once } from "node:events";
import { connect } from "node:net";
import { join } from "node:path";
import { createClient } from "@connectrpc/connect";
import { createGrpcTransport } from "@connectrpc/connect-node";
import * as fc from "fast-check";
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { Client, type TrackOptions, verifyProof } from "#client";
import { tagFor } from "#forge";
import { wordToHex } from "#merkle/bytes";
import { accountIdOf } from "#protocol/account";
import { feedAddress } from "#protocol/live";
import { NodeService, NoteTransportService } from "#protocol/messages";
import { readNoteHeader } from "#protocol/note";
import { decodeNote, formatAddress } from "#standards";
import { must } from "#test/support/client.ts";
import { closeAfterTest, temporaryFolder } from "#test/support/command.ts";
import { docSnippets, runSnippet } from "#test/support/doc-snippets.ts";
import { type PaymentOptions, startChain, startGateway, type TestChain } from "../src/testing.ts";

const STRANGER = "0x5588be333624a5915ac49437c0803c";
let chain: TestChain;
let eur: string;
let shop: string;

beforeAll(async () => {
  chain = await startChain({ seed: 24 });
  eur = await chain.createToken({ symbol: "EUROSTABLECO", decimals: 2, name: "Éuro stable coin, of 32 bytes!!" });
  shop = await chain.createAccount();
});
afterAll(() => chain?.close());

async function synced(what: TrackOptions = {}) {
  const client = new Client({ url: chain.url, genesis: chain.genesis });
  await client.track(what);
  return { client, summary: await client.sync() };
}

const servedTip = async () => (await (await fetch(`${chain.url}/v1/checkpoint`)).json()).blockNum;

test("each kind of payment is a standard note, in one block, with a file that completes it", async () => {
  const buyer = await chain.createAccount({ private: true });
  const payment = { to: `miden:${formatAddress(STRANGER, "testnet", { tagBits: 20 })}`, faucet: eur, amount: 1250n };
  const notes = await chain.pay([
    payment,
    { ...payment, private: true, reclaimAt: 900, from: buyer },
    { ...payment, timelock: 800 },
    { to: STRANGER, amount: "7" },
  ]);
  expect(notes.map(({ blockNum }) => blockNum)).toEqual(Array(4).fill(chain.tip));

  const { client, summary } = await synced({ accounts: [STRANGER], notes: [notes[1].file] });
  const found = notes.map(({ id }) =>
    must([...summary.notes.received, ...summary.notes.committed].find((note) => note.id === id)),
  );
  expect(
    found.map(({ sender, isPublic, details }) => [sender, isPublic, details?.assets, decodeNote(details)]),
  ).toMatchObject([
    [eur, true, [{ faucet: eur, amount: 1250n }], { kind: "P2ID", target: STRANGER }],
    [buyer, false, [{ amount: 1250n }], { kind: "P2IDE", target: STRANGER, reclaimer: buyer, reclaimHeight: 900 }],
    [eur, true, [{ amount: 1250n }], { kind: "P2IDE", target: STRANGER, timelockHeight: 800 }],
    [chain.faucet, true, [{ faucet: chain.faucet, amount: 7n }], { kind: "P2ID" }],
  ]);
  const token = { symbol: "EUROSTABLECO", decimals: 2, name: "Éuro stable coin, of 32 bytes!!" };
  expect(await client.getFaucet(eur)).toMatchObject({ ...token, supply: 2500n });
  expect(verifyProof(await client.getReceipt(notes[0].id), chain.genesis)).toHaveProperty("payment.tokens", {
    [eur]: token,
  });
});

test("consume follows the script: its target, its heights to the block, and one spend", async () => {
  const buyer = await chain.createAccount({ private: true });
  const start = chain.tip + 1;
  const payment = { to: shop, from: buyer, amount: 5n };
  const [plain, locked, reclaimable] = await chain.pay([
    payment,
    { ...payment, timelock: start + 1, private: true },
    { ...payment, reclaimAt: start + 2 },
  ]);
  await expect(chain.consume(plain.id, buyer)).rejects.toThrow(
    `can never consume note ${plain.id}, which is for ${shop}`,
  );
  await expect(chain.consume(locked.id, shop)).rejects.toThrow(`is locked until block ${start + 1}`);
  expect(await chain.consume(plain.id, shop)).toEqual({ blockNum: start + 1 });
  await expect(chain.consume(plain.id, shop)).rejects.toThrow(`already spent, in block ${start + 1}`);
  await expect(chain.consume(locked.id, buyer)).rejects.toThrow("can never consume");
  await expect(chain.consume(reclaimable.id, buyer)).rejects.toThrow(`cannot be reclaimed before block ${start + 2}`);
  await chain.consume(locked.id, shop);
  await chain.consume(reclaimable.id, buyer);
  await expect(chain.consume(reclaimable.id, shop)).rejects.toThrow("already spent");

  const { client, summary } = await synced({ notes: [plain, locked, reclaimable].map(({ file }) => file) });
  expect(summary.notes.consumed.map(({ consumedIn }) => consumedIn)).toEqual([start + 1, start + 2, start + 3]);
  expect(await client.getBalance(shop, chain.faucet)).toBe(10n);
});

test("balances follow a simple model through seeded payments, of which some cannot be afforded", async () => {
  const faucet = await chain.createToken({ symbol: "MODEL", decimals: 0 });
  const accounts = await Promise.all([1, 2, 3].map(() => chain.createAccount()));
  const balances = [0n, 0n, 0n];
  const step = fc.record({ from: fc.nat(3), to: fc.nat(2), amount: fc.bigInt(1n, 60n), hidden: fc.boolean() });
  let refused = 0;
  for (const { from, to, amount, hidden } of await fc.sample(fc.noBias(step), { seed: 24, numRuns: 30 })) {
    const paying = chain.pay({ from: accounts[from], to: accounts[to], faucet, amount, private: hidden });
    if (from < 3 && balances[from] < amount) {
      await expect(paying).rejects.toThrow(`from is ${accounts[from]}, which holds ${balances[from]} base units`);
      refused++;
      continue;
    }
    await chain.consume((await paying).id, accounts[to]);
    if (from < 3) balances[from] -= amount;
    balances[to] += amount;
  }
  expect(refused).toSatisfy((count: number) => count > 3 && count < 20);
  const { client } = await synced();
  expect(await Promise.all(accounts.map((id) => client.getBalance(id, faucet)))).toEqual(balances);
  expect((await client.getFaucet(faucet))?.supply).toBe(balances[0] + balances[1] + balances[2]);
});

test("a private payment is delivered once, unless it is told not to be, and then on demand", async () => {
  const to = await chain.createAccount();
  const transport = createClient(NoteTransportService, createGrpcTransport({ baseUrl: chain.grpcUrl }));
  const fetched = async () => {
    const { notes } = await transport.fetchNotes({ tags: [tagFor(accountIdOf(to))] });
    return notes.map((note) => [wordToHex(readNoteHeader(note.header, "header").id), note.committedInBlock?.blockNum]);
  };
  const [late, shown, prompt] = await chain.pay([
    { to, amount: 1n, private: true, deliver: false },
    { to, amount: 2n },
    { to, amount: 3n, private: true },
  ]);
  await chain.copy(late.id);
  expect(await fetched()).toEqual([[prompt.id, prompt.blockNum]]);
  for (const { id } of [late, prompt, late]) await chain.deliver(id);
  expect(await fetched()).toEqual([prompt, late].map(({ id, blockNum }) => [id, blockNum]));
  await expect(chain.deliver(shown.id)).rejects.toThrow("is public");
  expect(chain.tip).toBe(late.blockNum + 1);
});

test.each([false, true])(
  "a note holds several tokens, and a copy of it can be spent only once (%s)",
  async (hidden) => {
    const to = await chain.createAccount();
    const note = await chain.pay({
      to,
      amount: 5n,
      also: [{ faucet: eur, amount: 7n }],
      private: hidden,
      reclaimAt: 900,
    });
    const again = await chain.copy(note.id);
    expect([again.id, again.blockNum]).toEqual([note.id, note.blockNum + 1]);
    const { summary } = await synced({ notes: [again.file] });
    expect(summary.notes.committed).toMatchObject([
      { id: note.id, details: { assets: [{ amount: 5n }, { amount: 7n }] } },
    ]);

    await chain.consume(note.id, to);
    expect((await chain.copy(note.id)).blockNum).toBe(note.blockNum + 3);
    await expect(chain.consume(note.id, to)).rejects.toThrow("already spent");

    const onward = await chain.pay({ from: to, to: shop, amount: 2n, also: [{ faucet: eur, amount: 4n }] });
    await expect(chain.copy(onward.id)).rejects.toThrow(`its sender is ${to}, which holds 3 base units of ${eur}`);
    const { client } = await synced();
    expect([await client.getBalance(to, chain.faucet), await client.getBalance(to, eur)]).toEqual([3n, 3n]);
  },
);

const good = { to: STRANGER, amount: 1n };
const paying = (change: object) => () => chain.pay({ ...good, ...change } as PaymentOptions);

test.each<[string, () => Promise<unknown>]>([
  ["to must be an account ID", paying({ to: "0x12" })],
  ["to must be an account ID", paying({ to: undefined })],
  ["amount must be a whole number of base units", paying({ amount: 12.5 })],
  ["amount must be a whole number of base units", paying({ amount: 0n })],
  ["amount must be a whole number of base units", paying({ amount: 2n ** 63n })],
  ["amount would take the supply of DEV past", paying({ amount: 2n ** 63n - 2n ** 31n })],
  ["faucet must be a token's faucet on this chain", paying({ faucet: STRANGER })],
  ["private must be true or false", paying({ private: "no" })],
  ["deliver must be true or false", paying({ deliver: 0 })],
  ["also must be a list of up to 15", paying({ also: {} })],
  ["also[0].faucet must be a token's faucet", paying({ also: [{ faucet: STRANGER, amount: 1 }] })],
  ["also[0].faucet is already in the note", () => chain.pay({ ...good, also: [{ faucet: chain.faucet, amount: 1 }] })],
  ["noteId names no note", () => chain.copy(chain.genesis)],
  ["noteId names no note", () => chain.deliver(chain.genesis)],
  ["reclaimAt must be a whole number from 1", paying({ reclaimAt: 0 })],
  ["timelock must be a whole number from 1", paying({ timelock: 2 ** 32 })],
  ['did you mean "reclaimAt"?', paying({ reclaim: 5 })],
  ['there is no "memo" in a payment', paying({ memo: "hi" })],
  ["payments[1].amount must be", () => chain.pay([good, { ...good, amount: -1n }])],
  ["payments must list from 1 to 1000", () => chain.pay([])],
  ["symbol must be 1 to 12 capital letters", () => chain.createToken({ symbol: "eur", decimals: 2 })],
  ["decimals must be", () => chain.createToken({ symbol: "EUR", decimals: 13 })],
  [
    "name must be text of up to 32 bytes",
    () => chain.createToken({ symbol: "EUR", decimals: 2, name: "é".repeat(17) }),
  ],
  ["noteId names no note", () => chain.consume(chain.genesis, shop)],
  ["account must be an account ID", () => chain.consume(chain.genesis, "shop")],
  ["count must be", () => chain.mine(-1)],
  ["count must be", () => chain.changeValidators(6)],
  ["status must be", () => chain.startOutage(99)],
  ["seed must be", () => startChain({ seed: 0.5 })],
  ["blockTime must be", () => startChain({ blockTime: 0 })],
])("a wrong argument makes no block, and leaves nothing for the next: %s", async (message, call) => {
  const { tip } = chain;
  await expect(call()).rejects.toThrow(message);
  expect(await chain.mine()).toBe(tip + 1);
  const { chain: served } = await (await fetch(`${chain.url}/status.json`)).json();
  expect(served.recent[0]).toMatchObject({ blockNum: tip + 1, bytes: 0 });
});

test("an outage answers with its status and cuts the feed, and a watch gets what was paid during it", async () => {
  const { client } = await synced({ accounts: [shop] });
  const failed = Promise.withResolvers<string>();
  const watch = client.watch({ intervalMs: 20, onError: ({ message }) => failed.resolve(message) });
  onTestFinished(async () => void (await watch.return()));
  await watch.next();
  const listen = () => new WebSocket(...feedAddress(chain.url, chain.genesis, "digest", undefined));
  const socket = listen();
  await once(socket, "open");

  await Promise.all([once(socket, "close"), chain.startOutage(522)]);
  expect((await fetch(`${chain.url}/healthz`)).status).toBe(522);
  await once(listen(), "error");
  const node = createClient(NodeService, createGrpcTransport({ baseUrl: chain.grpcUrl, idleConnectionTimeoutMs: 1 }));
  await expect(node.status({})).rejects.toThrow("HTTP 522");
  const { id } = await chain.pay({ to: shop, amount: 3n });
  const next = watch.next();
  expect(await failed.promise).toContain("HTTP 522");

  await chain.endOutage();
  expect((await next).value?.notes.received).toMatchObject([{ id }]);
  expect(await node.status({})).toMatchObject({ chainTip: chain.tip, blockProducer: { status: "connected" } });
});

test.each([
  ["/healthz", { trailer: "x" }],
  ["/dev?x=1", { connection: "Upgrade, HTTP2-Settings", upgrade: "h2c", "http2-settings": "" }],
])("%s is answered with the headers %j", async (path, headers) => {
  const lines = Object.entries({ host: "chain", ...headers }).map(([name, value]) => `${name}: ${value}\r\n`);
  const socket = connect(Number(new URL(chain.url).port), "127.0.0.1");
  onTestFinished(() => void socket.destroy());
  socket.write(`GET ${path} HTTP/1.1\r\n${lines.join("")}\r\n`);
  expect(String(await once(socket, "data"))).toMatch(/^HTTP\/1.1 200/);
});

test("a gateway stays behind until it is told to catch up, also across a change of validators", async () => {
  const { client, summary } = await synced({ accounts: [shop] });
  await chain.fallBehind();
  const handover = await chain.changeValidators(3);
  const { id } = await chain.pay({ to: shop, amount: 3n });
  expect([chain.tip, await servedTip(), (await client.sync()).blockNum]).toEqual([
    handover + 1,
    handover - 1,
    summary.blockNum,
  ]);

  expect(await chain.catchUp()).toBe(handover + 1);
  expect((await client.sync()).notes.received).toMatchObject([{ id }]);
  const { signers, handovers } = verifyProof(await client.getReceipt(id), chain.genesis);
  expect([signers.length, handovers]).toEqual([3, [handover]]);
});

test("many blocks keep the present time, and a saved chain replays as a recording", async () => {
  const { tip } = chain;
  expect(await chain.mine(300)).toBe(tip + 300);
  const checkpoint = await (await fetch(`${chain.url}/v1/checkpoint`)).json();
  expect(checkpoint.timestamp).toBeLessThanOrEqual(Date.now() / 1000);

  const path = join(temporaryFolder(), "my.chain.gz");
  await chain.save(path);
  const replay = closeAfterTest(await startGateway({ chain: path }));
  expect(await (await fetch(`${replay.url}/v1/checkpoint`)).json()).toEqual(checkpoint);
  const sources = [chain, replay].map(async ({ url }) => (await (await fetch(`${url}/status.json`)).json()).source);
  expect(await Promise.all(sources)).toEqual(["test-chain", "recording"]);
});

test("an idle chain makes a block before a client would call its tip stale", async () => {
  const { tip } = chain;
  vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + 300_000 });
  onTestFinished(() => void vi.useRealTimers());
  await expect.poll(servedTip, { timeout: 60_000 }).toBe(tip + 1);
});

test("a seed repeats the IDs whatever the block time, and a closed chain says so", async () => {
  const [first, again, other] = await Promise.all(
    [{ seed: 1 }, { seed: 1, blockTime: 0.1 }, {}].map(async (options) => {
      const own = closeAfterTest(await startChain(options));
      const [faucet, to] = await Promise.all([own.createToken({ symbol: "A", decimals: 0 }), own.createAccount()]);
      const { id } = await own.pay({ to, faucet, amount: 1n });
      await own.close();
      await expect(own.mine()).rejects.toThrow("the test chain is closed");
      return [own.faucet, faucet, to, id];
    }),
  );
  expect(again).toEqual(first);
  expect(new Set([...first, ...other]).size).toBe(8);
});

test.each(docSnippets("docs/testing.md"))(
  "docs/testing.md prints what it shows at line $line",
  async ({ code, output }) => {
    expect(await runSnippet(code)).toBe(output);
  },
);
