// Wallets that poll a note transport at another origin through `liveFetch`, every 3 seconds of a fake clock. The
// transport is the test chain's, which test/reference holds against the real one. The feed's socket is a fake.
import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { createClient } from "@connectrpc/connect";
import { createGrpcWebTransport } from "@connectrpc/connect-web";
import * as fc from "fast-check";
import { afterEach, beforeEach, expect, it, vi } from "vitest";
import { Forge, privateAccount } from "#forge";
import { NoteTransport } from "#local/chain";
import { concat, wordOf, wordToHex } from "#merkle/bytes";
import { frame, methodPath, TRAILERS_FLAG } from "#protocol/grpc-web";
import { encodeDigest, encodeUpdate } from "#protocol/live";
import { NoteTransportService } from "#protocol/messages";
import { sparsePathMessage } from "#protocol/wire";
import { acceptOf } from "#test/support/polling-wallet.ts";
import { TransportWallet } from "#test/support/transport-wallet.ts";
import { type LiveFetchOptions, liveFetch } from "../src/fetch.ts";
import { NotePolls } from "../src/note-polls.ts";
import { RecentBlocks } from "../src/recent-blocks.ts";

const [GATEWAY, TRANSPORT] = ["https://gateway.test", "https://transport.test"];
const { fetchNotes } = NoteTransportService.method;
const HEADERS = { "content-type": "application/grpc-web+proto" };
const BLOCK_MS = 3000;
const HOUR = 1200;

// The transport takes notes of this one block. The feed tells of each whenever a test has it paid.
const chain = new Forge();
const tags = [...Array(510).fill(1), ...[2, 3, 1000].flatMap((tag) => Array(20).fill(tag))];
const { notes } = chain.block({
  transactions: [{ account: privateAccount("payer"), notes: tags.map((tag) => ({ tag, public: false })) }],
});
type Note = (typeof notes)[number];

class World {
  transport = new NoteTransport(chain.blocks);
  isDown = false;
  isDeaf = false;
  /** The block at which each call reached the transport. */
  readonly asked: number[] = [];
  readonly wallets: TransportWallet[] = [];
  readonly live: ReturnType<typeof liveFetch>;
  tip = 1;
  readonly #unpaid = [...notes];
  #paid: Note[] = [];
  #socket: { onmessage?: (event: { data: ArrayBuffer }) => void } = {};

  constructor(options: LiveFetchOptions = {}) {
    const open = () => {
      this.#socket = Object.assign({ close() {} }, { onmessage: undefined });
      return this.#socket;
    };
    vi.stubGlobal("WebSocket", new Proxy(class {}, { construct: open }));
    const fetch = async (url: string | URL | Request, init?: RequestInit) => {
      if (String(url).startsWith(GATEWAY)) return new Response();
      this.asked.push(this.tip);
      return this.isDown ? new Response("", { status: 502 }) : this.transport.fetch(new Request(url, init));
    };
    this.live = liveFetch(GATEWAY, { ...options, fetch });
  }

  wallet(...tags: number[]): TransportWallet {
    const client = createClient(NoteTransportService, createGrpcWebTransport({ baseUrl: TRANSPORT, fetch: this.live }));
    this.wallets.push(new TransportWallet(client, ...tags));
    return this.wallets[this.wallets.length - 1];
  }

  /** The note is in the next block. */
  pay(tag: number): Note {
    const [note] = this.#unpaid.splice(
      this.#unpaid.findIndex((each) => each.tag === tag),
      1,
    );
    this.#paid.push(note);
    return note;
  }

  post({ id, header, details, index, path }: Note): string {
    const place = { blockNum: { blockNum: 1 }, noteIndexInBlock: index, inclusionPath: sparsePathMessage(path) };
    this.transport.send({ note: { header, details }, inclusionProof: { noteId: { id: { encoded: id } }, ...place } });
    return wordToHex(id);
  }

  /** Makes blocks. After each, the wallets sync. */
  async run(blocks: number): Promise<void> {
    for (let made = 0; made < blocks; made++) {
      vi.advanceTimersByTime(BLOCK_MS);
      const block = blockOf(++this.tip, this.#paid.splice(0));
      const data = encodeUpdate({ tip: this.tip, provenTip: 0, blocks: [block] }).buffer;
      if (!this.isDeaf) this.#socket.onmessage?.({ data });
      // A poll of the gateway keeps the feed open for five minutes.
      if (this.tip % 50 === 2) {
        const headers = { ...HEADERS, accept: acceptOf(wordToHex(chain.genesis)) };
        await this.live(`${GATEWAY}/miden.node.v1.NodeService/SyncNotes`, { method: "POST", headers });
      }
      for (const wallet of this.wallets) await wallet.sync();
    }
  }
}

function blockOf(blockNum: number, paid: Note[] = []) {
  const [commitment, parent] = [blockNum, blockNum - 1].map((number) => wordOf(number, 0, 0, 0));
  const nothing = new Uint8Array();
  const digest = encodeDigest({ notes: paid, nullifiers: [], transactions: [] });
  return {
    blockNum,
    commitment,
    parent,
    digest,
    header: nothing,
    signatures: nothing,
    config: nothing,
    transactions: nothing,
  };
}

/** A world in which one wallet has been idle for so long that its next call is over five minutes away. */
async function idle(...tags: number[]): Promise<[World, TransportWallet]> {
  const world = new World();
  const wallet = world.wallet(...tags);
  await world.run(200);
  return [world, wallet];
}

beforeEach(() => void vi.useFakeTimers({ toFake: ["Date", "setTimeout", "clearTimeout"] }));
afterEach(() => {
  vi.useRealTimers();
  vi.unstubAllGlobals();
});

it("an idle wallet makes at most 12 calls in its first hour, and then one an hour, while others are paid", async () => {
  const world = new World();
  world.wallet(2, 3);
  for (let i = 0; i < 10; i++) {
    world.post(world.pay(1));
    await world.run(0.3 * HOUR);
  }
  const [first, later] = [true, false].map((isFirst) => world.asked.filter((tip) => tip <= HOUR + 1 === isFirst));
  expect(first.length).toBeLessThanOrEqual(12);
  expect([later.length, later[1] - later[0]]).toEqual([2, HOUR]);
});

it.each([0, 1, 2, 7, 40, 300])("details that are posted %i blocks late come within as long again", async (late) => {
  const [world, wallet] = await idle(2);
  const note = world.pay(2);
  await world.run(late);
  const id = world.post(note);
  await world.run(late === 0 ? 1 : late + 2);
  expect(wallet.notes).toContain(id);
});

it.each([1, 10])("a payment in a gap of %i blocks comes at once, and so do its late details", async (gap) => {
  const [world, wallet] = await idle(2);
  world.isDeaf = true;
  const [prompt, late] = [world.post(world.pay(2)), world.pay(2)];
  await world.run(gap);
  world.isDeaf = false;
  await world.run(1);
  expect(wallet.notes).toEqual(new Set([prompt]));
  await world.run(3);
  world.post(late);
  await world.run(5);
  expect(wallet.notes.size).toBe(2);
});

it("a new tag brings its notes by the second sync", async () => {
  const [world, wallet] = await idle(2);
  const id = world.post(world.pay(3));
  await world.run(3);
  wallet.tags.push(3);
  await world.run(2);
  expect(wallet.notes).toContain(id);
});

it("wallets with the same tags all get a note in the same block", async () => {
  const [world] = await idle(2);
  for (const _ of [1, 2]) {
    world.post(world.pay(1));
    world.wallet(2);
    await world.run(100);
  }
  const id = world.post(world.pay(2));
  await world.run(1);
  expect(world.wallets.map(({ notes }) => notes.has(id))).toEqual([true, true, true]);
});

it("a backlog of two pages comes in one sync", async () => {
  const [world, wallet] = await idle(1);
  for (let i = 0; i < 510; i++) world.post(world.pay(1));
  await world.run(1);
  expect(wallet.notes.size).toBe(510);
});

it("a wallet with more tags than one call takes gets the notes of the last", async () => {
  const [world, wallet] = await idle(...Array.from({ length: 130 }, (_, i) => 1000 - i));
  const id = world.post(world.pay(1000));
  await world.run(1);
  expect(wallet.notes).toContain(id);
});

it("a call that failed does not count", async () => {
  const [world, wallet] = await idle(2);
  world.isDown = true;
  const id = world.post(world.pay(2));
  await world.run(100);
  world.isDown = false;
  await world.run(1);
  expect(wallet.notes).toContain(id);
});

it.each([2, 3])("a transport that was reset gives a note of tag %i, be that old or new", async (tag) => {
  const [world, wallet] = await idle(2);
  world.transport = new NoteTransport(chain.blocks);
  const id = world.post(world.pay(tag));
  wallet.tags.push(tag);
  await world.run(2);
  expect(wallet.notes).toContain(id);
});

it("a clock that is put back makes no longer wait", async () => {
  const [world] = await idle(2);
  vi.setSystemTime(Date.now() - 86_400_000);
  await world.run(1);
  expect(world.asked.at(-1)).toBe(world.tip);
});

it.each([
  [TRANSPORT, true],
  [GATEWAY, false],
  [false, false],
] as const)("with the option noteTransport: %s, putting off is %s", async (noteTransport, isPutOff) => {
  const world = new World({ noteTransport });
  world.wallet(2);
  await world.run(20);
  expect(world.asked.length < 20).toBe(isPutOff);
});

it("a caller with another token is not answered on the word of the first", async () => {
  const [world] = await idle(2);
  const { syncTo: cursor } = world.transport.fetchNotes({});
  const body = frame(toBinary(fetchNotes.input, create(fetchNotes.input, { tags: [2], cursor })));
  const sourceWith = async (more: object) => {
    const init = { method: "POST", headers: { ...HEADERS, ...more }, body };
    return (await world.live(TRANSPORT + methodPath(fetchNotes), init)).headers.get("ridgeline-source");
  };
  expect([await sourceWith({}), await sourceWith({ authorization: "Bearer t" })]).toEqual(["feed", null]);
});

it("in any story, each wallet gets each note within twice its payer's delay, once the transport and feed are back", async () => {
  const tag = fc.constantFrom(1, 2, 3);
  const step = fc.oneof(
    { weight: 3, arbitrary: fc.record({ pay: tag, late: fc.nat(12) }) },
    fc.record({ join: tag }),
    fc.record({ add: tag }),
    fc.record({ wait: fc.nat(60) }),
    fc.record({ fault: fc.constantFrom("isDown", "isDeaf"), blocks: fc.nat(8) }),
    fc.constant({ reset: true }),
  );
  const property = fc.asyncProperty(fc.array(step, { minLength: 8, maxLength: 14 }), async (story) => {
    const world = new World();
    const first = world.wallet(1);
    let posted: Note[] = [];
    for (const each of story) {
      if ("join" in each) world.wallet(each.join);
      if ("add" in each) first.tags.push(each.add);
      if ("wait" in each) await world.run(each.wait);
      if ("reset" in each) [world.transport, posted] = [new NoteTransport(chain.blocks), []];
      if ("pay" in each || "fault" in each) {
        const [note, blocks] = "pay" in each ? [world.pay(each.pay), each.late] : [world.pay(2), each.blocks];
        Object.assign(world, "fault" in each && { [each.fault]: true });
        await world.run(blocks);
        Object.assign(world, { isDown: false, isDeaf: false });
        world.post(note);
        posted.push(note);
        await world.run(blocks);
      }
      await world.run(2);
      for (const { tags, notes } of world.wallets) {
        expect(posted.filter(({ tag, id }) => tags.includes(tag) && !notes.has(wordToHex(id)))).toEqual([]);
      }
    }
    world.live.close();
  });
  await fc.assert(property, { seed: 1, numRuns: 30 });
});

const CURSOR = { nonce: 7n, sequence: 3n };
const requestOf = (tag: number) =>
  toBinary(fetchNotes.input, create(fetchNotes.input, { tags: [tag], cursor: CURSOR }));
const EMPTY_PAGE = toBinary(fetchNotes.output, create(fetchNotes.output, { cursor: CURSOR, syncTo: CURSOR }));
const damaged = (bytes: Uint8Array) =>
  fc
    .tuple(fc.array(fc.tuple(fc.nat(bytes.length - 1), fc.nat(255)), { maxLength: 2 }), fc.option(fc.nat(bytes.length)))
    .map(([edits, cut]) =>
      edits.reduce((copy, [at, byte]) => copy.with(at, byte), bytes.slice()).slice(0, cut ?? undefined),
    );

function listening(): RecentBlocks {
  const recent = new RecentBlocks();
  recent.add({ tip: 1, provenTip: 0, blocks: [blockOf(1)] });
  return recent;
}

it.each([
  ["the same call", {}, {}, true],
  ["a call after a page with more to come", { hasMore: true }, {}, false],
  ["a call with a bound", {}, { syncTo: { ...CURSOR, sequence: 5n } }, false],
  ["a cursor of another transport", {}, { cursor: { ...CURSOR, nonce: 8n } }, false],
  ["a cursor past the last bound", {}, { cursor: { ...CURSOR, sequence: 4n } }, false],
])("only what an answer showed to be empty is put off: %s", (_, page, change, isPutOff) => {
  const [polls, recent] = [new NotePolls(), listening()];
  const answer = create(fetchNotes.output, { cursor: CURSOR, syncTo: CURSOR, ...page });
  polls.poll("", requestOf(2), recent)?.heard?.(0, toBinary(fetchNotes.output, answer));
  const request = create(fetchNotes.input, { tags: [2], cursor: CURSOR, ...change });
  expect(polls.poll("", toBinary(fetchNotes.input, request), recent)?.answer !== undefined).toBe(isPutOff);
});

it("a damaged request is passed on, or answered with its own cursor as both bounds", async () => {
  const recent = listening();
  let answered = 0;
  const property = fc.property(damaged(requestOf(2)), damaged(EMPTY_PAGE), (request, page) => {
    const polls = new NotePolls();
    polls.poll("", request, recent)?.heard?.(0, page);
    const answer = polls.poll("", request, recent)?.answer;
    if (!answer) return;
    answered++;
    const { cursor, syncTo } = fromBinary(fetchNotes.input, request);
    expect(syncTo).toBeUndefined();
    expect(fromBinary(fetchNotes.output, answer)).toEqual(create(fetchNotes.output, { cursor, syncTo: cursor }));
  });
  await fc.assert(property, { seed: 1, numRuns: 5000 });
  expect(answered).toBeGreaterThan(20);
});

it("a damaged response reaches its caller as it came", async () => {
  const whole = concat([frame(EMPTY_PAGE), frame(new TextEncoder().encode("grpc-status:0\r\n"), TRAILERS_FLAG)]);
  const property = fc.asyncProperty(damaged(whole), async (body) => {
    const live = liveFetch(GATEWAY, { fetch: async () => new Response(body, { headers: HEADERS }) });
    const init = { method: "POST", headers: HEADERS, body: frame(requestOf(2)) };
    expect(await (await live(TRANSPORT + methodPath(fetchNotes), init)).bytes()).toEqual(body);
  });
  await fc.assert(property, { seed: 1, numRuns: 500 });
});

it("remembers the 4,096 sets of tags that were used last", () => {
  const [polls, recent] = [new NotePolls(), listening()];
  const isPutOff = (tag: number) => {
    const poll = polls.poll("", requestOf(tag), recent);
    poll?.heard?.(0, EMPTY_PAGE);
    return poll?.answer !== undefined;
  };
  for (let tag = 0; tag < 4096; tag++) isPutOff(tag);
  expect([0, 4096, 0, 2, 1].map(isPutOff)).toEqual([true, false, true, true, false]);
});
