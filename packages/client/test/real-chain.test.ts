// Against what Miden's own client reported of a chain that real wallets made.
import { copyFileSync } from "node:fs";
import { join } from "node:path";
import { fromBinary, toBinary } from "@bufbuild/protobuf";
import { Miniflare } from "miniflare";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { startGateway, type TestGateway } from "#local/testing";
import { hashWords, merge, PartialMmr, sparsePathRoot, wordToHex } from "#merkle";
import { headerCommitments } from "#protocol/block";
import {
  BlockHeaderSchema,
  NoteInclusionProofSchema,
  NoteSchema,
  NoteScriptSchema,
  PartialBlockchainSchema,
  ProtocolConfigSchema,
  SignedBlockSchema,
} from "#protocol/messages";
import real from "#test/fixtures/real.json" with { type: "json" };
import { workerManifest } from "#test/support/bundle.ts";
import { REAL_CHAIN, readChain } from "#test/support/chains.ts";
import { clientOf, failureOf, must, recording, withoutBases } from "#test/support/client.ts";
import { temporaryFolder } from "#test/support/command.ts";
import { type Asset, type Client, fileStore, type Note, type Store } from "../src/index.ts";

const { accounts, faucets, counter } = real;
const accountNamed = (name: string) => accounts[name as keyof typeof accounts];
const chain = readChain(REAL_CHAIN);
const blockAt = (blockNum: number) => fromBinary(SignedBlockSchema, chain[blockNum].block);
const privateNote = must(real.notes.find(({ type }) => type === "private"));
const byId = <T extends { id: string }>(list: T[]) => Object.fromEntries(list.map((each) => [each.id, each]));
const amounts = (assets: Asset[]) =>
  Object.fromEntries(assets.map(({ faucet, amount }) => [faucet === faucets.FEE ? "FEE" : "TOK", Number(amount)]));

let gateway: TestGateway;
let client: Client;

beforeAll(async () => {
  gateway = await startGateway();
  client = clientOf(gateway);
  await client.track({
    accounts: Object.values(accounts).map(({ id }) => id),
    // Its owner would know the details. The chain shows only the nullifier, the one of the block that spent it.
    notes: [
      {
        ...privateNote,
        nullifier: must(blockAt(must(privateNote.spentIn ?? undefined)).body).createdNullifiers[0].encoded,
      },
    ],
    transactions: real.transactions.map(({ id, account }) => ({
      id,
      account: accountNamed(account).id,
      expiresAt: 1000,
    })),
  });
  await client.sync();
});
afterAll(() => gateway?.close());

test("the notes and their spends", async () => {
  const seen = (await client.snapshot()).notes.map(({ details, ...note }: Note) => ({
    ...note,
    assets: details && amounts(details.assets),
  }));
  const expected = real.notes.map(({ id, type, sender, tag, assets, block, spentIn }) => ({
    id,
    tag,
    blockNum: block,
    sender: accountNamed(sender).id,
    isPublic: type === "public",
    verified: type === "public" ? "details" : "metadata",
    assets: type === "public" ? assets : undefined,
    nullifier: expect.any(String),
    consumedIn: spentIn ?? undefined,
    spendBasis: spentIn ? "proven" : "reported",
    unspentIn: spentIn ? undefined : { from: 0, to: real.tip },
  }));
  expect(byId(seen)).toEqual(byId(expected));
});

test.each([false, true])(
  "an address that asks for a 20-bit tag finds its standard payments (scan: %s)",
  async (scan) => {
    const carol = clientOf(gateway, { scan });
    await carol.track({ accounts: ["mtst1ap2c303nxcj2ty26cj2r0syq8s64gyus_qpgqqwcfx0p"] });
    const paid = real.notes.filter(({ target }) => target === "carol").map(({ id }) => ({ id }));
    expect((await carol.sync()).notes.received).toMatchObject(paid);
    expect((await carol.snapshot()).tags).toMatchObject([{ tag: accounts.carol.tag }, { tag: 0x5588b000 }]);
  },
);

test("the transactions", async () => {
  const expected = real.transactions.map(({ id, block }) => ({ id, status: "committed", blockNum: block }));
  expect(byId((await client.snapshot()).transactions)).toMatchObject(byId(expected));
});

test.each(Object.entries(accounts))("the account %s", async (_, { id, type, commitment, nonce, balances }) => {
  const account = must(await client.getAccount(id));
  expect(byId((await client.snapshot()).accounts)[id].onChain).toEqual(account);
  expect(account.commitment).toBe(commitment);
  if (type === "private") {
    expect(account.details).toBeUndefined();
    expect(await failureOf(client.getBalance(id, faucets.FEE))).toMatch(/^invalid-argument: .* is private/);
    return;
  }
  expect(account.details?.nonce).toBe(BigInt(nonce));
  expect(amounts(must(account.details).assets)).toEqual(balances);
  const [FEE, TOK] = [await client.getBalance(id, faucets.FEE), await client.getBalance(id, faucets.TOK)].map(Number);
  expect({ FEE, TOK }).toEqual({ FEE: 0, TOK: 0, ...balances });
});

test("the counter, and what is absent around it", async () => {
  const { account, slot, key, value } = counter;
  const nobody = account.replace("5ead", "5eae");
  expect(await client.getMapEntry(account, slot, key)).toBe(value);
  expect((await client.getAccount(account))?.details?.slots[slot].entries).toEqual({ [key]: value });
  expect(await client.getMapEntry(account, slot, value)).toBeUndefined();
  expect(await failureOf(client.getMapEntry(account, "no::such", key))).toMatch(
    /^not-found: .*no storage map named no::such/,
  );
  expect(await failureOf(client.getMapEntry(account, "counts", key))).toMatch(/^invalid-argument: slot: /);
  expect(await failureOf(client.getMapEntry(nobody, slot, key))).toMatch(/^not-found: .*does not exist at block 315/);
  expect(await client.getAccount(nobody)).toBeUndefined();
  // The same prefix with another suffix gets the counter's own witness.
  expect(await client.getAccount(account.replace(/d0$/, "d1"))).toBeUndefined();
});

test("a note and its script, by a client that does not track them", async () => {
  const stranger = clientOf(gateway);
  await stranger.sync();
  const held = byId(withoutBases((await client.snapshot()).notes));
  const note = must(await stranger.getNote(real.notes[0].id));
  expect(note).toEqual(held[note.id]);
  expect(await stranger.getNote(privateNote.id)).toEqual({
    ...held[privateNote.id],
    nullifier: undefined,
    consumedIn: undefined,
  });
  expect(await stranger.getNote(counter.key)).toBeUndefined();

  const { scriptRoot, encoded } = must(note.details);
  const script = must(fromBinary(NoteSchema, encoded).noteDetails?.recipient?.script);
  expect(await stranger.getNoteScript(scriptRoot)).toEqual(toBinary(NoteScriptSchema, script));
  expect(await stranger.getNoteScript(counter.key)).toBeUndefined();
});

test("a transaction's inputs pass the checks that the kernel makes, and tracked notes need no request", async () => {
  const wanted = real.notes.filter(({ target, spentIn }) => target === "bob" && spentIn === null).reverse();
  const ids = wanted.map(({ id }) => id);
  const inputs = await client.getTransactionInputs(ids);
  const header = fromBinary(BlockHeaderSchema, inputs.header);
  expect(header).toEqual(blockAt(real.tip).header);
  expect(inputs.protocolConfig).toEqual(chain[real.tip].config);
  const kernel = must(fromBinary(ProtocolConfigSchema, inputs.protocolConfig).txKernel);
  const procedures = hashWords(kernel.kernelProcs.map(({ encoded }) => encoded));
  expect(inputs.kernelCommitment).toBe(wordToHex(merge(must(kernel.mainProc).encoded, procedures)));

  const { mmr, blockHeaders } = fromBinary(PartialBlockchainSchema, inputs.partialBlockchain);
  const { forest, peaks, trackedLeaves } = must(mmr);
  const rebuilt = PartialMmr.fromPeaks(
    Number(forest),
    peaks.map(({ encoded }) => encoded),
  );
  expect(rebuilt.commitment()).toEqual(header.chainCommitment?.encoded);
  for (const { position, leaf, path } of trackedLeaves)
    rebuilt.track(
      Number(position),
      must(leaf).encoded,
      path.map(({ encoded }) => encoded),
    );
  expect(blockHeaders).toEqual([99, 105].map((blockNum) => blockAt(blockNum).header));
  expect(rebuilt.tracked().map((leaf) => rebuilt.get(leaf))).toEqual(
    blockHeaders.map((each) => headerCommitments(each).commitment),
  );

  expect(inputs.notes.map(({ id }) => id)).toEqual(ids);
  for (const [i, { note, proof }] of inputs.notes.entries()) {
    const block = blockAt(wanted[i].block);
    const outputs = must(block.body).outputNoteBatches.flatMap(({ notes }) =>
      notes.map((each) => each.note?.note.value),
    );
    expect(outputs).toContainEqual(expect.objectContaining({ note: fromBinary(NoteSchema, note) }));
    const { noteId, noteIndexInBlock, inclusionPath } = fromBinary(NoteInclusionProofSchema, proof);
    const path = { ...must(inclusionPath), siblings: must(inclusionPath).siblings.map(({ encoded }) => encoded) };
    expect(sparsePathRoot(path, BigInt(noteIndexInBlock), must(noteId?.id).encoded)).toEqual(
      block.header?.noteRoot?.encoded,
    );
  }

  for (const scan of [false, true]) {
    const { fetch, sent } = recording();
    const other = clientOf(gateway, { scan, fetch });
    await other.track({ accounts: [accounts.bob.id] });
    await other.sync();
    sent.length = 0;
    expect(await other.getTransactionInputs(ids)).toEqual(inputs);
    expect(sent.length > 0).toBe(scan);
    expect(await failureOf(other.getTransactionInputs([privateNote.id]))).toMatch(/^not-found: .* is private/);
  }
  expect(await failureOf(client.getTransactionInputs([real.notes[1].id]))).toMatch(
    /^invalid-argument: .*spent in block 64/,
  );
});

function copyOfStore(fixture: string): Store {
  const path = join(temporaryFolder(), "store.json");
  copyFileSync(new URL(`../../../test/fixtures/${fixture}`, import.meta.url), path);
  return fileStore(path);
}

test("a store file of format 1, left at block 50, opens and resumes", async () => {
  const resumed = clientOf(gateway, { store: copyOfStore("formats/v1/client-store.json") });
  const ofCarol = real.notes.filter(({ target }) => target === "carol");
  const [expected, pending] = [real.notes[9], real.transactions[4]];
  expect(await resumed.snapshot()).toMatchObject({
    checkpoint: { blockNum: 50 },
    notes: [
      { id: ofCarol[0].id, details: { assets: [{ amount: 1000n }] } },
      { id: privateNote.id },
      { id: ofCarol[1].id },
    ],
    expectedNotes: [{ id: expected.id }],
    accounts: [{ id: accounts.bob.id, locked: false }, { id: accounts.carol.id }],
    transactions: [{ id: pending.id, status: "pending" }],
  });
  expect(await failureOf(resumed.getAccount(accounts.bob.id))).toMatch(/^not-synced: /);

  const { notes, transactions } = await resumed.sync();
  expect(notes.committed).toMatchObject([{ id: expected.id, blockNum: expected.block }]);
  expect(notes.consumed).toMatchObject([...ofCarol, expected].map(({ id, spentIn }) => ({ id, consumedIn: spentIn })));
  expect(transactions.committed).toMatchObject([{ id: pending.id, blockNum: pending.block }]);
});

// The first release wrote this store at block 100, behind a proxy that withheld bob's note of block 19 and invented a
// spend of his note of block 99. It tracked carol by an address with a 20-bit tag, and gave up on her transaction.
test.each([false, true])("what a store of format 1 wrongly concluded is put right (scan: %s)", async (scan) => {
  const store = copyOfStore("misled-client-store.json");
  const [framed, late] = [real.notes[12], real.transactions[4]];
  expect(await clientOf(gateway, { store }).snapshot()).toMatchObject({
    notes: [{ id: framed.id, consumedIn: 100, spendBasis: "reported" }],
    transactions: [{ id: late.id, reason: "expired", basis: "reported" }],
  });
  await clientOf(gateway, { store, scan, reveal: ["notes"] }).sync();

  const { notes, transactions } = await clientOf(gateway, { store }).snapshot();
  const due = real.notes.filter(
    ({ id, target }) => ["bob", "carol"].includes(target) && (scan || id !== privateNote.id),
  );
  expect(notes.map(({ id, consumedIn }) => [id, consumedIn ?? null])).toEqual(
    due.map(({ id, type, spentIn }) => [id, type === "public" ? spentIn : null]),
  );
  expect(transactions).toMatchObject([{ status: "committed", blockNum: late.block }]);
  expect((await clientOf(gateway, { store }).getTransactionInputs([framed.id])).notes).toHaveLength(1);
});

test("a store file of format 2, left at block 50 by a scan and a sync by tag, opens and resumes", async () => {
  const resumed = clientOf(gateway, { store: copyOfStore("formats/v2/client-store.json"), scan: true });
  const [early, late] = [real.transactions[2], real.transactions[4]];
  expect(await resumed.snapshot()).toMatchObject({
    checkpoint: { blockNum: 50 },
    notes: [
      { id: real.notes[1].id, spendBasis: "proven", unspentIn: { from: 12, to: 50 } },
      { id: privateNote.id },
      { id: real.notes[5].id, spendBasis: "reported" },
      { id: real.notes[6].id, details: { assets: [{ amount: 10_000n }] } },
    ],
    expectedNotes: [{ id: real.notes[9].id }],
    accounts: [{ id: accounts.bob.id, locked: true }, { id: accounts.carol.id }],
    transactions: [
      { id: early.id, blockNum: early.block },
      { id: late.id, reason: "expired" },
    ],
    unproven: ["notes", "spends"],
  });
  expect(await resumed.sync()).toMatchObject({
    notes: { committed: [{ id: real.notes[9].id }], consumed: [{ consumedIn: 64 }, { consumedIn: 64 }] },
    transactions: { committed: [{ id: late.id, blockNum: late.block }] },
    unproven: [],
  });
});

test("a store file of format 3, left at block 110, opens with the paths of its unspent notes, and resumes", async () => {
  const { fetch, sent } = recording();
  const resumed = clientOf(gateway, { store: copyOfStore("formats/v3/client-store.json"), fetch });
  const held = real.notes.filter(({ target }) => ["bob", "carol"].includes(target));
  expect(await resumed.snapshot()).toMatchObject({
    checkpoint: { blockNum: 110 },
    notes: held.map(({ id, block }) => ({ id, blockNum: block })),
    accounts: [{ id: accounts.bob.id }, { id: accounts.carol.id }],
  });
  expect((await resumed.getTransactionInputs([real.notes[12].id, real.notes[14].id])).notes).toHaveLength(2);
  expect(sent).toEqual([]);
  expect(await resumed.sync()).toMatchObject({ blockNum: real.tip, notes: { received: [] } });
});

test("inside workerd, by tag and by scan", async () => {
  const manifest = await workerManifest(new URL("worker.ts", import.meta.url));
  const config = { name: "wallet", compatibilityDate: "2026-12-01", manifest };
  const runtime = new Miniflare({ cf: false, port: 0, enableDevRegistry: false, workers: [{ config }] });
  onTestFinished(() => runtime.dispose());

  const { id, commitment } = accounts.carol;
  for (const scan of ["false", "true"]) {
    const query = new URLSearchParams({ url: gateway.url, genesis: real.genesis, account: id, scan });
    const response = await runtime.dispatchFetch(`http://localhost/?${query}`);
    const notes = real.notes.filter(({ target }) => target === "carol").map((note) => note.id);
    expect(await response.json()).toEqual({ blockNum: real.tip, notes, commitment });
  }
});
