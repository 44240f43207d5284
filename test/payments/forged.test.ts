// Note files, faucets, receipts and histories, on a forged chain with the cases that Miden's recordings lack.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { type ClientOptions, memoryStore, verifyProof } from "#client";
import { Forge, type ForgedNote, faucet, fungible, p2id, p2ide, privateAccount, publicAccount, tagFor } from "#forge";
import type { TestGateway } from "#local/testing";
import { toHex, wordToHex } from "#merkle/bytes";
import { accountIdToHex } from "#protocol/account";
import { amountPaid } from "#standards";
import {
  clientOf,
  failureOf,
  must,
  recording,
  requestOf,
  startForged,
  tampering,
  withoutDownloads,
} from "../support/client.ts";
import { ridgeline, temporaryFolder } from "../support/command.ts";
import { idFile, partialFile } from "../support/forged-files.ts";

const HOSTILE_NAME = "\x1b[2J\u009bH\u202e<b>\n";
const [euro, copy, plain] = ["euro", "copy", "plain"].map(publicAccount);
const [shop, buyer, other] = ["shop", "buyer", "other"].map(privateAccount);
const [EURO, COPY, SHOP, BUYER] = [euro, copy, shop, buyer].map(accountIdToHex);
const euros = (cents: number) => fungible(euro, cents);

const chain = new Forge({
  seed: 18,
  accounts: [faucet(euro, "EUR", 2), faucet(copy, "EUR", 2, HOSTILE_NAME), { account: plain }],
});
chain.empty(1);
// Block 2 has everything that only looks like a payment of 12.50 to the shop.
const decoys = [
  { ...p2id(other, euros(1250)), tag: tagFor(shop) },
  p2id(shop, fungible(copy, 1250)),
  p2id(shop, euros(1249)),
  p2ide(shop, buyer, [9000, 0], euros(1250)),
  p2ide(shop, buyer, [0, 9000], euros(1250)),
  { tag: tagFor(shop), assets: [euros(1250)], storage: [shop.suffix, shop.prefix, 0, 0] },
];
chain.block({ transactions: [{ account: buyer, notes: decoys }] });
const hidden = { ...p2id(shop, euros(700)), public: false };
const [payment, secret, attached] = chain.block({
  transactions: [
    {
      account: buyer,
      notes: [p2id(shop, euros(1250)), hidden, { ...hidden, attachments: [{ scheme: 9, words: [1, 2] }] }],
    },
  ],
}).notes;
const spending = chain.block({ transactions: [{ account: shop, consume: [payment, secret] }] });
const idle = chain.block({ transactions: [{ account: shop, unchanged: true, consume: [attached] }] });
chain.empty(2);

const idOf = ({ id }: { id: Uint8Array }) => wordToHex(id);
const serialOf = ({ details }: ForgedNote) => toHex(must(details.recipient?.serialNum).encoded);
let gateway: TestGateway;

beforeAll(async () => {
  gateway = await startForged(chain, 1);
});
afterAll(() => gateway?.close());

async function synced(notes: Uint8Array[], options: Partial<ClientOptions> = {}) {
  const client = clientOf(gateway, options);
  await client.track({ notes });
  await client.sync();
  return client;
}

test("a note that only looks like a payment is not counted as one, and a file waits for its note", async () => {
  const store = memoryStore();
  const waiting = await synced([partialFile(secret), idFile(payment)], { store });
  expect((await waiting.snapshot()).noteFiles).toHaveLength(2);

  await gateway.release(2);
  const client = clientOf(gateway);
  await client.track({ accounts: [SHOP] });
  const { blockNum } = await client.sync();
  const { notes } = await client.snapshot();
  expect(notes).toHaveLength(decoys.length + 3);
  expect(notes.filter((note) => amountPaid(note, SHOP, EURO, blockNum) >= 1250n)).toMatchObject([
    { id: idOf(payment) },
  ]);
  expect(verifyProof(await client.getReceipt(idOf(payment)), gateway.genesis)).toHaveProperty("payment.tokens", {
    [EURO]: { symbol: "EUR", decimals: 2, name: "EUR" },
  });

  const reopened = clientOf(gateway, { store });
  expect((await reopened.sync()).notes.committed.map(({ id }) => id)).toEqual([payment, secret].map(idOf));
  expect(await reopened.snapshot()).not.toHaveProperty("noteFiles");
});

describe("on the whole chain", () => {
  beforeAll(async () => void (await gateway.release(gateway.lastBlock - gateway.tip)));
  const whole = (note: ForgedNote, consumedIn: number) => ({
    id: idOf(note),
    nullifier: wordToHex(note.nullifier),
    details: { assets: [{ faucet: EURO, amount: 700n }] },
    consumedIn,
  });

  test.each([false, true])("a partial file brings its note alone, with its spend (scan: %s)", async (scan) => {
    const { fetch, sent } = recording();
    const client = await synced([partialFile(secret), idFile(payment)], { scan, fetch });
    const { notes, tags, expectedNotes, noteFiles } = await client.snapshot();
    expect(notes).toMatchObject([{ id: idOf(payment) }, whole(secret, spending.blockNum)]);
    expect([tags, expectedNotes, noteFiles]).toEqual([[], [], undefined]);
    if (scan) expect(sent.filter(({ name }) => /Note|Nullifier|Account|Transactions$/.test(name))).toEqual([]);

    await client.track({ notes: [partialFile(secret), idFile(payment)] });
    expect(await client.snapshot()).toMatchObject({ notes, tags: [] });
  });

  test("a partial file completes a note that an account's tag has brought, attachments included", async () => {
    const client = clientOf(gateway);
    await client.track({ accounts: [SHOP] });
    await client.sync();
    await client.track({ notes: [secret, attached].map(partialFile) });
    await client.sync();
    const { notes, noteFiles } = await client.snapshot();
    expect(notes.slice(-2)).toMatchObject([whole(secret, spending.blockNum), whole(attached, idle.blockNum)]);
    expect(noteFiles).toBeUndefined();
  });

  test("a scan asks for a note's attachments only if it may, and meanwhile claims nothing of its spend", async () => {
    const store = memoryStore();
    const [bare] = (await (await synced([partialFile(attached)], { scan: true, store })).snapshot()).notes;
    expect(bare).toEqual({
      id: idOf(attached),
      blockNum: 3,
      tag: attached.tag,
      sender: BUYER,
      isPublic: false,
      verified: "metadata",
    });
    const client = await synced([], { scan: true, reveal: ["notes"], store });
    expect((await client.snapshot()).notes).toMatchObject([whole(attached, idle.blockNum)]);
  });

  test("false attachments fail the sync, and a file can be untracked", async () => {
    const fetch = tampering("getNotesById", {
      answer: ({ notes }) => notes[0].note?.noteAttachments?.attachments[0].words.pop(),
    });
    const client = clientOf(gateway, { fetch });
    await client.track({ notes: [partialFile(attached)] });
    expect(await failureOf(client.sync())).toMatch(/^invalid-answer: .*attachments/);
    await client.untrack({ notes: must((await client.snapshot()).noteFiles).map(({ key }) => key) });
    expect(await client.snapshot()).toMatchObject({ tags: [] });
    expect((await client.sync()).notes.committed).toEqual([]);
  });

  test("a faucet's metadata is proven, and so is its absence", async () => {
    const client = await synced([]);
    expect(await client.getFaucet(COPY)).toEqual({
      symbol: "EUR",
      decimals: 2,
      name: HOSTILE_NAME,
      supply: 0n,
      maxSupply: 10n ** 12n,
    });
    for (const id of [plain, shop, publicAccount("nobody")])
      expect(await client.getFaucet(accountIdToHex(id))).toBeUndefined();

    const fetch = tampering("getAccount", {
      answer({ details }) {
        for (const { content } of details?.storageDetails?.header?.slots ?? []) must(content.value).encoded[16] ^= 1;
      },
    });
    const deceived = await synced([], { fetch });
    expect(await failureOf(deceived.getFaucet(EURO))).toMatch(/^invalid-answer/);
    expect(await failureOf(deceived.getReceipt(idOf(payment)))).toMatch(/^invalid-answer: .*faucet/);
  });

  test("making a private note's receipt shows the gateway none of its details, unless symbols are asked for", async () => {
    const { fetch, sent } = recording();
    const client = await synced([partialFile(secret)], { fetch });
    sent.length = 0;
    const receipt = await client.getReceipt(idOf(secret));
    const terms = { kind: "P2ID", target: SHOP, assets: [{ faucet: EURO, amount: "700" }] };
    expect(verifyProof(receipt, gateway.genesis)).toMatchObject({ note: { sender: BUYER }, payment: terms });
    expect(toHex(receipt)).not.toContain(serialOf(secret));
    const asked = () =>
      sent.flatMap(
        ({ url, init }) => requestOf("getAccount", url, init)?.accountId?.version.value?.prefix?.value ?? [],
      );
    expect(sent.map(({ name }) => name.split("/")[0]).filter((name) => name !== "GetAccount")).toEqual([
      "proof",
      "SyncChainMmr",
    ]);
    expect(asked()).not.toContain(euro.prefix);

    const named = verifyProof(await client.getReceipt(idOf(secret), { symbols: true }), gateway.genesis);
    expect(named).toMatchObject({ payment: { ...terms, tokens: { [EURO]: { symbol: "EUR" } } } });
    expect(asked()).toContain(euro.prefix);
    expect(await failureOf(client.getReceipt(idOf(attached)))).toMatch(/^not-found/);
  });

  test("a private account's history names the notes that are public or held", async () => {
    const client = await synced([partialFile(secret)]);
    expect(await client.getHistory(SHOP)).toMatchObject({
      from: 0,
      to: chain.tip.blockNum,
      complete: true,
      transactions: [
        {
          id: idOf(spending.transactions[0]),
          blockNum: spending.blockNum,
          consumed: [payment, secret].map((note) => ({ id: idOf(note), note: { sender: BUYER } })),
        },
        { id: idOf(idle.transactions[0]), consumed: [{ nullifier: wordToHex(attached.nullifier), id: undefined }] },
      ],
    });
    const { transactions } = await client.getHistory(BUYER, { from: 3 });
    const amounts = transactions.map(({ created }) => created.map(({ note }) => note?.details?.assets[0].amount));
    expect(amounts).toEqual([[1250n, 700n, undefined]]);
  });

  test("a server cannot hide a transaction from a complete history, or add to any", async () => {
    const hiding = tampering("syncTransactions", { answer: ({ transactions }) => transactions.pop() });
    const outline = async (options: Partial<ClientOptions>, quick?: boolean) => {
      const { complete, transactions } = await (await synced([], options)).getHistory(SHOP, { quick });
      return [
        complete,
        ...transactions.map(({ blockNum, consumed }) => [blockNum, consumed.filter(({ id }) => id).length]),
      ];
    };
    expect(await outline({ fetch: hiding })).toEqual([true, [4, 1], [5, 0]]);
    expect(await outline({ fetch: hiding }, true)).toEqual([false, [4, 1]]);
    expect(await outline({ fetch: withoutDownloads })).toEqual([false, [4, 1], [5, 0]]);

    const inventing = tampering("syncTransactions", {
      answer({ transactions }, { blockRange }) {
        if (blockRange?.blockFrom !== 0) return;
        transactions.push({ ...transactions[0], blockNum: 6 });
        must(transactions[0].consumedNoteRefs[0].noteId?.id).encoded = chain.blocks[2].notes[0].id;
      },
    });
    expect(await outline({ fetch: inventing }, true)).toEqual([false, [4, 0], [5, 0]]);
  });

  test("the commands say whom each note is for, and a token's name stays text", async () => {
    const common = ["--rpc", gateway.url, "--genesis", gateway.genesis, "--max-age", "off"];
    const file = join(temporaryFolder(), "note.mno");
    writeFileSync(file, partialFile(secret));
    const [notes, scanned, shown, json] = await Promise.all(
      [
        ["sync", "--account", SHOP],
        ["sync", "--note", file, "--scan", "--reveal", "notes,accounts"],
        ["account", COPY],
        ["account", COPY, "--json"],
      ].map(async (args) => (await ridgeline([...args, ...common])).stdout),
    );
    const paragraphs = notes.split(/^Note /m).slice(1);
    expect(paragraphs[0]).toContain(`P2ID, to ${accountIdToHex(other)}\n  NOT for this account\n`);
    expect(paragraphs[1]).toContain(`carries 12.50 EUR (faucet ${COPY})\n  P2ID, to ${SHOP}\n  for this account\n`);
    expect(paragraphs[3]).toContain(`${BUYER} can take it back from block 9000 on`);
    expect(paragraphs[4]).toContain("locked until block 9000\n  for this account, but still locked\n");
    expect(paragraphs[5]).toContain("not a standard note");
    expect(scanned).toContain(`carries 700 base units (faucet ${EURO})`);
    expect(shown).toContain('faucet of "\ufffd[2J\ufffdH\ufffd<b>\ufffd", with 2 decimals');
    expect(json).toMatch(/^[ -~]+\n$/);
    expect(JSON.parse(json).faucet.name).toBe(HOSTILE_NAME);
  });
});
