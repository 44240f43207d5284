// Payers, servers and transports that work against a shop, each on a chain of its own.
import { afterEach, expect, onTestFinished, test, vi } from "vitest";
import { memoryStore } from "#client";
import { Forge, faucet, fungible, p2id, p2ide, privateAccount, publicAccount, tagFor } from "#forge";
import type { Payments } from "#payments";
import { accountIdToHex } from "#protocol/account";
import { atTip, startForged, tampering } from "#test/support/client.ts";
import { partialFile } from "#test/support/forged-files.ts";
import { MockTransport } from "#test/support/mock-transport.ts";
import { paymentsOf, SCAN } from "#test/support/payments.ts";

const [euro, shop, buyer, other] = [publicAccount("euro"), ...["shop", "buyer", "other"].map((n) => privateAccount(n))];
const [EURO, SHOP, OTHER] = [euro, shop, other].map(accountIdToHex);
const OPEN = 1_790_001_000;
const TERMS = { reference: "a", account: SHOP, faucet: EURO, price: 100 };
const forge = () => new Forge({ seed: 5, accounts: [faucet(euro, "EUR", 2)] });
async function serve(chain: Forge) {
  const gateway = await startForged(chain);
  onTestFinished(() => gateway.close());
  return gateway;
}
const clockAt = (seconds: number) => vi.useFakeTimers({ toFake: ["Date"], now: 1000 * seconds - 1 });
afterEach(() => void vi.useRealTimers());
const eventsOf = async (payments: Payments) =>
  (await payments.events()).map(({ type, payment }) =>
    [type, payment?.invoice?.match, payment?.basis].filter(Boolean).join(" "),
  );
/** Gives only the last copy of each note. */
const hidingFirstCopies = () =>
  tampering("getNotesById", {
    answer(answer) {
      const at = (n: (typeof answer.notes)[0]) => n.inclusionProof?.blockNum?.blockNum ?? 0;
      answer.notes = answer.notes.sort((a, b) => at(a) - at(b)).slice(-1);
    },
  });

test("a spend from before a pending copy does not settle it", async () => {
  const chain = forge();
  const note = chain.note(buyer, p2ide(shop, buyer, [999, 0], fungible(euro, 100)));
  chain.block({ transactions: [{ account: buyer, notes: [note] }] });
  chain.block({ transactions: [{ account: shop, consume: [note] }] });
  chain.block({ timestamp: OPEN + 1, transactions: [{ account: buyer, notes: [note] }] });
  const [gateway, store] = [await serve(chain), memoryStore()];
  let tip = 2;
  clockAt(OPEN);
  const fooled = paymentsOf(gateway, { ...SCAN, store, fetch: atTip(chain, () => tip, hidingFirstCopies()) });
  await fooled.sync();
  await fooled.createInvoice(TERMS);
  tip = 3;
  await fooled.sync();
  // Any later search of earlier blocks will do. This server is honest.
  const honest = paymentsOf(gateway, { ...SCAN, store });
  await honest.follow({ accounts: [OTHER] });
  await honest.sync();
  expect(await honest.listPayments()).toMatchObject([{ status: "reclaimed", blockNum: 3, consumed: { blockNum: 2 } }]);
  expect((await honest.getInvoice("a"))?.status).toBe("open");
});

test("a scan from genesis does not call a spent copy under another account's tag proven", async () => {
  const chain = forge();
  const note = chain.note(buyer, { ...p2id(shop, fungible(euro, 100)), tag: tagFor(other) });
  chain.block({ transactions: [{ account: buyer, notes: [note] }] });
  chain.block({ transactions: [{ account: shop, consume: [note] }] });
  chain.block({ timestamp: OPEN + 1, transactions: [{ account: buyer, notes: [note] }] });
  let tip = 2;
  const gateway = await serve(chain);
  clockAt(OPEN);
  const payments = paymentsOf(gateway, { ...SCAN, fetch: atTip(chain, () => tip, hidingFirstCopies()) });
  await payments.follow({ accounts: [SHOP] });
  await payments.sync();
  await payments.follow({ accounts: [OTHER], from: (await payments.status()).blockNum });
  await payments.createInvoice(TERMS);
  tip = 3;
  await payments.sync();
  expect(await eventsOf(payments)).toEqual(["invoice.open"]);
});

const hidden = (cents: number) => ({ ...p2id(shop, fungible(euro, cents)), public: false });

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
  const chain = forge();
  const [junk, note] = [chain.note(buyer, { ...hidden(0), assets: [] }), chain.note(buyer, hidden(100))];
  chain.block({ timestamp: OPEN, transactions: [{ account: buyer, notes: [junk, note] }] });
  chain.block({ timestamp: OPEN + 100 });
  const [gateway, transport] = [await serve(chain), new MockTransport()];
  // A real page holds six notes of 512,000 bytes.
  transport.pageSize = 1;
  for (let i = 0; i < 400; i++) transport.add(junk, 1);
  transport.add(note, 1);
  clockAt(OPEN + 100);
  const payments = paymentsOf(gateway, { fetch: transport.before(atTip(chain, () => 2)) });
  await payments.follow({ accounts: [SHOP] });
  const stop = new AbortController();
  const onSync = () => {
    const elapsed = Date.now() / 1000 - OPEN - 100;
    if (elapsed > 86_400) stop.abort();
    vi.setSystemTime(Date.now() + (elapsed < 4200 ? 3000 : 300_000));
  };
  for await (const _ of payments.watch({ intervalMs: 0, signal: stop.signal, onSync })) break;
  expect(await payments.listPayments()).toHaveLength(1);
});

test("copies of one large note, of which a node gives every row, do not stop the sync", async () => {
  const chain = forge();
  const fat = chain.note(buyer, { tag: tagFor(shop), script: 1, scriptPadding: 250_000 });
  chain.block({ transactions: [{ account: buyer, notes: [fat] }] });
  chain.block({ transactions: [{ account: buyer, notes: [p2id(shop, fungible(euro, 100))] }] });
  // Stands for 270 creations of the note: select_notes_by_id.sql has no limit.
  const node = tampering("getNotesById", {
    answer({ notes }) {
      const row = notes.find(({ inclusionProof }) => inclusionProof?.blockNum?.blockNum === 1);
      if (row) notes.push(...Array(269).fill(row));
    },
  });
  const payments = paymentsOf(await serve(chain), { fetch: node });
  await payments.follow({ accounts: [SHOP] });
  await payments.sync();
  expect(await payments.listPayments()).toHaveLength(1);
});

function twice(isSpent: boolean) {
  const chain = forge();
  const note = chain.note(buyer, { ...p2id(shop, fungible(euro, 100)), public: false });
  chain.block({ transactions: [{ account: buyer, notes: [note] }] });
  chain.block({ transactions: isSpent ? [{ account: shop, consume: [note] }] : [] });
  chain.block({ transactions: [{ account: buyer, notes: [note] }] });
  return { chain, note };
}

test("addNoteFile rejects the file of a worthless copy", async () => {
  const { chain, note } = twice(true);
  const payments = paymentsOf(await serve(chain), { noteTransport: false });
  await payments.follow({ accounts: [SHOP], from: 3 });
  await expect(payments.addNoteFile(partialFile(note))).rejects.toMatchObject({ code: "not-found" });
});

test("addNoteFile that races follow and a sync loses no payment", async () => {
  const { chain, note } = twice(false);
  let hasRaced = false;
  const racing = tampering("getNotesById", {
    async answer() {
      if (hasRaced) return;
      hasRaced = true;
      await payments.follow({ accounts: [SHOP], from: 0 });
      await payments.sync();
    },
  });
  const payments = paymentsOf(await serve(chain), { noteTransport: false, fetch: racing });
  await payments.follow({ accounts: [SHOP], from: 3 });
  await expect(payments.addNoteFile(partialFile(note))).rejects.toMatchObject({ code: "not-found" });
  await payments.addNoteFile(partialFile(note));
  expect(await payments.listPayments()).toMatchObject([{ blockNum: 1 }]);
});

test("a pending payment is not proven once a sync by tag could have missed its spend", async () => {
  const chain = forge();
  const note = chain.note(buyer, p2ide(shop, buyer, [1, 0], fungible(euro, 100)));
  chain.block({ transactions: [{ account: buyer, notes: [note] }] });
  chain.block({ transactions: [{ account: buyer, consume: [note] }] });
  const [gateway, store] = [await serve(chain), memoryStore()];
  const scanning = paymentsOf(gateway, { ...SCAN, store, fetch: atTip(chain, () => 1) });
  await scanning.follow({ accounts: [SHOP] });
  await scanning.sync();
  const byTag = paymentsOf(gateway, {
    store,
    fetch: tampering("syncNullifiers", { answer: (a) => (a.nullifiers = []) }),
  });
  await byTag.sync();
  expect(await byTag.listPayments()).toMatchObject([{ status: "pending", basis: "reported" }]);
});

test("a payment that one server left out can be found with another", async () => {
  const chain = forge();
  chain.block({ transactions: [{ account: buyer, notes: [p2id(shop, fungible(euro, 100))] }] });
  const [gateway, store] = [await serve(chain), memoryStore()];
  const fooled = paymentsOf(gateway, { store, fetch: tampering("syncNotes", { answer: (a) => (a.blocks = []) }) });
  await fooled.follow({ accounts: [SHOP] });
  await fooled.sync();
  const honest = paymentsOf(gateway, { ...SCAN, store });
  expect((await honest.sync()).seq).toBe(0);
  for (const _ of ["first", "again"]) {
    await honest.rescan();
    expect((await honest.sync()).seq).toBe(1);
  }
});
