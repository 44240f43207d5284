// The real chain of test/fixtures/payments. What became of each note is known from the wallets that made the chain.
import { afterAll, beforeAll, expect, test } from "vitest";
import { memoryStore, verifyProof } from "#client";
import { startGateway, type TestGateway } from "#local/testing";
import type { PaymentsOptions } from "#payments";
import { clientOf, failureOf, must, withoutDownloads } from "#test/support/client.ts";
import { MockTransport, PAYMENTS } from "#test/support/mock-transport.ts";
import { paymentsOf, REAL_STATUSES, SCAN, statusesOf } from "#test/support/payments.ts";

const { payee, payer, fee, genesis } = PAYMENTS;
let gateway: TestGateway;
beforeAll(async () => {
  gateway = await startGateway({ chain: PAYMENTS.chain });
});
afterAll(() => gateway?.close());

async function following(options: Partial<PaymentsOptions> = {}) {
  const transport = new MockTransport().post(...[101, 102, 103, 104, 107].map(PAYMENTS.sent));
  const payments = paymentsOf(gateway, { ...options, fetch: transport.before(options.fetch) });
  await payments.follow({ accounts: ["mcst1apztjhs99guh5stpef4vm0hvsce0xhfp"] });
  return { payments, transport };
}

test.each([
  ["by tag", { fetch: withoutDownloads }, "reported"],
  ["by scan", SCAN, "proven"],
] as const)("%s, each note ends with its status, in one event", async (_, options, basis) => {
  const { payments, transport } = await following(options);
  expect(await payments.sync()).toEqual({ blockNum: gateway.tip, seq: 7, accounts: 1, undelivered: 1 });
  expect(await payments.listUndelivered()).toMatchObject([
    { id: expect.stringMatching(/^0x07d4fb13/), blockNum: 146, from: payer, accounts: [payee] },
  ]);

  transport.post(PAYMENTS.sent(105));
  expect(await payments.sync()).toMatchObject({ seq: 8, undelivered: 0 });
  const all = await payments.listPayments();
  expect(statusesOf(all)).toEqual(REAL_STATUSES);
  const events = await payments.events();
  expect(events.map(({ seq }) => seq)).toEqual([1, 2, 3, 4, 5, 6, 7, 8]);
  expect(statusesOf(events.map(({ payment }) => must(payment))).sort()).toEqual(REAL_STATUSES.toSorted());
  expect(all).toMatchObject([
    { to: payee, from: payer, assets: [{ faucet: fee, amount: 101n }], consumed: { blockNum: 46, by: payee } },
    { consumed: { blockNum: 85, by: payer }, basis: "proven" },
    { pending: { reasons: ["reclaimable"], reclaimableFrom: 201_686, reclaimer: payer }, basis },
    { isPublic: false, basis },
    { basis },
    { isPublic: true, pending: { reasons: ["reclaimable"], reclaimableFrom: 201_747 } },
    { pending: { reasons: ["locked"], lockedUntil: 201_766 } },
    { consumed: { blockNum: 251, by: payee } },
  ]);
});

test("a payment's transaction, time, receipt and file agree with what the light client proves", async () => {
  const { payments, transport } = await following();
  await payments.sync();
  const { id, blockNum, time, transaction } = must((await payments.listPayments())[2]);
  expect(verifyProof(await payments.getReceipt(id), genesis)).toMatchObject({
    note: { id },
    block: { blockNum, timestamp: time },
    payment: { assets: [{ amount: "103" }], target: payee },
  });

  const client = clientOf(gateway, { fetch: transport.before() });
  await client.track({ accounts: [payee] });
  await client.sync();
  expect(await client.getNoteFile(id)).toEqual(await payments.getNoteFile(id));
  const { transactions } = await client.getHistory(payer, { from: blockNum });
  expect(transactions.find(({ created }) => created.some((note) => note.id === id))?.id).toBe(transaction);
});

test("a file stands in for the transport", async () => {
  const { payments: source } = await following();
  await source.sync();
  const [consumed] = await source.listPayments();
  const file = await source.getNoteFile(consumed.id);

  const { payments, transport } = await following({ noteTransport: false });
  const client = clientOf(gateway);
  await client.track({ notes: [file] });
  const partial = await client.getNoteFile(consumed.id);
  for (const input of [partial, partial, Buffer.from(file).toString("base64")]) {
    expect(await payments.addNoteFile(input)).toMatchObject({ seq: 3, undelivered: 5 });
  }
  expect([await payments.getPayment(consumed.id), transport.asked]).toEqual([consumed, []]);
  const other = paymentsOf(gateway);
  expect(await failureOf(other.addNoteFile(file))).toMatch(/^not-found: .* no payment to a followed account/);
  await other.follow({ accounts: [payee], from: 200 });
  expect(await failureOf(other.addNoteFile(file))).toMatch(/^not-found: .* no undelivered note/);
  expect(await failureOf(payments.addNoteFile("hello"))).toMatch(/^invalid-argument: .* note file/);
});

test("an account that is added later gets its earlier payments, and the swap's payback is the payer's alone", async () => {
  const store = memoryStore();
  const { payments } = await following({ store });
  const { seq } = await payments.sync();
  await payments.follow({ accounts: [payer] });
  await payments.sync();
  const later = (await payments.events({ after: seq })).map(({ payment }) => must(payment));
  expect(new Set(later.map(({ to }) => to))).toEqual(new Set([payer]));

  const { payments: both } = await following();
  await both.follow({ accounts: [payer] });
  await both.sync();
  expect(await paymentsOf(gateway, { store }).listPayments()).toEqual(await both.listPayments());
});
