// A payment must reach every reader of a client, with its assets, whatever its note file hints at.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { type Client, type ClientOptions, memoryStore, type Store, type SyncSummary, type TrackOptions } from "#client";
import { Forge, type ForgedNote, faucet, forgeNote, fungible, p2id, privateAccount, publicAccount } from "#forge";
import type { TestGateway } from "#local/testing";
import { wordToHex } from "#merkle/bytes";
import { accountIdToHex } from "#protocol/account";
import {
  atTip,
  clientOf,
  failureOf,
  must,
  pendingOf,
  recording,
  refusal,
  startForged,
  tampering,
} from "../support/client.ts";
import { ridgeline, temporaryFolder } from "../support/command.ts";
import { fullFile, hintedFile, idFile, partialFile } from "../support/forged-files.ts";

const [euro, shop, buyer] = [publicAccount("euro"), publicAccount("shop"), privateAccount("buyer")];
const SHOP = accountIdToHex(shop);
const chain = new Forge({ seed: 23, accounts: [faucet(euro, "EUR", 2), { account: shop }] });
const paying = (cents: number, more = {}) =>
  chain.note(buyer, { ...p2id(shop, fungible(euro, cents)), public: false, ...more });
const attachments = [{ scheme: 9, words: [1, 2] }];

const open = paying(100, { public: true });
const tags = [open.tag];
const hidden = paying(700);
/** Neither its tag nor anything else about it follows from its details. */
const unusual = paying(800, { scriptRoot: undefined, attachments });
const [erased, erasedUnusual] = [paying(900), paying(901, { attachments })];
const [openTwice, hiddenTwice] = [paying(200, { public: true, tag: 2 }), paying(300, { tag: 3 })];

chain.block({ transactions: [{ account: buyer, notes: [openTwice, hiddenTwice] }] });
chain.block({ transactions: [{ account: shop, consume: [openTwice, hiddenTwice] }] });
const paid = chain.block({ transactions: [{ account: buyer, notes: [open, hidden, unusual] }] });
const erasure = chain.block({
  transactions: [
    { account: buyer, notes: [erased, erasedUnusual] },
    { account: shop, consume: [erased, erasedUnusual] },
  ],
});
chain.empty(280 - chain.tip.blockNum);
/** Another sender's note with the same details. */
const twin = forgeNote(euro, p2id(shop, fungible(euro, 100)), () => must(open.details.recipient?.serialNum).encoded);
chain.block({ transactions: [{ account: euro, notes: [twin] }] });
chain.empty(299 - chain.tip.blockNum);
chain.block({ transactions: [{ account: buyer, notes: [openTwice, hiddenTwice, erased] }] });
chain.empty(2);

let gateway: TestGateway;
beforeAll(async () => {
  gateway = await startForged(chain);
});
afterAll(() => gateway?.close());

const idOf = ({ id }: ForgedNote) => wordToHex(id);
const newsOf = (summary: SyncSummary | undefined) =>
  summary ? [...summary.notes.received, ...summary.notes.committed] : [];
const amountsOf = (summary: SyncSummary | undefined) =>
  newsOf(summary).flatMap(({ details }) => details?.assets[0].amount ?? []);

/** A client whose server is at `server.tip`. */
async function following(what: TrackOptions, tip: number, options: Partial<ClientOptions> = {}) {
  const server = { tip };
  const client = clientOf(gateway, { fetch: atTip(chain, () => server.tip), ...options });
  await client.track(what);
  return { client, server };
}

function watching(client: Client, options = {}) {
  const watch = client.watch({ intervalMs: 0, ...options });
  onTestFinished(async () => void (await watch.return()));
  return { next: async () => (await watch.next()).value ?? undefined, end: () => watch.return() };
}

describe("the readers of one client", () => {
  test("each see a payment, if they overlap", async () => {
    const { client, server } = await following({ tags }, paid.blockNum - 1);
    const [first, second, unstarted] = [watching(client), watching(client), watching(client)];
    await Promise.all([first.next(), second.next()]);
    server.tip++;
    expect(amountsOf(await first.next())).toEqual([100n]);
    expect(amountsOf(await client.sync())).toEqual([100n]);
    expect(amountsOf(await client.sync())).toEqual([]);
    for (const watch of [second, unstarted]) expect(amountsOf(await watch.next())).toEqual([100n]);
  });

  test("see it once between them, if one follows the other", async () => {
    const { client, server } = await following({ tags }, paid.blockNum);
    const first = watching(client);
    expect(amountsOf(await first.next())).toEqual([100n]);
    await first.end();
    const second = watching(client);
    expect(amountsOf(await second.next())).toEqual([]);
    await second.end();
    server.tip++;
    expect(amountsOf(await client.sync())).toEqual([]);
  });

  test("see it once between them, if a watch is aborted and another starts at once", async () => {
    const { client } = await following({ tags }, paid.blockNum);
    const stop = new AbortController();
    expect(amountsOf(await watching(client, { signal: stop.signal }).next())).toEqual([100n]);
    stop.abort();
    const [again, synced] = [watching(client), client.sync()];
    expect([amountsOf(await again.next()), amountsOf(await synced)]).toEqual([[], []]);
  });

  test("see it once between them, if a watch is aborted while it stores the payment", async () => {
    const [inner, stop] = [memoryStore(), new AbortController()];
    let successor: ReturnType<typeof watching> | undefined;
    const write: Store["write"] = (changes, guard) => {
      if (changes.has("chain") && !successor) {
        stop.abort();
        successor = watching(client);
      }
      return inner.write(changes, guard);
    };
    const { client } = await following({ tags }, paid.blockNum, { store: { ...inner, write } });
    expect(amountsOf(await watching(client, { signal: stop.signal }).next())).toEqual([100n]);
    expect(amountsOf(await must(successor).next())).toEqual([]);
  });

  test("each see it, if a watch is restarted after a sync has taken it", async () => {
    const { client, server } = await following({ tags }, paid.blockNum - 1);
    const first = watching(client);
    await first.next();
    server.tip++;
    expect(amountsOf(await client.sync())).toEqual([100n]);
    await first.end();
    await client.sync();
    expect(amountsOf(await watching(client).next())).toEqual([100n]);
  });

  test("each see it, if a watch ends while a sync is under way", async () => {
    const { client } = await following({ tags }, paid.blockNum);
    const watch = watching(client);
    await watch.next();
    const [synced] = await Promise.all([client.sync(), watch.end()]);
    expect(amountsOf(synced)).toEqual([100n]);
  });

  test("keep their places when a watch ends beside calls of sync", async () => {
    const { client, server } = await following({ tags }, paid.blockNum - 1);
    const first = watching(client);
    await first.next();
    await client.sync();
    server.tip++;
    expect(amountsOf(await first.next())).toEqual([100n]);
    await first.end();
    expect(amountsOf(await watching(client).next())).toEqual([]);
    expect(amountsOf(await client.sync())).toEqual([100n]);
  });
});

describe("details that become known are news", () => {
  test.each([false, true])("from a file (scan: %s)", async (scan) => {
    const { client } = await following({ tags }, paid.blockNum, { scan, reveal: ["notes"] });
    const watch = watching(client);
    expect(amountsOf(await watch.next())).toEqual([100n]);
    await client.sync();
    for (const expected of [[700n, 800n], []]) {
      await client.track({ notes: [fullFile(hidden, 0), partialFile(unusual)] });
      const { notes } = await client.sync();
      expect(notes.committed.map(({ details }) => details?.assets[0].amount)).toEqual(expected);
      expect(notes.received).toEqual([]);
    }
    expect(amountsOf(await watch.next())).toEqual([700n, 800n]);
  });

  test("to the client that syncs next, whichever tracked the file", async () => {
    const store = memoryStore();
    const restarted = async (what: TrackOptions = {}) => (await following(what, paid.blockNum, { store })).client;
    await (await restarted({ tags })).sync();
    await restarted({ notes: [partialFile(hidden)] });
    for (const amounts of [[700n], []]) expect(amountsOf(await (await restarted()).sync())).toEqual(amounts);
  });

  test("from the server, once a scan may ask for them", async () => {
    const store = memoryStore();
    const blind = await following({ accounts: [SHOP] }, 279, { scan: true, store });
    expect(amountsOf(await blind.client.sync())).toEqual([]);
    const { client } = await following({}, 279, { scan: true, reveal: ["notes", "accounts"], store });
    const summary = await client.sync();
    expect(amountsOf(summary)).toEqual([100n]);
    expect(summary.accounts.updated).toMatchObject([{ id: SHOP, details: { nonce: 3n } }]);
  });
});

describe("an outage", () => {
  const page = (status: number) => () => new Response("<html>", { status, headers: { "content-type": "text/html" } });
  const wait = { "retry-after": "31" };

  test.each<[string, () => Response]>([
    ...[200, 302, 404, 408, 499, 500, 522].map((status): [string, () => Response] => [`HTTP ${status}`, page(status)]),
    ...[2, 12, 13].map((status): [string, () => Response] => [`gRPC status ${status}`, () => refusal(status)]),
  ])("with %s does not end a watch", async (_, trouble) => {
    let tip = paid.blockNum - 1;
    let isDown = false;
    const serve = atTip(chain, () => tip);
    const client = clientOf(gateway, { fetch: async (url, init) => (isDown ? trouble() : serve(url, init)) });
    await client.track({ tags });
    const codes: string[] = [];
    const watch = watching(client, {
      onError({ code }: { code: string }) {
        codes.push(code);
        [isDown, tip] = [false, paid.blockNum];
      },
    });
    await watch.next();
    isDown = true;
    // Without the jitter, the retries take 0.75 s.
    vi.spyOn(Math, "random").mockReturnValue(0);
    onTestFinished(() => void vi.restoreAllMocks());
    expect(amountsOf(await watch.next())).toEqual([100n]);
    expect(codes).toEqual(["unreachable"]);
  });

  test("shows in a download too, while a refusal of the caller stays one", async () => {
    let trouble: (() => Response) | undefined = () =>
      new Response("", { headers: { ...wait, "content-type": "text/html" } });
    const scanning = clientOf(gateway, {
      scan: true,
      fetch: async (url, init) => (init.method === "POST" || !trouble ? fetch(url, init) : trouble()),
    });
    await scanning.track({ tags: [1], from: 256 });
    expect(await failureOf(scanning.sync())).toMatch(/^unreachable: .*a web page/);
    trouble = undefined;
    await scanning.sync();
    await scanning.track({ tags: [2] });
    for (const status of [200, 404]) {
      trouble = () => new Response("away", { status, headers: wait });
      expect(await failureOf(scanning.sync())).toMatch(/^unreachable/);
    }
    for (const status of [400, 401, 403]) {
      let isRefused = false;
      const client = clientOf(gateway, {
        fetch: async (url, init) => (isRefused ? new Response(null, { status, headers: wait }) : fetch(url, init)),
      });
      await client.sync();
      isRefused = true;
      expect(await failureOf(client.sync())).toMatch(/^refused/);
    }
  });
});

describe.each([false, true])("a file's hint (scan: %s)", (scan) => {
  const early = 290;

  test.each([
    ["partial, with too late a block", hintedFile(hidden, hidden.tag, 280)],
    ["partial, with a block past the tip", hintedFile(hidden, hidden.tag, 9000)],
    ["partial, with tag 0 and block 0", hintedFile(hidden, 0, 0)],
    ["full, with too late a block", fullFile(hidden, 280)],
  ])("does not hide its note: %s", async (_, file) => {
    const { client } = await following({ notes: [file] }, early, { scan });
    expect(amountsOf(await client.sync())).toEqual([700n]);
    expect(await client.snapshot()).toMatchObject({ tags: [], expectedNotes: [] });
  });

  test("does not keep it from completing each note with its details", async () => {
    const { client } = await following({ notes: [hintedFile(open, open.tag, 3)] }, early, { scan, reveal: ["notes"] });
    expect(newsOf(await client.sync()).map(({ id }) => id)).toEqual([open, twin].map(idOf));
  });

  test("can be corrected, also to before the client's checkpoint", async () => {
    const checkpoint = { genesis: gateway.genesis, blockNum: 270, commitment: wordToHex(chain.blocks[270].commitment) };
    const { client } = await following({ notes: [hintedFile(unusual, 5, 280)] }, early, { scan, checkpoint });
    expect(newsOf(await client.sync())).toEqual([]);
    await client.track({ notes: [hintedFile(unusual, unusual.tag, 1)] });
    expect(newsOf(await client.sync())).toMatchObject([{ id: idOf(unusual) }]);
  });

  test("does not keep it from matching a note that is held, or that another tag brings later", async () => {
    const files = [hintedFile(hidden, 0, 0), hintedFile(unusual, 5, 9000)];
    const options = { scan, reveal: ["notes" as const] };
    const held = await following({ tags }, paid.blockNum, options);
    await held.client.sync();
    await held.client.track({ notes: files });
    expect(amountsOf(await held.client.sync())).toEqual([700n, 800n]);

    const waiting = await following({ tags, notes: files }, 0, options);
    await waiting.client.sync();
    waiting.server.tip = paid.blockNum;
    // A scan asks for a note's attachments at its next sync.
    expect([await waiting.client.sync(), await waiting.client.sync()].flatMap(amountsOf)).toEqual([100n, 700n, 800n]);
    for (const { client } of [held, waiting]) expect(await client.snapshot()).not.toHaveProperty("noteFiles");
  });

  test("that an earlier release went by is searched past", async () => {
    const store = memoryStore();
    const notes = [hintedFile(hidden, 0, 0), fullFile(open, 280)];
    const { client } = await following({ notes, from: 256 }, early, { scan, store });
    expect(newsOf(await client.sync())).toEqual([]);
    // That release wrote the same records, but for this field.
    const records = [...(await store.getAll())].map(([key, text]) => [key, text.replace(',"since":256', "")] as const);
    const old = memoryStore();
    await old.write(new Map(records), { key: "meta", value: undefined });
    expect(amountsOf(await (await following({}, early, { scan, store: old })).client.sync())).toEqual([100n, 700n]);
  });

  test("does not hide that an earlier copy of the note is spent", async () => {
    const notes = [fullFile(openTwice, 300), hintedFile(hiddenTwice, hiddenTwice.tag, 300)];
    const { client } = await following({ notes }, chain.tip.blockNum, { scan });
    expect(newsOf(await client.sync()).map(({ consumedIn }) => consumedIn)).toEqual([2, 2]);
  });
});

test.each([
  ["no file", []],
  ["a full file", [fullFile(openTwice, 300)]],
  ["a partial file", [hintedFile(openTwice, openTwice.tag, 300)]],
])("a scan that starts late and may reveal notes finds an old spend, with %s", async (_, notes) => {
  const client = clientOf(gateway, { scan: true, reveal: ["notes"] });
  await client.track({ tags: [openTwice.tag], notes, from: 280 });
  expect(newsOf(await client.sync())).toMatchObject([{ blockNum: 300, consumedIn: 2, spendBasis: "proven" }]);
});

test("a server cannot keep a file from matching by lying about a note's attachments", async () => {
  const fetch = tampering("syncNotes", {
    answer({ blocks }) {
      for (const { metadata } of blocks.flatMap(({ notes }) => notes))
        metadata?.attachments[0]?.payload.value?.encoded.fill(1);
    },
  });
  const client = clientOf(gateway, { fetch });
  await client.track({ accounts: [SHOP] });
  expect(await failureOf(client.sync())).toMatch(/^invalid-answer: .*attachments that were claimed/);
});

test("`proof` finds the note of a file with false hints", async () => {
  const folder = temporaryFolder();
  const outcomes = [hintedFile(hidden, 0, 0), hintedFile(hidden, 5, 9000)].map((bytes, i) => {
    writeFileSync(join(folder, `${i}.mno`), bytes);
    return ridgeline(["proof", gateway.url, join(folder, `${i}.mno`), "--out", join(folder, `${i}.proof`)]);
  });
  for (const { stdout } of await Promise.all(outcomes)) expect(stdout).toContain(idOf(hidden));
});

describe.each([false, true])("a note that its own block erases (scan: %s)", (scan) => {
  // A sync by tag sees an erasure only beside a tracked transaction.
  const transactions = scan ? [] : [pendingOf(erasure.transactions[1])];
  const spent = { blockNum: erasure.blockNum, consumedIn: erasure.blockNum };

  test.each([
    ["an id file", idFile(erased), []],
    ["a partial file", partialFile(erased), [900n]],
    ["a partial file without hints", hintedFile(erased, 0, 0), [900n]],
  ])("is reported if it is tracked by %s, and again when it is created anew", async (_, file, amounts) => {
    const { client, server } = await following({ notes: [file], transactions }, 10, { scan });
    const summary = await client.sync();
    expect(summary.notes).toMatchObject({ committed: [{ id: idOf(erased), ...spent }], consumed: [spent] });
    expect(amountsOf(summary)).toEqual(amounts);
    server.tip = 300;
    const { committed } = (await client.sync()).notes;
    expect(committed.map(({ blockNum, consumedIn }) => [blockNum, consumedIn])).toEqual([[300, undefined]]);
  });

  test.runIf(scan)("starts no search when its file is tracked again, which would show its block", async () => {
    const { fetch, sent } = recording(atTip(chain, () => 10));
    const notes = [idFile(erased), partialFile(erased)];
    const client = clientOf(gateway, { scan, fetch });
    for (const _ of [1, 2]) {
      sent.length = 0;
      await client.track({ notes });
      await client.sync();
    }
    expect(sent.map(({ name }) => name)).toEqual(["SyncChainMmr"]);
  });

  test("is reported without its details if it has attachments, which are on no chain", async () => {
    const { client } = await following({ transactions }, 10, { scan, reveal: ["notes"] });
    await client.sync();
    await client.track({ notes: [partialFile(erasedUnusual)] });
    const { tag } = erasedUnusual;
    const shown = {
      id: idOf(erasedUnusual),
      tag,
      sender: accountIdToHex(buyer),
      isPublic: false,
      verified: "metadata",
    };
    expect(newsOf(await client.sync())).toEqual([{ ...shown, ...spent, spendBasis: "proven" }]);
    expect(newsOf(await client.sync())).toEqual([]);
  });
});
