// Invoices on a forged chain, whose blocks have the times that each case needs. Each case has a shop of its own.
import { afterAll, afterEach, beforeAll, expect, test, vi } from "vitest";
import { memoryStore } from "#client";
import {
  Forge,
  type ForgedNote,
  faucet,
  fungible,
  type NoteSpec,
  p2id,
  p2ide,
  privateAccount,
  publicAccount,
} from "#forge";
import type { TestGateway } from "#local/testing";
import { wordToHex } from "#merkle/bytes";
import type { InvoiceOptions } from "#payments";
import { accountIdToHex } from "#protocol/account";
import { parseAddress } from "#standards";
import { atTip, failureOf, startForged } from "#test/support/client.ts";
import { MockTransport } from "#test/support/mock-transport.ts";
import { paymentsOf } from "#test/support/payments.ts";

const [euro, dollar, buyer] = [publicAccount("euro"), publicAccount("dollar"), privateAccount("buyer")];
const EURO = accountIdToHex(euro);
/** The invoices open here, and expire 900 seconds later. */
const OPEN = 1_790_001_000;
const TIMES = { before: -1, first: 0, second: 10, third: 20, last: 899, expiry: 900, hourLater: 4500 };
type When = keyof typeof TIMES;

const chain = new Forge({ seed: 26, accounts: [faucet(euro, "EUR", 2)] });
const planned: [When, Parameters<Forge["block"]>[0] & object][] = [];
const shopOf = (name: string) => privateAccount(name);
function pays(name: string, when: When, cents: number, more: Partial<NoteSpec> & { reclaimable?: true } = {}) {
  const asset = fungible(euro, cents);
  const spec = more.reclaimable ? p2ide(shopOf(name), buyer, [1, 0], asset) : p2id(shopOf(name), asset);
  return creates(when, chain.note(buyer, { ...spec, ...more }));
}
function creates(when: When, note: ForgedNote) {
  planned.push([when, { transactions: [{ account: buyer, notes: [note] }] }]);
  return note;
}
const consumes = (account: typeof buyer, when: When, note: ForgedNote) =>
  planned.push([when, { transactions: [{ account, consume: [note] }] }]);

const exact = pays("two orders", "last", 101);
creates("second", pays("old notes", "before", 100));
pays("wrong amounts", "first", 99);
pays("wrong amounts", "second", 101);
pays("wrong amounts", "third", 100, { assets: [fungible(dollar, 100)] });
pays("wrong amounts", "expiry", 100);
pays("ambiguous", "first", 99);
pays("ambiguous", "second", 100, { assets: [fungible(euro, 100), fungible(dollar, 100)] });
pays("twice", "first", 100);
pays("twice", "second", 100);
consumes(buyer, "second", pays("reclaimed", "first", 100, { reclaimable: true }));
consumes(shopOf("claimed late"), "hourLater", pays("claimed late", "first", 100, { reclaimable: true }));
consumes(shopOf("overtaken"), "third", pays("overtaken", "first", 100, { reclaimable: true }));
const overtaking = pays("overtaken", "second", 100);
const hidden = pays("undelivered", "last", 100, { public: false });

const blocks = Object.fromEntries(
  Object.entries(TIMES).map(([when, offset]) => {
    const transactions = planned.flatMap(([at, spec]) => (at === when ? (spec.transactions ?? []) : []));
    return [when, chain.block({ timestamp: OPEN + offset, transactions }).blockNum];
  }),
);

let gateway: TestGateway;
beforeAll(async () => {
  gateway = await startForged(chain);
});
afterAll(() => gateway?.close());
afterEach(() => void vi.useRealTimers());

/** Its server is still at genesis when the invoices are created, so only time tells which notes came before. */
async function shop(name: string, ...orders: Partial<InvoiceOptions>[]) {
  vi.useFakeTimers({ toFake: ["Date"], now: 1000 * OPEN - 1 });
  const server = { tip: 0 };
  const [store, transport] = [memoryStore(), new MockTransport()];
  const open = () =>
    paymentsOf(gateway, { store, network: "mainnet", fetch: transport.before(atTip(chain, () => server.tip)) });
  const terms = { account: accountIdToHex(shopOf(name)), faucet: EURO, price: 100 };
  await open().sync();
  const invoices = [];
  for (const [i, order] of orders.entries())
    invoices.push(await open().createInvoice({ reference: "ab"[i], ...terms, ...order }));
  /** Syncs each block in turn, after a restart, and gives the new events in short. */
  async function upTo(when: When) {
    const { seq } = await open().status();
    do {
      server.tip = Math.min(server.tip + 1, blocks[when]);
      await open().sync();
    } while (server.tip < blocks[when]);
    return (await open().events({ after: seq })).map(({ type, payment, invoice }) =>
      [type, payment?.invoice?.match, (invoice ?? payment.invoice)?.reference].filter(Boolean).join(" "),
    );
  }
  return { open, terms, invoices, upTo, transport };
}

test("two orders of one price get different amounts, and a note pays one of them", async () => {
  const { open, terms, invoices, upTo } = await shop("two orders", {}, {});
  const address = invoices[1].address;
  expect([address.slice(0, 3), parseAddress(address), parseAddress(invoices[1].requestSend.faucetId)]).toEqual([
    "mm1",
    terms.account,
    EURO,
  ]);
  expect(invoices).toMatchObject([
    { amount: 100n },
    {
      ...{ status: "open", price: 100n, amount: 101n, opensAt: OPEN, expiresAt: OPEN + 900, qr: `miden:${address}` },
      requestSend: { recipientAddress: address, noteType: "private", amount: 101 },
    },
  ]);
  expect(await upTo("expiry")).toEqual(["payment.settled exact b", "invoice.paid b", "invoice.expired a"]);
  expect(await open().getInvoice("b")).toEqual({ ...invoices[1], status: "paid", paidBy: wordToHex(exact.id) });
});

test.each<[string, Partial<InvoiceOptions>[], string[]]>([
  ["old notes", [{}], ["payment.settled", "invoice.expired a"]],
  [
    "wrong amounts",
    [{}],
    [
      "payment.settled short a",
      "payment.settled over a",
      "payment.settled",
      "payment.settled late a",
      "invoice.expired a",
    ],
  ],
  [
    "ambiguous",
    [{}, { faucet: accountIdToHex(dollar) }],
    ["payment.settled short a", "payment.pending ambiguous", "invoice.expired a", "invoice.expired b"],
  ],
  [
    "ambiguous",
    [{}, {}],
    ["payment.settled ambiguous", "payment.pending exact a", "invoice.pending a", "invoice.expired b"],
  ],
  ["twice", [{}], ["payment.settled exact a", "invoice.paid a", "payment.settled duplicate a"]],
  [
    "reclaimed",
    [{}],
    [
      "payment.pending exact a",
      "invoice.pending a",
      "payment.reclaimed exact a",
      "invoice.open a",
      "invoice.expired a",
    ],
  ],
  ["claimed late", [{}], ["payment.pending exact a", "invoice.pending a", "payment.settled exact a", "invoice.paid a"]],
])("%s", async (name, orders, events) => {
  expect(await (await shop(name, ...orders)).upTo("hourLater")).toEqual(events);
});

test("a pending note reserves nothing: the first to settle pays", async () => {
  const { open, upTo } = await shop("overtaken", {});
  expect((await upTo("expiry")).slice(2)).toEqual([
    "payment.settled exact a",
    "invoice.paid a",
    "payment.settled duplicate a",
  ]);
  expect((await open().getInvoice("a"))?.paidBy).toBe(wordToHex(overtaking.id));
});

test("an invoice waits an hour for the details of a note that came in time, and no longer", async () => {
  for (const [when, before, after] of [
    ["expiry", [], ["payment.settled exact a", "invoice.paid a"]],
    ["hourLater", ["invoice.expired a"], ["payment.settled late a"]],
  ] as const) {
    const { upTo, transport } = await shop("undelivered", {});
    expect(await upTo(when)).toEqual(before);
    transport.add(hidden);
    expect(await upTo(when)).toEqual(after);
  }
});

test("an amount is free again an hour after its invoice has expired, and only then can that be pruned", async () => {
  const { open, terms, upTo } = await shop("twice", {});
  await upTo("hourLater");
  const amountAt = async (seconds: number) => {
    vi.setSystemTime(1000 * (OPEN + seconds) - 1);
    await open().prune({ upTo: (await open().status()).seq });
    return (await open().createInvoice({ ...terms, reference: String(seconds) })).amount;
  };
  expect([await amountAt(4499), await amountAt(4500), (await open().getInvoice("a"))?.status]).toEqual([
    101n,
    100n,
    "paid",
  ]);
  await amountAt(4501);
  expect(await open().getInvoice("a")).toBeUndefined();
});

test("a repeated call gives the same invoice, and a wrong one names its fault and changes nothing", async () => {
  const { open, terms, invoices } = await shop("nobody pays", {});
  const payments = open();
  expect(await payments.createInvoice({ ...terms, reference: "a" })).toEqual(invoices[0]);
  const mistakes: [object, RegExp][] = [
    [{ reference: "a", price: 5 }, /^invalid-argument: invoice "a" exists/],
    [{ maxSurcharge: 0 }, /^refused: other invoices hold every amount from 100 to 100/],
    ...[0, -1, 1.5, "1,000", 2n ** 53n, [5], undefined].map((price): [object, RegExp] => [{ price }, /price must be/]),
    ...["", "x".repeat(129), "a\nb", "\ud800", 7].map((reference): [object, RegExp] => [
      { reference },
      /reference must be/,
    ]),
    [{ faucet: "EUR" }, /faucet must be/],
    [{ expiresIn: Date.now() }, /expiresIn must be/],
    [{ expiresAt: OPEN + 60 }, /expiresIn/],
    [{ expiry: 60 }, /expiresIn/],
  ];
  for (const [change, error] of mistakes) {
    expect(await failureOf(payments.createInvoice({ ...terms, reference: "b", ...change }))).toMatch(error);
  }
  expect((await payments.status()).seq).toBe(1);
});
