import { readFileSync, writeFileSync } from "node:fs";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { type Fetch, fileStore, memoryStore, type Store } from "#client";
import { privateAccount } from "#forge";
import type { TestGateway } from "#local/testing";
import { wordToHex } from "#merkle/bytes";
import { Payments, type PaymentsOptions } from "#payments";
import { accountIdToHex } from "#protocol/account";
import { atTip, failureOf, must, recording, startForged, tampering } from "#test/support/client.ts";
import { temporaryFolder } from "#test/support/command.ts";
import { MockTransport } from "#test/support/mock-transport.ts";
import { BUYER, COPIES, chain, idOf, nameOf, notes, SHOP, STATUSES } from "#test/support/payment-story.ts";
import { paymentsOf, SCAN } from "#test/support/payments.ts";

let gateway: TestGateway;
beforeAll(async () => {
  gateway = await startForged(chain);
});
afterAll(() => gateway?.close());

const LAST = chain.tip.blockNum;
/** Enough for several lists of tags. */
const CROWD = Array.from({ length: 2500 }, (_, i) => accountIdToHex(privateAccount(i)));

async function following(options: Partial<PaymentsOptions> = {}, from?: number, more: string[] = []) {
  const server = { tip: LAST };
  const transport = new MockTransport().add(notes.spentPrivate, 1).add(notes.strangerPrivate, 1);
  const { fetch, sent } = recording(transport.before(atTip(chain, () => server.tip, options.fetch)));
  const payments = paymentsOf(gateway, { ...options, fetch });
  await payments.follow({ accounts: [SHOP, ...more], from });
  return { payments, server, transport, sent };
}

const statusesIn = async (payments: Payments) =>
  Object.fromEntries((await payments.listPayments()).map(({ id, status }) => [nameOf(id), status]));
const eventsIn = async (payments: Payments, after?: number) =>
  (await payments.events({ after })).map(({ payment }) => `${nameOf(must(payment).id)} ${payment?.status}`);

describe.each([
  ["by tag", {}, []],
  ["by tag among thousands of accounts", {}, CROWD],
  ["by scan", SCAN, []],
] as const)("%s", (_, options, more) => {
  test("block by block, each change of status is one event, and nothing of a stranger's note is kept", async () => {
    const store = memoryStore();
    const { payments, server } = await following({ ...options, store }, 0, [...more]);
    const byBlock: string[][] = [];
    for (server.tip = 0; server.tip <= LAST; server.tip++) {
      const { seq } = await payments.status();
      await payments.sync();
      byBlock.push((await eventsIn(payments, seq)).sort());
    }
    expect(byBlock).toEqual([
      [],
      [
        "erasedCopy pending",
        "item settled",
        "locked pending",
        "ownReclaimer settled",
        "reclaimed pending",
        "spent settled",
        "spentPrivate settled",
      ],
      ["reclaimed reclaimed"],
      [],
      [],
      ["locked settled"],
      [],
    ]);
    expect(await payments.getPayment(idOf("spentPrivate"))).toMatchObject({ consumed: { blockNum: 2, by: SHOP } });
    expect((await payments.getPayment(idOf("item")))?.assets).toEqual([
      { faucet: expect.any(String), id: expect.any(String), value: expect.any(String) },
    ]);
    const stored = [...(await store.getAll())].join();
    expect(Object.keys(notes).filter((name) => stored.includes(idOf(name as keyof typeof notes)))).toEqual(
      Object.keys(STATUSES),
    );
  });

  test("a first sync gives only the statuses at the tip, whichever of its writes it dies at", async () => {
    for (let moment = 0, isKilled = true; isKilled; moment++) {
      const store = memoryStore();
      let fuse = Number.POSITIVE_INFINITY;
      const dying: Store = {
        ...store,
        async write(changes, guard) {
          if (fuse-- === 0 || !(await store.write(changes, guard)) || fuse-- === 0) throw new Error("killed");
          return true;
        },
      };
      const first = await following({ ...options, store: dying }, 0, [...more]);
      fuse = moment;
      isKilled = await first.payments.sync().then(
        () => false,
        () => true,
      );
      const before = await first.payments.events();
      const { payments } = await following({ ...options, store });
      await payments.sync();
      expect((await eventsIn(payments)).sort()).toEqual(
        Object.entries(STATUSES)
          .map((entry) => entry.join(" "))
          .sort(),
      );
      expect(await payments.events()).toEqual(expect.arrayContaining(before));
      expect(isKilled || moment > 6).toBe(true);
    }
  });

  test("a search that starts after a note's first copy does not credit a later one", async () => {
    const { payments } = await following(options, COPIES, [...more]);
    expect(await payments.sync()).toMatchObject({ seq: 0, undelivered: 0 });
    await payments.follow({ accounts: [SHOP], from: 0 });
    await payments.sync();
    expect(await statusesIn(payments)).toEqual(STATUSES);
    expect((await payments.listPayments()).every(({ blockNum }) => blockNum === 1)).toBe(true);
  });

  test("pruned payments are not reported again, and unconsumed notes keep their files", async () => {
    const store = memoryStore();
    const { payments, server } = await following({ ...options, store }, 1, [...more]);
    server.tip = COPIES - 1;
    const { seq } = await payments.sync();
    await payments.prune({ upTo: seq });
    server.tip = LAST;
    await payments.follow({ accounts: [SHOP], from: 0 });
    await payments.sync();
    expect(await eventsIn(payments)).toEqual(["locked settled"]);
    expect(Object.keys(await statusesIn(payments)).sort()).toEqual(["erasedCopy", "item", "locked", "ownReclaimer"]);
    expect(await payments.getNoteFile(idOf("item"))).not.toHaveLength(0);
    expect(await failureOf(payments.getNoteFile(idOf("spent")))).toMatch(/^not-found/);
    expect(await failureOf(payments.events({ after: seq - 1 }))).toMatch(`not-found: event ${seq} has been pruned`);
    expect(await failureOf(payments.events({ after: seq + 2 }))).toMatch(/^invalid-argument: .* another store/);
  });
});

test("among thousands of accounts, an idle block takes two requests and writes one record", async () => {
  const store = memoryStore();
  const { payments, server, sent } = await following({ store }, 0, CROWD);
  server.tip = LAST - 1;
  await payments.sync();
  const [write, getAll] = [vi.spyOn(store, "write"), vi.spyOn(store, "getAll")];
  sent.length = 0;
  server.tip = LAST;
  await payments.sync();
  expect(sent.map(({ name }) => name)).toEqual(["SyncChainMmr", "GetBlockByNumber"]);
  expect([write.mock.calls.map(([changes]) => changes.size), getAll.mock.calls]).toEqual([[1], []]);
});

test.each<[string, Fetch]>([
  [
    "raises an amount",
    tampering("getNotesById", {
      answer: ({ notes }) => must(notes[0].note?.noteDetails?.assets[0]?.value).encoded[1]++,
    }),
  ],
  [
    "withholds details",
    tampering("getNotesById", { answer: ({ notes }) => (must(notes[0].note).noteDetails = undefined) }),
  ],
  [
    "invents an earlier copy",
    tampering("getNotesById", {
      answer: ({ notes }) => notes.map((note) => (must(note.inclusionProof?.blockNum).blockNum = 0)),
    }),
  ],
  [
    "swaps a note's attachments",
    tampering("getNotesById", {
      answer: ({ notes }) => notes.map(({ note }) => note?.noteAttachments?.attachments.pop()),
    }),
  ],
  ["moves a block's time", tampering("syncNotes", { answer: ({ blocks }) => must(blocks[0].blockHeader).timestamp++ })],
  [
    "says that the payee consumed a reclaimed note",
    tampering("getBlockByNumber", {
      answer({ block }, { blockNum }) {
        const [shop, buyer] = must(block?.body).transactions;
        if (blockNum === 2) buyer.accountId = shop.accountId;
      },
    }),
  ],
  [
    "calls an erased copy a spend",
    tampering("syncNullifiers", {
      answer: ({ nullifiers }) =>
        nullifiers.push({
          ...nullifiers[0],
          nullifier: { ...must(nullifiers[0].nullifier), encoded: notes.erasedCopy.nullifier },
          blockNum: 3,
        }),
    }),
  ],
])("a server that %s is caught, and the next one finishes the sync", async (_, lying) => {
  const { payments: alone } = await following({ fetch: lying });
  expect(await failureOf(alone.sync())).toMatch(/^invalid-answer/);
  expect(STATUSES).toMatchObject(await statusesIn(alone));

  const fetch: Fetch = (url, init) =>
    url.startsWith(gateway.url) ? globalThis.fetch(url, init) : lying(url.replace("http://liar", gateway.url), init);
  const { payments } = await following({ url: ["http://liar", gateway.url], fetch });
  expect(await payments.sync()).toMatchObject({ server: gateway.url, serverErrors: [{ code: "invalid-answer" }] });
  expect(await statusesIn(payments)).toEqual(STATUSES);
});

describe("the transport", () => {
  test("a tag with many notes is read on from its last full page, unless that could hide a note", async () => {
    const { payments, server, transport } = await following({}, 1);
    transport.notes = [];
    transport.pageSize = 2;
    for (let i = 0; i < 5; i++) transport.add(notes.strangerPrivate, 1);
    const cursorsOfSync = async () => {
      transport.asked = [];
      await payments.sync();
      return transport.asked.map(({ request }) => Number(request.cursor?.sequence ?? 0));
    };
    server.tip = 1;
    expect([await cursorsOfSync(), await cursorsOfSync()]).toEqual([[0, 2, 4], [4]]);
    // An earlier search comes across the stranger's note again, whose details lie before the cursor.
    await payments.follow({ accounts: [SHOP], from: 0 });
    expect(await cursorsOfSync()).toEqual([0, 2, 4]);
    transport.nonce++;
    transport.add(notes.spentPrivate, 1);
    expect(await cursorsOfSync()).toEqual([4, 0, 2, 4]);
    expect(await payments.listUndelivered()).toEqual([]);
  });

  test("its failure is reported and loses nothing", async () => {
    const { payments, transport } = await following();
    transport.lie = () => new Response("", { status: 502 });
    expect(await payments.sync()).toMatchObject({
      blockNum: LAST,
      undelivered: 2,
      transportError: { code: "unreachable" },
    });
    transport.lie = undefined;
    expect((await payments.sync()).transportError).toBeUndefined();
    expect(await statusesIn(payments)).toEqual(STATUSES);
  });

  test("an undelivered note that is given up is not credited through a later copy", async () => {
    const { payments, server, transport } = await following();
    const posted = transport.notes.splice(0);
    server.tip = 2;
    await payments.sync();
    await payments.prune({ upTo: 0, undeliveredBefore: 2 });
    expect(await payments.listUndelivered()).toEqual([]);
    [server.tip, transport.notes] = [LAST, posted];
    await payments.sync();
    expect(await payments.getPayment(idOf("spentPrivate"))).toBeUndefined();
  });
});

describe("watch", () => {
  test("readers share the syncs, each from its own seq, through an outage", async () => {
    let isDown = false;
    const { payments, server, sent } = await following({
      fetch: async (url, init) =>
        isDown ? new Response("", { status: 503, headers: { "retry-after": "0" } }) : fetch(url, init),
    });
    server.tip = 1;
    const stop = new AbortController();
    const seen: number[][] = [[], []];
    const errors: string[] = [];
    const onError = ({ code }: { code: string }) => {
      errors.push(code);
      isDown = false;
    };
    const { seq } = await payments.sync();
    const readers = [0, seq - 1].map(async (after, i) => {
      for await (const event of payments.watch({ after, intervalMs: 10, signal: stop.signal, onError }))
        seen[i].push(event.seq);
    });
    [isDown, server.tip] = [true, LAST];
    await vi.waitFor(
      () =>
        expect(seen).toEqual([
          [1, 2, 3, 4, 5, 6, 7, 8, 9],
          [7, 8, 9],
        ]),
      { timeout: 60_000 },
    );
    expect(errors).toEqual(["unreachable", "unreachable"]);
    stop.abort();
    await Promise.all(readers);
    sent.length = 0;
    await payments.sync();
    expect(sent).toHaveLength(1);
  });

  test("one that only reads sees another process's events, and an error that will not pass ends one that syncs", async () => {
    const store = memoryStore();
    const unreachable = paymentsOf(gateway, { store, fetch: async () => new Response("", { status: 401 }) });
    const next = unreachable.watch({ sync: false, intervalMs: 10 }).next();
    const { seq } = await (await following({ store })).payments.sync();
    expect((await next).value).toMatchObject({ seq: 1 });
    const watch = unreachable.watch({ after: seq - 1 });
    expect((await watch.next()).value).toMatchObject({ seq });
    expect(await failureOf(watch.next())).toMatch(/^refused/);
  });
});

test("two instances that sync one store at once report each payment once", async () => {
  const store = memoryStore();
  const both = [await following({ store }), await following({ store, ...SCAN })];
  await Promise.all(both.map(({ payments }) => payments.sync()));
  // One of them was overtaken, and began again.
  expect(both.flatMap(({ sent }) => sent).filter(({ name }) => name === "SyncChainMmr").length).toBeGreaterThan(2);
  expect((await eventsIn(both[0].payments)).sort()).toEqual(
    Object.entries(STATUSES)
      .map((entry) => entry.join(" "))
      .sort(),
  );
});

test("an account that is added in the middle of a sync misses nothing", async () => {
  const adding = tampering("syncNotes", { answer: () => payments.follow({ accounts: [SHOP] }) });
  const payments = paymentsOf(gateway, { fetch: new MockTransport().add(notes.spentPrivate).before(adding) });
  await payments.follow({ accounts: [CROWD[0]] });
  await payments.sync();
  await payments.sync();
  expect(await statusesIn(payments)).toEqual(STATUSES);
});

test("a store of format 1 opens, and goes on", async () => {
  const path = `${temporaryFolder()}/store.json`;
  writeFileSync(path, readFileSync("test/fixtures/formats/payments-v1/store.json"));
  const { payments } = await following({ store: fileStore(path) });
  expect(await payments.status()).toEqual({ blockNum: 1, seq: 7, accounts: 2, undelivered: 1 });
  expect(await payments.getInvoice("order 1")).toMatchObject({ status: "open", account: SHOP, amount: 5n });
  await payments.sync();
  expect(await statusesIn(payments)).toEqual(STATUSES);
  expect(await eventsIn(payments, 7)).toEqual(["reclaimed reclaimed", "spentPrivate settled", "locked settled"]);
});

test("wrong options and stores are refused by name", async () => {
  const options = { url: gateway.url, genesis: gateway.genesis };
  expect(() => new Payments({ ...options, scan: true })).toThrow('must reveal "notes"');
  expect(() => new Payments({ ...options, network: "Main Net" })).toThrow("network must be");
  const store = memoryStore();
  const { payments } = await following({ store });
  expect(await failureOf(payments.follow({ accounts: [BUYER, "0x12"] }))).toMatch(/an account must be/);
  expect(await failureOf(payments.follow({ account: SHOP } as never))).toMatch(/did you mean "accounts"/);
  expect((await payments.status()).accounts).toBe(1);
  const genesis = wordToHex(chain.tip.commitment);
  // A mistyped genesis binds the store to nothing, but a sync does.
  await new Payments({ ...options, genesis, store }).follow({ accounts: [BUYER] });
  await payments.sync();
  expect(await failureOf(new Payments({ ...options, genesis, store }).status())).toMatch(/^wrong-chain/);
  const [key, value] = must([...(await store.getAll())].find(([key]) => key.endsWith("meta")));
  await store.write(new Map([[key, value.replace('"format":1', '"format":2')]]), { key, value });
  expect(await failureOf(payments.status())).toMatch(/^upgrade-needed/);
});
