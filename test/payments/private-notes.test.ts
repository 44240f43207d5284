// The client and the note transport, on the notes that Miden's own client posted and on forged ones.
import { fromBinary, toBinary } from "@bufbuild/protobuf";
import * as fc from "fast-check";
import { afterAll, afterEach, beforeAll, describe, expect, test, vi } from "vitest";
import { type ClientOptions, memoryStore, type Note, type SyncSummary } from "#client";
import { Forge, faucet, fungible, p2id, privateAccount, publicAccount, tagFor } from "#forge";
import { startGateway, type TestGateway } from "#local/testing";
import { wordToHex } from "#merkle/bytes";
import { accountIdToHex } from "#protocol/account";
import { type FetchNotesResponse, FetchNotesResponseSchema, SendNoteWithProofRequestSchema } from "#protocol/messages";
import { clientOf, failureOf, must, recording, refusal, startForged } from "../support/client.ts";
import { grpcWebAnswer, MockTransport, PAYMENTS } from "../support/mock-transport.ts";
import { NOTE_FILES } from "../support/note-files.ts";

const POSTED = [101, 102, 103, 104, 107];
const amountsOf = (notes: Note[]) =>
  notes.flatMap(({ isPublic, details }) => (details && !isPublic ? Number(details.assets[0].amount) : []));
const blocksOf = (notes: Note[]) => notes.map(({ blockNum }) => blockNum);

afterEach(() => void vi.useRealTimers());

describe("the real chain", () => {
  let gateway: TestGateway;
  beforeAll(async () => {
    gateway = await startGateway({ chain: PAYMENTS.chain });
  });
  afterAll(() => gateway?.close());

  async function payee(options: Partial<ClientOptions> = {}, amounts = POSTED) {
    const transport = new MockTransport().post(...amounts.map(PAYMENTS.sent));
    const client = clientOf(gateway, { fetch: transport.before(), ...options });
    await client.track({ accounts: [PAYMENTS.payee] });
    return { client, transport };
  }

  test.each([
    ["by tag", {}, "reported"],
    ["by scan", { scan: true, reveal: ["transport"] }, "proven"],
  ] as const)(
    "%s, posted notes come with their amounts and spends, and a late one follows",
    async (_, options, basis) => {
      const { client, transport } = await payee(options);
      const first = await client.sync();
      expect(amountsOf(first.notes.received)).toEqual(POSTED);
      expect(first.notes.consumed.filter(({ isPublic }) => !isPublic).map(({ consumedIn }) => consumedIn)).toEqual([
        46, 85,
      ]);
      expect([blocksOf(first.undelivered), first.transportError]).toEqual([[146], undefined]);

      transport.post(PAYMENTS.sent(105));
      const second = await client.sync();
      expect([amountsOf(second.notes.received), second.undelivered]).toEqual([[105], []]);
      expect(second.notes.received[0]).toMatchObject({ spendBasis: basis, unspentIn: { to: gateway.tip } });

      await client.sync();
      expect(transport.asked.map(({ request }) => request.tags)).toEqual([[0x44b8_0000], [0x44b8_0000]]);
    },
  );

  test.each([
    ["a scan without the word", { scan: true, reveal: ["notes", "nullifiers", "accounts"] }],
    ["a client that is told not to", { noteTransport: false }],
  ] as const)("%s never asks, and lists what is missing", async (_, options) => {
    const { client, transport } = await payee(options);
    expect(blocksOf((await client.sync()).undelivered)).toEqual([26, 65, 106, 126, 146, 184]);
    expect(transport.asked).toEqual([]);
  });

  test("the gateway's token goes to the gateway's transport, and to no other", async () => {
    const seen = [];
    for (const noteTransport of [undefined, "http://transport.test/"]) {
      const { client, transport } = await payee({ token: "secret", noteTransport });
      await client.sync();
      const [{ url, headers }] = transport.asked;
      seen.push([new URL(url).origin, headers.get("authorization"), headers.get("accept")]);
    }
    expect(seen).toEqual([
      [gateway.url, "Bearer secret", null],
      ["http://transport.test", null, null],
    ]);
  });

  const LIES: [string, MockTransport["lie"], string | undefined, number[]][] = [
    ["is down", () => new Response("", { status: 503 }), "unreachable", []],
    ["is not offered", () => refusal(12), "refused", []],
    ["never answers", () => new Promise(() => {}), "unreachable", []],
    ["answers with rubbish", () => grpcWebAnswer(Uint8Array.of(10, 200)), "invalid-answer", []],
    ["leaves the notes out", (page) => page.notes.splice(0), undefined, []],
    [
      "has pages without end",
      (page) => Object.assign(page, { notes: [], hasMore: true, cursor: { ...page.cursor, nonce: 9n } }),
      "unreachable",
      [],
    ],
    ["sends too long a page", (page) => page.notes.push(...Array(500).fill(page.notes[0])), "invalid-answer", []],
    [
      "swaps two notes' details",
      ({ notes: [a, b] }) => ([a.details, b.details] = [b.details, a.details]),
      "invalid-answer",
      [103, 104, 107],
    ],
  ];
  test.each(LIES)("a transport that %s fails no sync and loses no note", async (_, lie, code, amounts) => {
    const { client, transport } = await payee({ timeoutMs: code === "unreachable" ? 4000 : undefined });
    transport.lie = lie;
    const first = await client.sync();
    expect([first.blockNum, first.transportError?.code]).toEqual([gateway.tip, code]);
    expect([amountsOf(first.notes.received), first.undelivered.length]).toEqual([amounts, 6 - amounts.length]);

    transport.lie = undefined;
    const second = await client.sync();
    expect([...amounts, ...amountsOf(second.notes.received)].sort()).toEqual(POSTED);
    expect(second.transportError).toBeUndefined();
  });

  test("no damage to an answer fails a sync or changes an amount", async () => {
    const store = memoryStore();
    await (await payee({ store }, [])).client.sync();
    const records = await store.getAll();
    const damage = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 3 });
    const property = fc.asyncProperty(damage, async (changes) => {
      const copy = memoryStore();
      await copy.write(records, { key: "", value: undefined });
      const { client, transport } = await payee({ store: copy }, [103]);
      transport.lie = (page: FetchNotesResponse) => {
        const bytes = toBinary(FetchNotesResponseSchema, page);
        for (const [at, byte] of changes) bytes[at % bytes.length] = byte;
        return grpcWebAnswer(bytes);
      };
      const { notes, undelivered } = await client.sync();
      expect([
        [[], 6],
        [[103], 5],
      ]).toContainEqual([amountsOf(notes.received), undelivered.length]);
    });
    await fc.assert(property, { seed: 25, numRuns: 200 });
  });

  test("a flood of other notes is read over several syncs, across restarts and a reset", async () => {
    const store = memoryStore();
    const transport = new MockTransport().post(...Array(80).fill(PAYMENTS.sent(101)), PAYMENTS.sent(103));
    transport.pageSize = 1;
    const sync = async () => {
      const { notes, transportError } = await (await payee({ store, fetch: transport.before() })).client.sync();
      return [amountsOf(notes.received), transportError?.code];
    };
    expect(await sync()).toEqual([[101], "unreachable"]);
    transport.nonce++;
    expect([await sync(), await sync(), await sync()]).toEqual([
      [[], "unreachable"],
      [[], "unreachable"],
      [[103], undefined],
    ]);
  });

  test("a watch asks at doubling intervals up to an hour, and finds details that are a week late", async () => {
    vi.useFakeTimers({ toFake: ["Date"] });
    const transport = new MockTransport().post(...POSTED.map(PAYMENTS.sent));
    const start = Date.now();
    const times: number[] = [];
    transport.lie = () => void times.push((Date.now() - start) / 1000);
    const records = memoryStore();
    // The clock moves on with each sync: a second at first, then ten minutes, then past a week.
    const store = {
      ...records,
      get(key: string) {
        const elapsed = Date.now() - start;
        if (transport.asked.length > 0) vi.setSystemTime(Date.now() + (elapsed < 31_000 ? 1000 : 600_000));
        if (elapsed > 14_400_000 && transport.notes.length === POSTED.length) {
          vi.setSystemTime(start + 604_800_000);
          transport.post(PAYMENTS.sent(105));
        }
        return records.get(key);
      },
    };
    const watcher = (await payee({ store, fetch: transport.before() })).client;
    const summaries: SyncSummary[] = [];
    for await (const summary of watcher.watch({ intervalMs: 0 })) if (summaries.push(summary) === 2) break;
    expect(summaries.map(({ notes }) => amountsOf(notes.received))).toEqual([POSTED, [105]]);
    expect(times.slice(0, 5)).toEqual([0, 2, 6, 14, 30]);
    expect(times.slice(-3, -1).reduce((earlier, later) => later - earlier)).toBe(3600);
  });

  test("a note is posted with the very bytes that Miden's client sent", async () => {
    const { client, transport } = await payee();
    const { notes, undelivered } = await client.sync();
    for (const { id, isPublic, details } of notes.received) if (details && !isPublic) await client.postNote(id);
    const decoded = (bytes: Uint8Array) => fromBinary(SendNoteWithProofRequestSchema, new Uint8Array(bytes));
    expect(transport.posted.map(decoded)).toEqual(POSTED.map(PAYMENTS.sent).map(decoded));

    expect(await failureOf(client.postNote(undelivered[0].id))).toMatch(/^not-found: .* with its details/);
    const open = must(notes.received.find(({ isPublic }) => isPublic));
    expect(await failureOf(client.postNote(open.id))).toMatch(/^invalid-argument: .* is public/);
  });
});

test("a note is written as the file that Miden's client exports", async () => {
  const gateway = await startGateway({ chain: NOTE_FILES.chain });
  try {
    const { public: open, private: hidden, recipient } = NOTE_FILES;
    const client = clientOf(gateway);
    await client.track({ accounts: [recipient], notes: [open.fullFile.bytes] });
    const early = await client.getNoteFile(open.id);
    await client.sync();
    expect(Buffer.from(await client.getNoteFile(open.id))).toEqual(Buffer.from(open.fullFile.bytes));
    expect(Buffer.from(await client.getNoteFile(hidden.id))).toEqual(Buffer.from(hidden.idFile.bytes));
    expect(await failureOf(client.getNoteFile(NOTE_FILES.genesis))).toMatch(/^not-found/);

    const other = clientOf(gateway);
    await other.track({ notes: [early] });
    expect((await other.sync()).notes.committed.map(({ id }) => id)).toEqual([open.id]);
  } finally {
    await gateway.close();
  }
});

describe("a forged chain", () => {
  const [euro, shop, buyer, stranger] = [publicAccount("euro"), ...["shop", "buyer", "stranger"].map(privateAccount)];
  const chain = new Forge({ seed: 25, accounts: [faucet(euro, "EUR", 2)] });
  const paying = (target: typeof shop, cents: number, more = {}) =>
    chain.note(buyer, { ...p2id(target, fungible(euro, cents)), tag: tagFor(shop), public: false, ...more });
  const notes = [
    paying(shop, 1, { attachments: [{ scheme: 9, words: [1, 2] }] }),
    paying(stranger, 7777),
    paying(shop, 3),
  ];
  chain.block({ transactions: [{ account: buyer, notes }] });
  chain.empty(2);

  let gateway: TestGateway;
  beforeAll(async () => {
    gateway = await startForged(chain);
  });
  afterAll(() => gateway?.close());

  async function following(options: Partial<ClientOptions> = {}) {
    const transport = new MockTransport();
    for (const note of notes) transport.add(note);
    const { fetch, sent } = recording(transport.before());
    const client = clientOf(gateway, { fetch, ...options });
    await client.track({ accounts: [accountIdToHex(shop)] });
    return { client, transport, sent };
  }

  test("a stranger's details are not kept or asked for again, until the note or the tag is tracked", async () => {
    for (const more of [{ tags: [tagFor(shop)] }, { notes: [{ id: notes[1].id, tag: tagFor(shop) }] }]) {
      const store = memoryStore();
      const { client, transport } = await following({ store });
      const first = await client.sync();
      expect([amountsOf(first.notes.received), first.undelivered]).toEqual([[1, 3], []]);
      expect([...(await store.getAll()).values()].join()).not.toContain(wordToHex(notes[1].nullifier));
      await client.sync();
      expect(transport.asked).toHaveLength(1);

      await client.track(more);
      const { received, committed } = (await client.sync()).notes;
      expect(amountsOf([...received, ...committed])).toEqual([7777]);
    }
  });

  test("a scan names a note for its attachments only if it may reveal notes", async () => {
    const quiet = await following({ scan: true, reveal: ["transport"] });
    expect((await quiet.client.sync()).undelivered.map(({ id }) => id)).toEqual([wordToHex(notes[0].id)]);
    expect(quiet.sent.map(({ name }) => name)).not.toContain("GetNotesById");

    const { client, transport } = await following({ scan: true, reveal: ["transport", "notes"] });
    const [attached] = (await client.sync()).notes.received;
    expect(attached.nullifier).toBe(wordToHex(notes[0].nullifier));
    await client.postNote(attached.id);
    expect(transport.notes[3].header).toEqual(notes[0].header);
  });
});
