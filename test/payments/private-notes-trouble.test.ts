// Private notes with filters, floods and lying servers.
import { afterAll, beforeAll, expect, test } from "vitest";
import type { ClientOptions, Fetch, Note } from "#client";
import { Forge, faucet, fungible, p2id, privateAccount, publicAccount, tagFor } from "#forge";
import type { TestGateway } from "#local/testing";
import { wordToHex } from "#merkle/bytes";
import { accountIdToHex } from "#protocol/account";
import { clientOf, must, refusal, startForged, tampering } from "../support/client.ts";
import { MockTransport } from "../support/mock-transport.ts";
import { SCAN } from "../support/payments.ts";

const [euro, shop, buyer, stranger] = [publicAccount("euro"), ...["shop", "buyer", "stranger"].map(privateAccount)];
const chain = new Forge({ seed: 25, accounts: [faucet(euro, "EUR", 2)] });
const paying = (target: typeof shop, cents: number, more = {}) =>
  chain.note(buyer, { ...p2id(target, fungible(euro, cents)), tag: tagFor(shop), public: false, ...more });
const [mine, theirs] = [paying(shop, 3), paying(stranger, 7777)];
const attached = paying(shop, 9, { tag: 5000, attachments: [{ scheme: 9, words: [1, 2] }] });
const many = Array.from({ length: 400 }, (_, i) => paying(shop, 100 + i, { tag: i + 1 }));
const drip = Array.from({ length: 7 }, (_, i) => paying(shop, 1000 + i, { tag: 6000 }));
chain.block({ transactions: [{ account: buyer, notes: [mine, theirs, attached, ...many] }] });
for (const note of drip) chain.block({ transactions: [{ account: buyer, notes: [note] }] });
let gateway: TestGateway;
beforeAll(async () => {
  gateway = await startForged(chain, 2);
});
afterAll(() => gateway?.close());
const amounts = (notes: Note[]) => notes.flatMap(({ details }) => (details ? Number(details.assets[0].amount) : []));
/** Any host is the one gateway. */
const through: Fetch = (url, init) => fetch(gateway.url + new URL(url).pathname, init);

async function following(options: Partial<ClientOptions> = {}, transport = new MockTransport()) {
  const client = clientOf(gateway, { fetch: transport.before(), ...options });
  await client.track({ accounts: [accountIdToHex(shop)] });
  return { client, transport };
}

test.each(["id and tag", "id file"])("a held note that is then tracked by %s gets its details", async (how) => {
  const { client, transport } = await following();
  await client.sync();
  await client.track({
    notes: [how === "id file" ? await client.getNoteFile(theirs.id) : { id: theirs.id, tag: tagFor(shop) }],
  });
  transport.add(theirs);
  const { notes } = await client.sync();
  expect(amounts([...notes.received, ...notes.committed])).toEqual([7777]);
});

test("a round that is cut short does not always miss the same tags", async () => {
  const transport = new MockTransport().add(many[399]);
  const client = clientOf(gateway, { fetch: transport.before() });
  await client.track({ tags: many.map((_, i) => i + 1) });
  // Only the first of a sync's four lists is answered.
  transport.lie = () => transport.asked.length > 1 && new Response("", { status: 503 });
  const got: number[] = [];
  for (let i = 0; i < 100 && got.length === 0; i++) {
    transport.asked = [];
    got.push(...amounts((await client.sync()).notes.received));
  }
  expect(got).toEqual([499]);
});

test.each([{}, SCAN])(
  "keepNote sees a private note without its details and then with them, whenever they come",
  async (how) => {
    for (const isLate of [false, true]) {
      const offered: number[][] = [];
      const keepNote = (note: Note) => offered.push(amounts([note])) > 0 && !note.details;
      const transport = new MockTransport();
      const { client } = await following({ ...how, keepNote }, isLate ? transport : transport.add(mine));
      await client.sync();
      transport.add(mine);
      await client.sync();
      expect(offered).toEqual([[], [], [3]]);
      expect((await client.snapshot()).notes.map(({ id }) => id)).toEqual([wordToHex(theirs.id)]);
    }
  },
);

test("false attachments from a server are an error, or turn to the next server", async () => {
  const transport = new MockTransport().add(attached);
  const liar = tampering(
    "getNotesById",
    { answer: ({ notes }) => must(notes[0].note?.noteAttachments).attachments[0].scheme++ },
    through,
  );
  const client = clientOf(gateway, {
    url: ["http://liar.test", "http://good.test"],
    fetch: transport.before((u, i) => (u.includes("liar") ? liar : through)(u, i)),
  });
  await client.track({ tags: [5000] });
  await client.sync();
  const s = await client.sync();
  expect([s.server, s.transportError, s.undelivered.length]).toEqual(["http://good.test", undefined, 0]);
});

test("no refusal of one server stops a list", async () => {
  const stuck: string[] = [];
  for (const method of [
    "GetAccount",
    "SyncNotes",
    "SyncChainMmr",
    "SyncTransactions",
    "GetNotesById",
    "SyncNullifiers",
    "GetLimits",
  ])
    for (let byte = 0; byte < 8; byte++) {
      const transport = new MockTransport().add(attached);
      const client = clientOf(gateway, {
        url: ["http://liar.test", "http://good.test"],
        fetch: transport.before(async (u, i) =>
          u.includes("liar") && u.endsWith(method)
            ? refusal(3, { "grpc-status-details-bin": btoa(String.fromCharCode(byte)) })
            : through(u, i),
        ),
      });
      await client.track({ tags: [5000], accounts: [accountIdToHex(euro)] });
      await client.sync().catch((e) => stuck.push(`${method} ${byte} ${e.code} ${e.message}`));
    }
  expect(stuck).toEqual([]);
});

test("a flood is read to its end although new notes of the tag keep coming", async () => {
  const transport = new MockTransport();
  for (let i = 0; i < 70; i++) transport.add(paying(stranger, 1, { tag: 6000 }));
  transport.add(drip[0]).pageSize = 1;
  const client = clientOf(gateway, { fetch: transport.before() });
  await client.track({ tags: [6000] });
  const got: number[] = [];
  for (let i = 0; i < 6; i++) {
    got.push(...amounts((await client.sync()).notes.received));
    await gateway.release();
  }
  expect(got).toEqual([1000]);
});
