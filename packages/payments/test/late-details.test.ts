// Private payments whose details are held up: by an outage of the transport, by junk in it, or by the payer.
import { expect, test, vi } from "vitest";
import type { Payments } from "#payments";
import { atTip, refusal } from "#test/support/client.ts";
import { MockTransport } from "#test/support/mock-transport.ts";
import { paymentsOf } from "#test/support/payments.ts";
import { buyer, clockAt, eventsOf, forge, hidden, OPEN, OTHER, other, SHOP, serve, TERMS } from "./shop.ts";

/** The clock, in seconds since `OPEN`. */
const elapsed = () => Math.round(Date.now() / 1000) - OPEN;

/** Watches until the clock passes `end`. After each sync, `next` gives the time of the next. */
async function watchUntil(payments: Payments, end: number, next: (now: number) => number) {
  const stop = new AbortController();
  const onSync = () => (elapsed() > end ? stop.abort() : vi.setSystemTime(1000 * (OPEN + next(elapsed()))));
  for await (const _ of payments.watch({ intervalMs: 0, signal: stop.signal, onSync }));
}

/** A chain whose block 1 has a payment, and a transport that has it after so many pages of junk. */
function behindJunk(pages: number) {
  const chain = forge();
  const [junk, note] = [chain.note(buyer, { ...hidden(0), assets: [] }), chain.note(buyer, hidden(100))];
  chain.block({ timestamp: OPEN, transactions: [{ account: buyer, notes: [junk, note] }] });
  const transport = new MockTransport();
  // A real page holds six notes of 512,000 bytes.
  transport.pageSize = 1;
  for (let i = 0; i < pages; i++) transport.add(junk, 1);
  return { chain, junk, transport: transport.add(note, 1) };
}

test("one failed request to the transport after the shop's own outage makes no payment late", async () => {
  const chain = forge();
  const note = chain.note(buyer, hidden(100));
  chain.block({ timestamp: OPEN + 5, transactions: [{ account: buyer, notes: [note] }] });
  chain.block({ timestamp: OPEN + 4500 });
  const [gateway, transport] = [await serve(chain), new MockTransport().add(note, 1)];
  clockAt(OPEN);
  const payments = paymentsOf(gateway, { fetch: transport.before() });
  await payments.createInvoice(TERMS);
  clockAt(OPEN + 4501);
  transport.lie = () => new Response("", { status: 502 });
  await payments.sync();
  expect(transport.asked).toHaveLength(1);
  transport.lie = undefined;
  await payments.sync();
  expect(await eventsOf(payments)).toContain("invoice.paid");
});

test("a watch gets past 400 pages of junk under its tag within a day", async () => {
  const { chain, transport } = behindJunk(400);
  chain.block({ timestamp: OPEN + 100 });
  const gateway = await serve(chain);
  clockAt(OPEN + 100);
  const payments = paymentsOf(gateway, { fetch: transport.before(atTip(chain, () => 2)) });
  await payments.follow({ accounts: [SHOP] });
  await watchUntil(payments, 86_400, (now) => now + (now < 4300 ? 3 : 300));
  expect(await payments.listPayments()).toHaveLength(1);
});

test("after an outage of the transport, an answer for another tag makes no payment late", async () => {
  const chain = forge();
  const [note, theirs] = [chain.note(buyer, hidden(100)), chain.note(buyer, hidden(5, other))];
  chain.block({ timestamp: OPEN + 5, transactions: [{ account: buyer, notes: [note] }] });
  chain.block({ timestamp: OPEN + 5000 });
  chain.block({ timestamp: OPEN + 5400, transactions: [{ account: buyer, notes: [theirs] }] });
  const [gateway, transport] = [await serve(chain), new MockTransport().add(note, 1).add(theirs, 3)];
  clockAt(OPEN);
  const tip = () => (elapsed() < 5000 ? 1 : elapsed() < 5400 ? 2 : 3);
  const payments = paymentsOf(gateway, { fetch: transport.before(atTip(chain, tip)) });
  await payments.follow({ accounts: [OTHER] });
  await payments.createInvoice(TERMS);
  transport.lie = () => elapsed() < 5300 && new Response("", { status: 502 });
  await watchUntil(payments, 5500, (now) => now + 100);
  expect(await eventsOf(payments)).toContain("invoice.paid");
  expect(transport.asked.length).toBeLessThan(20);
});

test.each([
  { postedAt: 2400, status: "paid" },
  { postedAt: 4000, status: "expired" },
])("with details that are posted after $postedAt s, an invoice of 300 s is $status", async ({ postedAt, status }) => {
  const chain = forge();
  const note = chain.note(buyer, hidden(100));
  chain.block({ timestamp: OPEN + 5, transactions: [{ account: buyer, notes: [note] }] });
  chain.block({ timestamp: OPEN + 3901 });
  const [gateway, transport] = [await serve(chain), new MockTransport()];
  clockAt(OPEN);
  const payments = paymentsOf(gateway, { fetch: transport.before(atTip(chain, () => (elapsed() < 3901 ? 1 : 2))) });
  await payments.createInvoice({ ...TERMS, expiresIn: 300 });
  await watchUntil(payments, 4100, (now) => {
    if (now >= postedAt && transport.notes.length === 0) transport.add(note, 1);
    return now + (now < 200 ? 3 : 30);
  });
  expect((await payments.getInvoice("a"))?.status).toBe(status);
});

test("a plain node in the list of servers does not hide that the transport is down", async () => {
  const chain = forge();
  const note = chain.note(buyer, hidden(100));
  chain.block({ timestamp: OPEN + 5, transactions: [{ account: buyer, notes: [note] }] });
  chain.block({ timestamp: OPEN + 5000 });
  const [gateway, transport] = [await serve(chain, 1), new MockTransport().add(note, 1)];
  clockAt(OPEN);
  const payments = paymentsOf(gateway, {
    url: [gateway.url, `${gateway.url}/node`],
    fetch: async (url, init) => (url.includes("/node/") ? refusal(12) : transport.before()(url, init)),
  });
  await payments.createInvoice(TERMS);
  transport.lie = () => new Response("", { status: 502 });
  await payments.sync();
  await gateway.release();
  expect(await payments.sync()).toMatchObject({ blockNum: 2, transportError: { code: "unreachable" } });
  transport.lie = undefined;
  await payments.sync();
  expect(await eventsOf(payments)).toContain("invoice.paid");
});

test("the cursors of a second transport do not keep the first from getting past junk", async () => {
  const { chain, junk, transport: good } = behindJunk(40);
  const [gateway, liar] = [await serve(chain), new MockTransport()];
  liar.add(junk, 1).nonce = 2n;
  // In each round it gives one page with a cursor of its own, and then the end.
  let pages = 0;
  liar.lie = (answer) => {
    answer.hasMore = ++pages % 2 === 1;
  };
  const payments = paymentsOf(gateway, {
    url: [gateway.url, `${gateway.url}/liar`],
    fetch: (url, init) => (url.includes("/liar/") ? liar : good).before()(url.replace("/liar/", "/"), init),
  });
  await payments.follow({ accounts: [SHOP] });
  for (const _ of ["first", "second"]) await payments.sync();
  expect([pages, (await payments.listPayments()).length]).toEqual([2, 1]);
});
