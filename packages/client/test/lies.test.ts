// A real gateway behind a transport that tampers. Each lie must give a typed error and leave the store untouched.
import { clone, create } from "@bufbuild/protobuf";
import { afterAll, beforeAll, expect, test } from "vitest";
import { accountIdMessage, type ForgedNote, privateAccount, publicAccount, toWord } from "#forge";
import type { TestGateway } from "#local/testing";
import { wordToHex } from "#merkle/bytes";
import type { AccountId } from "#protocol/account";
import {
  type BlockContents,
  decodeScanBundle,
  downloadPath,
  encodeScanBundle,
  encodeTransactions,
  type NoteEntry,
  type ScanBlock,
  scanSpans,
} from "#protocol/downloads";
import {
  AccountIdSchema,
  InputNoteCommitmentSchema,
  SyncNullifiersResponse_NullifierUpdateSchema,
  type TransactionHeader,
  TransactionHeaderSchema,
} from "#protocol/messages";
import { nullifierPrefix } from "#protocol/note";
import {
  clientOf,
  failureOf,
  must,
  type Output,
  recording,
  refusal,
  requestOf,
  startForged,
  tampering,
  withoutTransactions,
} from "#test/support/client.ts";
import { type Client, memoryStore, type Store } from "../src/index.ts";
import type { Fetch } from "../src/rpc/http.ts";
import { forgeStory } from "./story.ts";

const story = forgeStory();
const { chain, alice, faucet } = story;
let gateway: TestGateway;
/** A client's store at block 3. */
let records: Map<string, string>;

beforeAll(async () => {
  gateway = await startForged(chain, 3);
  const store = memoryStore();
  const client = clientOf(gateway, { store });
  await client.track({
    tags: [7],
    accounts: [alice],
    transactions: [{ id: wordToHex(story.spend.id), account: alice, expiresAt: 99 }],
  });
  await client.sync();
  records = await store.getAll();
  await gateway.release(gateway.lastBlock - gateway.tip);
});
afterAll(() => gateway?.close());

async function resumed(): Promise<Store> {
  const store = memoryStore();
  await store.write(records, { key: "meta", value: undefined });
  return store;
}

const alter = (word: { encoded: Uint8Array } | undefined) => {
  const { encoded } = must(word);
  must(word).encoded = encoded.with(0, encoded[0] ^ 1);
};
const set = <T extends object>(target: T | undefined, fields: Partial<T>) => void Object.assign(must(target), fields);
const idOf = (id: AccountId) => create(AccountIdSchema, accountIdMessage(id)).version.value ?? {};
const firstProof = ({ blocks }: Output<"syncNotes">, block = 0) => must(blocks[block].notes[0].inclusionProof);
const mapOf = ({ details }: Output<"getAccount">) => details?.storageDetails?.mapDetails[0]?.result;
const denying =
  (detail: number): Fetch =>
  async (url, init) =>
    requestOf("getAccount", url, init)?.details
      ? refusal(3, { "grpc-status-details-bin": btoa(String.fromCharCode(detail)) })
      : fetch(url, init);

/** Asks for tag 8 too, and passes one of its notes off as tag 7. */
const relabelling = (index: number) =>
  tampering("syncNotes", {
    request: ({ noteTags }) => noteTags.push(8),
    answer({ blocks: [block] }) {
      block.notes = [block.notes[index]];
      set(block.notes[0].metadata, { tag: 7 });
    },
  });

const SYNC_LIES: Record<string, [Fetch, RegExp]> = {
  "an altered delta": [
    tampering("syncChainMmr", { answer: ({ mmrDelta }) => alter(mmrDelta?.updateData[0]) }),
    /does not descend from block 3/,
  ],
  "a delta with a node too many": [
    tampering("syncChainMmr", { answer: ({ mmrDelta }) => mmrDelta?.updateData.push(mmrDelta.updateData[0]) }),
    /has \d nodes, not/,
  ],
  "a shifted range": [
    tampering("syncChainMmr", { request: (request) => set(request, { currentClientBlockHeight: 4 }) }),
    /delta from block 3 to 11 was due, not 4 to 11/,
  ],
  "an altered tip": [
    tampering("syncChainMmr", { answer: ({ blockHeader }) => alter(blockHeader?.accountRoot) }),
    /block 11 is not signed/,
  ],
  "another protocol config": [
    tampering("syncChainMmr", {
      async answer(message) {
        const { protocolConfig } = await firstAnswer();
        alter(protocolConfig?.txKernel?.mainProc);
        set(message, { protocolConfig });
      },
    }),
    /protocol_config_commitment: is/,
  ],
  "the path of block N-1 with header N": [
    tampering("syncNotes", { answer: ({ blocks }) => set(blocks[1], { mmrPath: blocks[0].mmrPath }) }),
    /header of block 6 is not on the chain/,
  ],
  "an altered header": [
    tampering("syncNotes", { answer: ({ blocks }) => set(blocks[0].blockHeader, { timestamp: 1 }) }),
    /header of block 5 is not on the chain/,
  ],
  "a foreign tag": [tampering("syncNotes", { request: ({ noteTags }) => noteTags.push(8) }), /tag 8 was not asked for/],
  "a public note under another tag": [relabelling(2), /does not have the tag, sender and type/],
  "a private note under another tag": [relabelling(3), /does not have the tag, sender and type/],
  "a private note from another sender": [
    tampering("syncNotes", {
      answer: ({ blocks }) => set(must(blocks[0].notes[1].metadata?.sender?.version.value).suffix, { value: 256n }),
    }),
    /does not have the tag, sender and type/,
  ],
  "a public note passed off as private": [
    tampering("syncNotes", { answer: ({ blocks }) => set(blocks[0].notes[0].metadata, { noteType: 1 }) }),
    /does not have the tag, sender and type/,
  ],
  "a note out of range": [
    tampering("syncNotes", { request: ({ blockRange }) => set(blockRange, { blockFrom: 0 }) }),
    /a note is at block 1, outside blocks 4 to 11/,
  ],
  "a note past its page's cursor": [
    tampering("syncNotes", { answer: ({ paginationInfo }) => set(paginationInfo, { blockNum: 5 }) }),
    /a note is at block 6, outside blocks 4 to 5/,
  ],
  "a cursor past block_to": [
    tampering("syncNotes", { answer: ({ paginationInfo }) => set(paginationInfo, { blockNum: 12 }) }),
    /cursor is at block 12/,
  ],
  "a cursor that does not advance": [
    tampering("syncNotes", { answer: ({ paginationInfo }) => set(paginationInfo, { blockNum: 3 }) }),
    /cursor is at block 3/,
  ],
  "a note proof of another block": [
    tampering("syncNotes", { answer: (page) => set(page.blocks[0].notes[0], { inclusionProof: firstProof(page, 1) }) }),
    /is not one of block 5/,
  ],
  "a note proof of another block, renumbered": [
    tampering("syncNotes", {
      answer: (page) =>
        set(page.blocks[0].notes[0], {
          inclusionProof: { ...firstProof(page, 1), blockNum: firstProof(page).blockNum },
        }),
    }),
    /is not one of block 5/,
  ],
  "a note proof that ends at an inner node": [
    tampering("syncNotes", { answer: (page) => firstProof(page).inclusionPath?.siblings.shift() }),
    /has 15 levels, not 16/,
  ],
  "a foreign note ID": [
    tampering("getNotesById", { request: ({ noteIds }) => set(noteIds[0].id, { encoded: story.foreign.id }) }),
    /note 0x\w+ was not asked for/,
  ],
  "withheld details": [tampering("getNotesById", { answer: ({ notes }) => notes.pop() }), /were withheld/],
  "an altered amount": [
    tampering("getNotesById", {
      answer: ({ notes }) =>
        notes.flatMap(({ note }) => note?.noteDetails?.assets ?? []).map(({ value }) => alter(value)),
    }),
    /details of note 0x\w+ hash to/,
  ],
  "a foreign nullifier prefix": [
    tampering("syncNullifiers", {
      request: ({ nullifiers }) => nullifiers.push(nullifierPrefix(story.foreign.nullifier)),
    }),
    /prefix \d+ was not asked for/,
  ],
  "a nullifier out of range": [
    tampering("syncNullifiers", { answer: ({ nullifiers }) => nullifiers.map((each) => set(each, { blockNum: 12 })) }),
    /a nullifier is at block 12/,
  ],
  "a spend moved to another block": [
    tampering("syncNullifiers", { answer: ({ nullifiers }) => nullifiers.map((each) => set(each, { blockNum: 8 })) }),
    /block 8 does not spend note/,
  ],
  "an invented spend": [
    tampering("syncNullifiers", {
      answer({ nullifiers }, request) {
        if (!request.nullifiers.includes(nullifierPrefix(story.paid.nullifier))) return;
        const spend = { nullifier: { encoded: story.paid.nullifier }, blockNum: 7 };
        nullifiers.push(create(SyncNullifiersResponse_NullifierUpdateSchema, spend));
      },
    }),
    /block 7 does not spend note/,
  ],
  "an account at another height": [
    tampering("getAccount", { request: ({ blockNum }) => set(blockNum, { blockNum: 7 }) }),
    /witness is not that of account 0x\w+ at block 11/,
  ],
  "an account at another height, renumbered": [
    tampering("getAccount", {
      request: ({ blockNum }) => set(blockNum, { blockNum: 7 }),
      answer: ({ blockNum }) => set(blockNum, { blockNum: 11 }),
    }),
    /witness is not that of/,
  ],
  "a foreign account": [
    tampering("getAccount", {
      request: ({ accountId }) => set(accountId?.version.value, idOf(publicAccount("faucet"))),
    }),
    /witness is not that of/,
  ],
  "an account said not to exist": [
    tampering("getAccount", { answer: ({ witness }) => witness?.commitment?.encoded.fill(0) }),
    /witness is not that of/,
  ],
  "an account whose details are denied": [denying(2), /denies a part of account/],
  "an altered nonce": [
    tampering("getAccount", { answer: ({ details }) => details && set(details.header, { nonce: 9n }) }),
    /header of account 0x\w+ does not match/,
  ],
  "an altered slot": [
    tampering("getAccount", {
      answer: ({ details }) => details && alter(details.storageDetails?.header?.slots[0].content.value),
    }),
    /storage of account 0x\w+ does not match/,
  ],
  "a withheld asset": [
    tampering("getAccount", { answer: ({ details }) => details?.vaultDetails?.assets.pop() }),
    /entries of the vault/,
  ],
  "an emptied vault": [
    tampering("getAccount", { answer: ({ details }) => details?.vaultDetails?.assets.splice(0) }),
    /entries of the vault/,
  ],
  "an altered map entry": [
    tampering("getAccount", {
      answer(message) {
        const map = mapOf(message);
        if (map?.case === "allEntries") alter(map.value.entries[1].value);
      },
    }),
    /entries of map demo::map/,
  ],
  "a foreign account's transactions": [
    tampering("syncTransactions", {
      request: ({ accountIds }) => set(accountIds[0].version.value, idOf(privateAccount("bob"))),
    }),
    /transactions of account 0x\w+ were not asked for/,
  ],
  "a transaction in a block that lacks it": [
    tampering("syncTransactions", {
      answer: ({ transactions }) => transactions.map((each) => each.blockNum === 7 && set(each, { blockNum: 8 })),
    }),
    /block 8 does not hold transaction/,
  ],
  "a block's body from another block": [
    tampering("getBlockByNumber", { request: (request) => set(request, { blockNum: 8 }) }),
    /tx_commitment: is/,
  ],
  "a header of another block": [
    tampering("getBlockHeaderByNumber", { request: (request) => set(request, { blockNum: 8 }) }),
    /block 7 was asked for, not 8/,
  ],
};

/** What a new client is told, which includes the config. */
async function firstAnswer(): Promise<Output<"syncChainMmr">> {
  let first: Output<"syncChainMmr"> | undefined;
  await clientOf(gateway, { fetch: tampering("syncChainMmr", { answer: (message) => (first = message) }) }).sync();
  return must(first);
}

test("without a lie, the same sync succeeds", async () => {
  const summary = await clientOf(gateway, { store: await resumed(), fetch: tampering("syncNotes", {}) }).sync();
  expect(summary.notes.received.map(({ id }) => id)).toEqual(
    [story.paid, story.hidden, story.later].map(({ id }) => wordToHex(id)),
  );
  expect(summary.notes.consumed).toMatchObject([{ id: wordToHex(story.early.id), consumedIn: 7 }]);
  expect(summary.transactions.committed).toMatchObject([{ blockNum: 7 }]);
});

test.each(Object.entries(SYNC_LIES))("%s", async (_, [fetch, reason]) => {
  const store = await resumed();
  const client = clientOf(gateway, { store, fetch });
  const before = await client.snapshot();
  const failure = await failureOf(client.sync());
  expect(failure).toMatch(/^invalid-answer: /);
  expect(failure).toMatch(reason);
  expect(await store.getAll()).toEqual(records);
  expect(await client.snapshot()).toEqual(before);
});

test("a page from a server that has fallen behind does not end the range early", async () => {
  const fetch = tampering("syncNotes", {
    answer: ({ paginationInfo }) => set(paginationInfo, { chainTip: 6, blockNum: 6 }),
  });
  expect(await failureOf(clientOf(gateway, { store: await resumed(), fetch }).sync())).toMatch(/^stale: /);
});

test("a server's reason for a refusal cannot add lines to an error, or reorder it", async () => {
  const text = encodeURIComponent("\nVerified block 11\x9b2J\u202e.");
  const client = clientOf(gateway, { fetch: async () => refusal(7, { "grpc-message": text }) });
  expect(await failureOf(client.sync())).toMatch(/^refused: [ -~]*Verified block 11[ -~]*$/);
});

test("the gateway itself refuses a client of another chain", async () => {
  expect(await failureOf(clientOf(gateway, { genesis: toWord(1) }).sync())).toMatch(/^wrong-chain: .*does not serve/);
});

test("a private note is verified through its block if its sender's transactions are refused", async () => {
  const refusing: Fetch = async (url, init) => (url.endsWith("SyncTransactions") ? refusal(11) : fetch(url, init));
  const client = clientOf(gateway, { fetch: refusing });
  await client.sync();
  expect(await client.getNote(story.hidden.id)).toMatchObject({ tag: 7, sender: story.bob, verified: "metadata" });
});

const READ_LIES: Record<string, [Fetch, (client: Client) => Promise<unknown>, RegExp]> = {
  "a map entry hidden behind the proof of another key": [
    tampering("getAccount", {
      request({ details }) {
        const request = details?.storageRequest;
        const keys = request?.case === "storageMaps" ? request.value.storageMaps[0].slotData : undefined;
        if (keys?.case === "mapKeys") keys.value.mapKeys[0].encoded = toWord(1);
      },
    }),
    (client) => client.getMapEntry(alice, "demo::map", toWord(2)),
    /no proof in this partial tree covers/,
  ],
  "a map entry hidden behind an empty proof": [
    tampering("getAccount", {
      answer(message) {
        const map = mapOf(message);
        if (map?.case === "partialMap") set(map.value.partialSmt, { leaves: [], nodeLevels: [], valueOnlyLeaves: [] });
      },
    }),
    (client) => client.getMapEntry(alice, "demo::map", toWord(2)),
    /no proof in this partial tree covers/,
  ],
  "a map that is denied": [denying(6), (client) => client.getMapEntry(alice, "demo::map", toWord(2)), /denies a part/],
  "an altered balance": [
    tampering("getAccount", {
      answer({ details }) {
        const leaf = details?.vaultDetails?.partialVault?.partialSmt?.leaves[0].leaf?.leaf;
        if (leaf?.case === "single") alter(leaf.value.value);
      },
    }),
    (client) => client.getBalance(alice, faucet),
    /the proof in the vault/,
  ],
  "another script": [
    tampering("getNoteScriptByRoot", { request: ({ root }) => set(root, { encoded: story.foreign.scriptRoot }) }),
    (client) => client.getNoteScript(story.paid.scriptRoot),
    /the script has root/,
  ],
  "a note in another block": [
    tampering("getNotesById", { answer: ({ notes }) => set(notes[0].inclusionProof?.blockNum, { blockNum: 6 }) }),
    (client) => client.getNote(story.paid.id),
    /is not one of block 6/,
  ],
  "a private note with another tag": [
    tampering("getNotesById", { answer: ({ notes }) => set(notes[0].note?.metadata, { tag: 9 }) }),
    (client) => client.getNote(story.hidden.id),
    /does not have the tag/,
  ],
};

test.each(Object.entries(READ_LIES))("a read: %s", async (_, [fetch, read, reason]) => {
  const client = clientOf(gateway, { fetch });
  await client.sync();
  const failure = await failureOf(read(client));
  expect(failure).toMatch(/^invalid-answer: /);
  expect(failure).toMatch(reason);
});

const SCAN_LIES: Record<string, (blocks: ScanBlock[]) => unknown> = {
  "one of our notes withheld": (blocks) => blocks.find(({ blockNum }) => blockNum === 5)?.notes.shift(),
  "a block's only note withheld": (blocks) => blocks.find(({ blockNum }) => blockNum === 6)?.notes.pop(),
  "one of our notes under another tag": (blocks) =>
    blocks.find(({ blockNum }) => blockNum === 6)?.notes[0].metadataWord.fill(9, 16, 17),
  "a note added to the tip": (blocks) =>
    blocks
      .find(({ blockNum }) => blockNum === 11)
      ?.notes.push({
        index: 0,
        detailsCommitment: toWord(1),
        metadataWord: toWord(1),
        attachmentsCommitment: toWord(0),
      }),
};

test.each(Object.entries(SCAN_LIES))("a scan of an older gateway: %s", async (_, lie) => {
  const tampered: Fetch = async (url, init) => {
    const [, from, to] = /\/scan\/(\d+)-(\d+)$/.exec(url)?.map(Number) ?? [];
    const response = await withoutTransactions(url, init);
    if (from === undefined) return response;
    const blocks = decodeScanBundle(await response.bytes(), { from, to }) as ScanBlock[];
    lie(blocks);
    return new Response(encodeScanBundle({ from, to }, blocks));
  };
  const store = await resumed();
  const failure = await failureOf(clientOf(gateway, { store, scan: true, fetch: tampered }).sync());
  expect(failure).toMatch(/^invalid-answer: .*scan of blocks 0 to 11/);
  expect(await store.getAll()).toEqual(records);
});

type Contents = BlockContents & { notes: NoteEntry[]; transactions: TransactionHeader[] };
const inputOf = ({ nullifier }: ForgedNote) => create(InputNoteCommitmentSchema, { nullifier: { encoded: nullifier } });

/** Each changes the blocks of the story, by number. Block 7 spends `early`, and block 8 only changes an account. */
const BLOCK_LIES: Record<string, (blocks: Contents[]) => unknown> = {
  "an invented spend": (blocks) => blocks[7].transactions[0].inputNotes.push(inputOf(story.paid)),
  "a hidden spend": (blocks) => blocks[7].transactions[0].inputNotes.shift(),
  "a moved spend": (blocks) =>
    blocks[6].transactions[0].inputNotes.push(must(blocks[7].transactions[0].inputNotes.shift())),
  "a hidden transaction": (blocks) => blocks[7].transactions.pop(),
  "a hidden transaction in the first block of a file": (blocks) => blocks[8].transactions.pop(),
  "an invented transaction": (blocks) => blocks[3].transactions.push(story.spend.header),
  "an invented transaction in the tip": (blocks) => blocks[11].transactions.push(story.spend.header),
  "a transaction of another account": (blocks) =>
    set(blocks[7].transactions[0], { accountId: blocks[6].transactions[0].accountId }),
  "another final state": (blocks) => alter(blocks[7].transactions[0].finalStateCommitment),
  "a withheld note": (blocks) => [blocks[6].notes.pop(), blocks[6].transactions[0].outputNotes.pop()],
};

/** A gateway whose transactions downloads are well formed, and made from altered blocks. */
async function rewriting(lie: (blocks: Contents[]) => unknown): Promise<Fetch> {
  const blocks: Contents[] = [];
  for (const span of scanSpans(0, chain.tip.blockNum)) {
    const response = await fetch(gateway.url + downloadPath(gateway.genesis, { kind: "scan", ...span }));
    for (const { blockNum, notes } of decodeScanBundle(await response.bytes(), span) as ScanBlock[]) {
      const { header, transactions } = chain.blocks[blockNum];
      blocks.push({
        header,
        notes,
        transactions: transactions.map((each) => clone(TransactionHeaderSchema, each.header)),
      });
    }
  }
  lie(blocks);
  return async (url, init) => {
    const [, from, to] = /\/transactions\/(\d+)-(\d+)$/.exec(url)?.map(Number) ?? [];
    return from === undefined
      ? fetch(url, init)
      : new Response(encodeTransactions({ from, to }, blocks.slice(from, to + 1)));
  };
}

test("without a lie, a scan of the same files succeeds", async () => {
  const fetch = await rewriting(() => {});
  expect(await clientOf(gateway, { store: await resumed(), scan: true, fetch }).sync()).toMatchObject({
    notes: { consumed: [{ id: wordToHex(story.early.id), consumedIn: 7 }] },
    transactions: { committed: [{ blockNum: 7 }] },
    unproven: [],
  });
});

test.each(Object.entries(BLOCK_LIES))("a scan: %s", async (_, lie) => {
  const store = await resumed();
  const failure = await failureOf(clientOf(gateway, { store, scan: true, fetch: await rewriting(lie) }).sync());
  expect(failure).toMatch(/^invalid-answer: .*(scan of blocks 0 to 11|transactions of block [78]) do(es)? not match/);
  expect(await store.getAll()).toEqual(records);
});

test("a scan asks for no note of a file that is not proven, and offers none to the caller", async () => {
  const { fetch, sent } = recording(await rewriting(BLOCK_LIES["an invented spend"]));
  const client = clientOf(gateway, { scan: true, reveal: ["notes"], fetch, keepNote: () => expect.unreachable() });
  await client.track({ tags: [7] });
  expect(await failureOf(client.sync())).toMatch(/^invalid-answer: .*(scan|transactions) of block/);
  expect(sent.map(({ name }) => name)).not.toContain("GetNotesById");
});

test("a gateway cannot keep a false file from being checked by refusing the next", async () => {
  const lying = await rewriting(BLOCK_LIES["an invented spend"]);
  const fetch: Fetch = (url, init) => (url.endsWith("/transactions/8-11") ? withoutTransactions : lying)(url, init);
  expect(await failureOf(clientOf(gateway, { store: await resumed(), scan: true, fetch }).sync())).toMatch(
    /^(refused|unreachable): .*404/,
  );
});

test("by tag, a withheld note goes unnoticed, which is why there is a scan", async () => {
  const fetch = tampering("syncNotes", { answer: ({ blocks }) => blocks.pop() });
  const { notes } = await clientOf(gateway, { store: await resumed(), fetch }).sync();
  expect(notes.received.map(({ blockNum }) => blockNum)).toEqual([5, 5]);
});

test("a scan takes the halves of a bundle that is too large", async () => {
  const splitting: Fetch = async (url, init) =>
    url.endsWith("/transactions/0-7")
      ? new Response(encodeTransactions({ from: 0, to: 7 }, "split"))
      : fetch(url, init);
  const { fetch: recorded, sent } = recording(splitting);
  const { notes } = await clientOf(gateway, { store: await resumed(), scan: true, fetch: recorded }).sync();
  expect(sent.map(({ name }) => name)).toEqual(expect.arrayContaining(["transactions/0-3", "transactions/4-7"]));
  expect(notes.received.map(({ blockNum }) => blockNum)).toEqual([5, 5, 6]);
});
