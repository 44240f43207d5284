// Payers and servers that work against a shop, and calls that race.
import { expect, test } from "vitest";
import { memoryStore, type Store } from "#client";
import { fungible, p2id, p2ide, tagFor } from "#forge";
import { concat, wordToHex, ZERO_WORD } from "#merkle/bytes";
import { atTip, must, tampering } from "#test/support/client.ts";
import { partialFile } from "#test/support/forged-files.ts";
import { paymentsOf, SCAN } from "#test/support/payments.ts";
import { buyer, clockAt, euro, eventsOf, forge, hidden, OPEN, OTHER, other, SHOP, serve, shop, TERMS } from "./shop.ts";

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

test.each([
  { limit: "bytes", count: 1, copies: 270, spec: { scriptPadding: 250_000 } },
  { limit: "values", count: 100, copies: 20, spec: { storage: Array(1024).fill(1) } },
])("copies of notes that pass an answer's limit of $limit do not stop the sync", async ({ count, copies, spec }) => {
  const chain = forge();
  const junk = Array.from({ length: count }, () => ({ tag: tagFor(shop), script: 1, ...spec }));
  chain.block({ transactions: [{ account: buyer, notes: junk }] });
  chain.block({ transactions: [{ account: buyer, notes: [p2id(shop, fungible(euro, 100))] }] });
  // Stands for a node, which has a row for each creation of a note: select_notes_by_id.sql has no limit.
  const node = tampering("getNotesById", {
    answer({ notes }) {
      const rows = notes.filter(({ inclusionProof }) => inclusionProof?.blockNum?.blockNum === 1);
      for (let i = 1; i < copies; i++) notes.push(...rows);
    },
  });
  const payments = paymentsOf(await serve(chain), { fetch: node });
  await payments.follow({ accounts: [SHOP] });
  await payments.sync();
  expect(await payments.listPayments()).toHaveLength(1);
});

test("what a payer adds to a script under the same root is not in the note's file", async () => {
  const chain = forge();
  const note = chain.note(buyer, hidden(100));
  chain.block({ transactions: [{ account: buyer, notes: [note] }] });
  const gateway = await serve(chain);
  const storedFile = async () => {
    const payments = paymentsOf(gateway, { noteTransport: false });
    await payments.follow({ accounts: [SHOP] });
    await payments.addNoteFile(partialFile(note));
    return payments.getNoteFile(wordToHex(note.id));
  };
  const plain = await storedFile();
  // A forest ends with its advice map. This one has 1 entry of 100 elements, and a count of n is written as 2n + 1.
  const mast = must(note.details.recipient?.script?.mast);
  const advice = [[3], ZERO_WORD, [201], new Uint8Array(800)];
  mast.encoded = concat([mast.encoded.subarray(0, -1), ...advice]);
  expect(partialFile(note).length).toBeGreaterThan(800);
  expect(await storedFile()).toEqual(plain);
});

function twice(isSpent: boolean) {
  const chain = forge();
  const note = chain.note(buyer, hidden(100));
  chain.block({ transactions: [{ account: buyer, notes: [note] }] });
  chain.block({ transactions: isSpent ? [{ account: shop, consume: [note] }] : [] });
  chain.block({ transactions: [{ account: buyer, notes: [note] }] });
  return { chain, note };
}

test("addNoteFile rejects the file of a worthless copy, and forgets no note on that verdict", async () => {
  const { chain, note } = twice(true);
  const payments = paymentsOf(await serve(chain), { noteTransport: false });
  await payments.follow({ accounts: [SHOP], from: 3 });
  await expect(payments.addNoteFile(partialFile(note))).rejects.toMatchObject({ code: "not-found" });
  expect(await payments.listUndelivered()).toHaveLength(1);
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

test("a follow whose write fails does not make a running scan pass over a payment", async () => {
  const chain = forge();
  chain.block({});
  chain.block({ transactions: [{ account: buyer, notes: [p2id(shop, fungible(euro, 100))] }] });
  const inner = memoryStore();
  let [isFailing, shouldRace] = [false, false];
  const store: Store = {
    ...inner,
    write: (...args) => (isFailing ? Promise.reject(new Error("busy")) : inner.write(...args)),
  };
  const payments = paymentsOf(await serve(chain), {
    ...SCAN,
    store,
    async fetch(url, init) {
      if (shouldRace && url.includes("/transactions/")) {
        [shouldRace, isFailing] = [false, true];
        await expect(payments.follow({ accounts: [SHOP], from: 0 })).rejects.toMatchObject({ code: "store-failed" });
        isFailing = false;
      }
      return fetch(url, init);
    },
  });
  await payments.sync();
  await payments.follow({ accounts: [SHOP], from: 2 });
  shouldRace = true;
  await payments.sync();
  expect([shouldRace, (await payments.listPayments()).length]).toEqual([false, 1]);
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

test("a payment that one server left out can be found with another, also from before a newer checkpoint", async () => {
  const chain = forge();
  chain.block({ transactions: [{ account: buyer, notes: [p2id(shop, fungible(euro, 100))] }] });
  chain.block({});
  const [gateway, store] = [await serve(chain), memoryStore()];
  const fooled = paymentsOf(gateway, { store, fetch: tampering("syncNotes", { answer: (a) => (a.blocks = []) }) });
  await fooled.follow({ accounts: [SHOP] });
  await fooled.sync();
  const checkpoint = { genesis: gateway.genesis, blockNum: 2, commitment: wordToHex(chain.tip.commitment) };
  const honest = paymentsOf(gateway, { ...SCAN, store, checkpoint });
  expect((await honest.sync()).seq).toBe(0);
  for (const _ of ["first", "again"]) {
    await honest.rescan();
    expect((await honest.sync()).seq).toBe(1);
  }
});
