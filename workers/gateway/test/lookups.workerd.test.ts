// The look-up routes on a forged chain. What they should say comes from what the forge was told to make.
import * as v from "valibot";
import { beforeAll, describe, expect, it } from "vitest";
import { Forge, faucet, fungible, nonFungible, p2id, p2ide, privateAccount, publicAccount, toWord } from "#forge";
import { Account, Block, Failure, Note, PaymentPage, Transaction, TransactionPage } from "#gateway/lookups";
import { wordToHex } from "#merkle/bytes";
import { accountIdToHex } from "#protocol/account";
import { verifyProof } from "#protocol/downloads";
import { CHECKPOINT_KEY, encodeCheckpoint } from "#store/format";
import { staleIsolates } from "#test/faults/stale-isolate.ts";
import { present } from "#test/faults/story.ts";
import standards from "#test/fixtures/standards.json" with { type: "json" };
import { bindings, follow, Isolate, publishedCheckpoint, resetStorage } from "#test/support/workerd/rig.ts";

const [mint, shop, payer, hoarder] = ["mint", "shop", "payer", "hoarder"].map(publicAccount);
const [hidden, newcomer] = ["hidden", "newcomer"].map(privateAccount);
const [MINT, SHOP, PAYER, HOARDER, HIDDEN, NEWCOMER] = [mint, shop, payer, hoarder, hidden, newcomer].map(
  accountIdToHex,
);
const TOKENS = { [MINT]: { symbol: "TOK", decimals: 2, name: "<b>A token</b>" } };
const LARGEST = 2n ** 63n - 2n ** 31n;

const chain = new Forge({
  accounts: [
    faucet(mint, "TOK", 2, "<b>A token</b>"),
    { account: shop, vault: [fungible(mint, LARGEST), fungible(hidden, 1)] },
    { account: hoarder, vault: Array.from({ length: 1001 }, (_, i) => nonFungible(mint, i + 1)) },
  ],
});
const pay = (amount: number, more = {}) => chain.note(payer, { ...p2id(shop, fungible(mint, amount)), ...more });
const spent = pay(1);
const oddTag = pay(2, { tag: 7 });
const large = pay(3, { scriptRoot: undefined, scriptPadding: 9000 });
const secret = pay(4, { public: false });
const erased = pay(5);
const twice = pay(6);
const recalled = chain.note(payer, p2ide(shop, payer, [9, 3], nonFungible(mint, 5000)));
const welcome = chain.note(payer, p2id(newcomer, fungible(mint, 8)));
const first = chain.block({
  transactions: [
    { account: payer, notes: [spent, oddTag, large, secret, erased, twice, recalled, welcome] },
    { account: hidden, consume: [erased] },
  ],
});
chain.empty(300);
const second = chain.block({
  transactions: [
    { account: shop, consume: [spent, secret] },
    { account: payer, consume: [{ unauthenticated: recalled }], notes: [twice, oddTag] },
    { account: hidden, consume: [oddTag] },
  ],
});
// A copy of `oddTag` is erased there, which leaves the first unspent. Here one account runs many transactions in a block.
const busy = chain.block({
  transactions: Array.from({ length: 30 }, (_, i) => ({ account: payer, notes: [pay(100 + i)], unchanged: i === 9 })),
  reversed: true,
});
for (let i = 0; i < 7; i++) chain.block({ transactions: [{ account: payer }, { account: payer }] });
const TIP = chain.tip.blockNum;
const hex = ({ id }: { id: Uint8Array }) => wordToHex(id);
const NOWHERE = wordToHex(toWord(12345));

let gateway: Isolate;
beforeAll(async () => {
  await resetStorage();
  await follow(chain.blocks);
  gateway = new Isolate();
});

/** The answer must have the status, and no field that the schema lacks. */
async function get<Schema extends v.GenericSchema>(schema: Schema, path: string, status = 200, from = gateway) {
  const response = await from.fetch(`/v1/${path}`);
  const body = await response.json();
  expect(response.status, `${path}: ${JSON.stringify(body).slice(0, 200)}`).toBe(status);
  expect(response.headers.get("access-control-allow-origin")).toBe("*");
  expect(v.parse(schema, body)).toEqual(body);
  return body as v.InferOutput<Schema>;
}

const verified = async (path: string | undefined) =>
  verifyProof(await (await gateway.fetch(present(path))).bytes(), wordToHex(chain.genesis));

it("gives every kind of block, with a proof unless it is the tip", async () => {
  for (const block of [chain.blocks[0], first, chain.blocks[256], second, busy, chain.tip]) {
    const { blockNum } = block;
    const answer = await get(Block, `blocks/${blockNum}`);
    expect(answer).toMatchObject({
      blockNum,
      commitment: wordToHex(block.commitment),
      time: block.header.timestamp,
      transactions: block.transactions.map((each) => ({ id: hex(each), account: accountIdToHex(each.account) })),
      notes: block.notes.map((note) => ({
        id: hex(note),
        sender: PAYER,
        tag: note.tag,
        isPublic: note.id !== secret.id,
      })),
    });
    if (blockNum === TIP) expect(answer.proof).toBeUndefined();
    else expect(await verified(answer.proof)).toMatchObject({ blocks: [{ blockNum, commitment: answer.commitment }] });
  }
  expect((await get(Failure, `blocks/${TIP + 1}`, 404)).message).toContain(`which is ${TIP}`);
});

it("finds a transaction by its ID, and names the notes that the chain shows", async () => {
  const [paying] = first.transactions;
  const answer = await get(Transaction, `transactions/${hex(paying)}`);
  expect(answer).toMatchObject({ blockNum: 1, time: first.header.timestamp, account: PAYER, consumed: [] });
  expect([answer.initial, answer.final]).toEqual([paying.initial, paying.final].map(wordToHex));
  expect(answer.created.map(({ id }) => id)).toEqual(paying.notes.map(hex));
  expect(answer.created.filter(({ isErased }) => isErased).map(({ id }) => id)).toEqual([hex(erased)]);
  expect(await verified(answer.proof)).toMatchObject({ blocks: [{ blockNum: 1 }] });

  expect((await get(Transaction, `transactions/${hex(second.transactions[0])}`)).consumed).toEqual([
    { nullifier: wordToHex(spent.nullifier), id: hex(spent) },
    { nullifier: wordToHex(secret.nullifier) },
  ]);
});

describe("a note", () => {
  const origin = { blockNum: 1, time: first.header.timestamp, sender: PAYER, transaction: hex(first.transactions[0]) };
  const consumedBy = (by: string, i: number) => ({
    blockNum: second.blockNum,
    by,
    transaction: hex(second.transactions[i]),
  });

  it("that is public has its assets, terms and spend, and a receipt", async () => {
    const answer = await get(Note, `notes/${hex(spent)}`);
    expect(answer).toEqual({
      ...origin,
      id: hex(spent),
      tag: spent.tag,
      isPublic: true,
      assets: [{ faucet: MINT, amount: "1" }],
      scriptRoot: standards.scriptRoots.P2ID,
      terms: { kind: "P2ID", target: SHOP },
      consumed: consumedBy(SHOP, 0),
      tokens: TOKENS,
      proof: expect.any(String),
    });
    expect(await verified(answer.proof)).toMatchObject({ kind: "note", note: { id: hex(spent) } });
  });

  it("that was taken back names its sender as the consumer", async () => {
    const [id, value] = nonFungible(mint, 5000).map(wordToHex);
    expect(await get(Note, `notes/${hex(recalled)}`)).toMatchObject({
      assets: [{ faucet: MINT, id, value }],
      terms: { kind: "P2IDE", target: SHOP, reclaimer: PAYER, reclaimHeight: 9, timelockHeight: 3 },
      consumed: consumedBy(PAYER, 1),
    });
  });

  it("that is private shows nothing of its details or its spend", async () => {
    const expected = { ...origin, id: hex(secret), tag: secret.tag, isPublic: false, tokens: {} };
    expect(await get(Note, `notes/${hex(secret)}`)).toEqual({ ...expected, proof: expect.any(String) });
  });

  it("that is erased is found, without a proof", async () => {
    const consumed = { blockNum: 1, by: HIDDEN, transaction: hex(first.transactions[1]) };
    const expected = { ...origin, id: hex(erased), tag: erased.tag, isPublic: true, isErased: true, tokens: {} };
    expect(await get(Note, `notes/${hex(erased)}`)).toEqual({ ...expected, consumed });
  });

  it.each([
    ["large and of no standard", large, "unknown"],
    ["created twice", twice, "P2ID"],
    ["copied, with the copy erased", oddTag, "P2ID"],
  ])("that is %s is unspent since its first block", async (_, note, kind) => {
    const answer = await get(Note, `notes/${hex(note)}`);
    expect(answer).toMatchObject({ ...origin, terms: { kind }, unspentIn: { from: 1, to: TIP } });
    expect(answer.consumed).toBeUndefined();
  });
});

it("gives a public account's balances, a faucet's token, and a private account's commitment alone", async () => {
  const commitmentOf = (id: typeof shop) => wordToHex(present(chain.account(id, TIP)).commitment);
  const answer = await get(Account, `accounts/${SHOP}`);
  expect(answer).toMatchObject({ id: SHOP, blockNum: TIP, commitment: commitmentOf(shop), details: { nonce: "2" } });
  expect(answer.tokens).toEqual(TOKENS);
  expect(Object.fromEntries(present(answer.details?.assets).map(({ faucet, amount }) => [faucet, amount]))).toEqual({
    [MINT]: "9223372034707292160",
    [HIDDEN]: "1",
  });
  expect((await get(Account, `accounts/${MINT}`)).faucet).toEqual({
    ...TOKENS[MINT],
    supply: "0",
    maxSupply: "1000000000000",
  });
  expect((await get(Account, `accounts/${HOARDER}`)).details).toEqual({ nonce: "1", assetCount: 1001 });
  expect(await get(Account, `accounts/${HIDDEN}`)).toEqual({
    id: HIDDEN,
    blockNum: TIP,
    commitment: commitmentOf(hidden),
    isPublic: false,
    tokens: {},
  });
});

async function pagesOf<Page extends { next?: string }>(schema: v.GenericSchema<unknown, Page>, path: string) {
  const pages = [await get(schema, path)];
  for (let next = pages[0].next; next; next = pages[pages.length - 1].next) {
    pages.push(await get(schema, `${path}&cursor=${next}`));
  }
  return pages;
}

it.each([1, 3, 25])("lists an account's transactions and payments, newest first, %i to a page", async (limit) => {
  const ran = chain.blocks.flatMap((block) => (block === busy ? block.transactions.toReversed() : block.transactions));
  const pages = await pagesOf(TransactionPage, `accounts/${PAYER}/transactions?limit=${limit}`);
  const listed = pages.flatMap(({ transactions }) => transactions.map(({ id }) => id));
  expect(listed).toEqual(
    ran
      .filter(({ account }) => account === payer)
      .map(hex)
      .reverse(),
  );
  for (const { transactions } of pages) {
    const blocks = new Set(transactions.map(({ blockNum }) => blockNum));
    expect(transactions.length <= limit || blocks.size === 1).toBe(true);
  }

  const payments = await pagesOf(PaymentPage, `accounts/${SHOP}/payments?limit=${limit}`);
  const all = payments.flatMap((page) => page.payments);
  expect(all.map(({ id }) => id)).toEqual([spent, oddTag, twice, recalled, ...busy.notes].map(hex).reverse());
  expect(Math.max(...payments.map((page) => page.payments.length))).toBe(limit);
  expect(payments[0].tokens).toEqual(TOKENS);
  for (const payment of all.slice(-6)) expect(await get(Note, `notes/${payment.id}`)).toMatchObject(payment);
});

it("lists the payments of an account that is not on chain yet, and its 404 says where", async () => {
  expect((await get(Failure, `accounts/${NEWCOMER}`, 404)).message).toContain(`/v1/accounts/${NEWCOMER}/payments`);
  expect((await get(PaymentPage, `accounts/${NEWCOMER}/payments`)).payments).toMatchObject([{ id: hex(welcome) }]);
  expect(await get(TransactionPage, `accounts/${NEWCOMER}/transactions`)).toEqual({ transactions: [] });
});

it("takes IDs and addresses as people paste them", async () => {
  const id = hex(spent);
  for (const pasted of [id.toUpperCase(), id.slice(2), ` ${id}\n`, `\u200b${id.slice(0, 30)}\n${id.slice(30)}`]) {
    expect((await get(Note, `notes/${encodeURIComponent(pasted)}`)).id).toBe(id);
  }
  const { id: account, addresses } = standards.faucet;
  for (const pasted of [...Object.values(addresses), addresses.plain.toUpperCase(), `miden:${addresses.plain}`]) {
    expect((await get(Failure, `accounts/${pasted}`, 404)).message).toContain(`has account ${account}`);
  }
  expect((await get(Failure, `accounts/${addresses.plain.slice(0, -1)}q`, 404)).message).toContain("checksum");
});

it("names the right route for an ID of any other kind", async () => {
  const routes = [
    "blocks/1",
    `transactions/${hex(first.transactions[0])}`,
    `notes/${hex(spent)}`,
    `notes/${hex(erased)}`,
    `accounts/${SHOP}`,
  ];
  for (const route of routes) {
    const [kind, id] = route.split("/");
    for (const wrong of ["blocks", "transactions", "notes", "accounts"].filter((each) => each !== kind)) {
      const answer = await get(Failure, `${wrong}/${id}`, 404);
      expect(answer).toEqual({ code: "not_found", route: `/v1/${route}`, message: expect.stringContaining(route) });
    }
  }
  for (const kind of ["transaction", "note"]) {
    const { message, route } = await get(Failure, `${kind}s/${NOWHERE}`, 404);
    expect([message, route]).toEqual([
      expect.stringContaining(`no block up to ${TIP} has ${kind} ${NOWHERE}`),
      undefined,
    ]);
  }
});

it.each([
  ["blocks/-1", "a block's number"],
  ["notes/0x1234", "64 hex digits"],
  ["accounts/alice", "or its address"],
  [`accounts/${"a".repeat(1025)}`, "at most 1024"],
  [`accounts/${SHOP}/payments?limit=26`, "from 1 to 25"],
  [`accounts/${SHOP}/payments?limit=0`, "from 1 to 25"],
  [`accounts/${SHOP}/payments?limit=1&limit=2`, "once"],
  [`accounts/${SHOP}/transactions?cursor=x`, "`next`"],
])("refuses a malformed request, and says why (%#)", async (path, cause) => {
  expect(await get(Failure, path, 400)).toEqual({ code: "invalid_argument", message: expect.stringContaining(cause) });
});

it("is behind the tokens, and takes only GET", async () => {
  const guarded = new Isolate({ ACCESS_TOKENS: "secret" });
  for (const path of ["openapi.json", "blocks/1", `accounts/${SHOP}/payments`]) {
    await get(Failure, path, 401, guarded);
    const { status, headers } = await guarded.fetch(`/v1/${path}`, { headers: { authorization: "Bearer secret" } });
    expect([status, headers.get("cache-control")]).toEqual([200, "no-store"]);
  }
  const { status, headers } = await gateway.fetch("/v1/blocks/1", { method: "POST" });
  expect([status, headers.get("allow")]).toEqual([405, "GET, HEAD, OPTIONS"]);
});

it("answers 503 wherever an index that is being filled could hide something", async () => {
  const checkpoint = present(await publishedCheckpoint());
  const layout = present(checkpoint.layout);
  const entries = Object.entries(present(layout.indexes)).map(([name, entry]) => [name, { ...entry, from: 2 }]);
  const unfilled = { ...checkpoint, layout: { ...layout, indexes: Object.fromEntries(entries) } };
  await bindings.BUCKET.put(CHECKPOINT_KEY, encodeCheckpoint(unfilled));
  try {
    const early = new Isolate();
    for (const path of [
      `transactions/${NOWHERE}`,
      `notes/${NOWHERE}`,
      `notes/${hex(twice)}`,
      `accounts/${NEWCOMER}/payments`,
    ]) {
      expect((await get(Failure, path, 503, early)).message).toMatch(/is still being filled, .* from 2 on/);
    }
    await get(Transaction, `transactions/${hex(second.transactions[0])}`, 200, early);
    await get(Note, `notes/${hex(busy.notes[0])}`, 200, early);
    await get(Note, `notes/${hex(secret)}`, 200, early);
    await get(PaymentPage, `accounts/${SHOP}/payments`, 200, early);
    expect((await get(Failure, `transactions/${hex(spent)}`, 404, early)).route).toBe(`/v1/notes/${hex(spent)}`);
  } finally {
    await bindings.BUCKET.put(CHECKPOINT_KEY, encodeCheckpoint(checkpoint));
  }
});

it("omits nothing of a block that was announced after the isolate last read the checkpoint", async () => {
  const paths = (block: typeof first) => [
    `blocks/${block.blockNum}`,
    `transactions/${hex(block.transactions[0])}`,
    `notes/${hex(twice)}`,
    `accounts/${SHOP}`,
    `accounts/${SHOP}/transactions`,
    `accounts/${SHOP}/payments`,
  ];
  const stale = await staleIsolates();
  const late = chain.block({
    transactions: [{ account: shop, consume: [twice], notes: [p2id(shop, fungible(mint, 9))] }],
  });
  await follow(chain.blocks);
  for (const path of paths(late)) {
    expect(await (await stale().fetch(`/v1/${path}`)).text(), path).toContain(`"blockNum":${late.blockNum}`);
  }
});
