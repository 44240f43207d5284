// The test chain, with Miden's own client as its wallet and the real node as the judge of its blocks.
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { afterAll, beforeAll, expect, it } from "vitest";
import { Client } from "#client";
import { startChain, type TestChain } from "#local/testing";
import { Cleanup } from "#system";
import { readChain } from "../support/chains.ts";
import { must } from "../support/client.ts";
import { conform } from "./conform.ts";
import { capture } from "./devnet.ts";
import { temporaryFolder } from "./programs.ts";
import { startRefnode } from "./refnode.ts";
import { Wallet } from "./wallet.ts";

const cleanup = new Cleanup();
let chain: TestChain;
let folder: string;
let token: string;
let shop: string;

beforeAll(async () => {
  chain = cleanup.add(await startChain());
  folder = cleanup.add(await temporaryFolder()).path;
  token = await chain.createToken({ symbol: "EUR", decimals: 0 });
  shop = await chain.createAccount();
});
afterAll(() => cleanup.close());

it.each(["public", "private"])(
  "Miden's client consumes payments into a new %s wallet, and pays part on",
  async (type) => {
    const wallet = await Wallet.open(join(folder, type), chain.grpcUrl);
    const id = capture(await wallet.run("new-wallet", "--account-type", type), /(0x[0-9a-f]{30})/);
    const payment = { to: id, faucet: token };
    const [, hidden] = await chain.pay([
      { ...payment, amount: 1000n },
      { ...payment, amount: 250n, private: true, reclaimAt: 201_600, timelock: chain.tip + 1 },
    ]);
    await writeFile(join(folder, "hidden.mno"), hidden.file);
    await wallet.run("import", join(folder, "hidden.mno"));
    await wallet.transact("consume-notes", "--account", id);
    expect(await wallet.balance(id, token)).toBe(1250);

    const asset = ["--asset", `300::${token}`, "--note-type", "public"];
    const { note } = await wallet.transact("transfer", "--sender", id, "--target", shop, ...asset);
    expect(await wallet.balance(id, token)).toBe(950);

    const client = new Client({ url: chain.url, genesis: chain.genesis });
    await client.sync();
    const before = await client.getBalance(shop, token);
    await chain.consume(must(note), shop);
    await client.sync();
    expect(await client.getBalance(shop, token)).toBe(before + 300n);
    if (type === "public") expect(await client.getBalance(id, token)).toBe(950n);
  },
);

it("the node accepts a saved chain with every kind of payment, and answers on it as the gateway does", async () => {
  const buyer = await chain.createAccount({ private: true });
  const soon = chain.tip + 3;
  const terms = [{}, { reclaimAt: soon }, { timelock: soon }, { reclaimAt: soon, timelock: soon }];
  const notes = await chain.pay(
    [false, true].flatMap((hidden) =>
      terms.map((each) => ({ to: shop, from: buyer, faucet: token, amount: 7n, private: hidden, ...each })),
    ),
  );
  await chain.changeValidators(3);
  await chain.mine(3);
  for (const [i, { id }] of notes.slice(1).entries()) await chain.consume(id, i % 4 === 0 ? buyer : shop);
  await chain.pay({ to: buyer, from: shop, faucet: token, amount: 1n });
  await chain.pay({ to: shop, faucet: token, amount: 2n, also: [{ faucet: chain.faucet, amount: 3n }] });

  const { passed, differences } = await conformToNode();
  console.log(`the test chain at ${chain.tip}: ${passed} passed, ${differences.length} failed`);
  expect(differences.join("\n")).toBe("");
  expect(passed).toBeGreaterThan(200);
});

it("known quirks: the node accepts copies of a note, and gives every transaction the proof of the latest", async () => {
  const notes = await chain.pay([false, true].map((hidden) => ({ to: shop, amount: 1n, private: hidden })));
  await chain.consume(notes[0].id, shop);
  for (const { id } of notes) await chain.copy(id);

  const { differences } = await conformToNode();
  const isQuirk = (text: string) => /^SyncTransactions .*\n.*output_note_proofs\.\d+\.block_num/.test(text);
  expect([differences.some(isQuirk), differences.filter((text) => !isQuirk(text))]).toEqual([true, []]);
});

async function conformToNode() {
  await chain.save(join(folder, "saved.chain"));
  const blocks = readChain(join(folder, "saved.chain"));
  const node = cleanup.add(await startRefnode(blocks));
  return conform({ chain: blocks, nodeUrl: node.url, gatewayUrl: chain.url });
}
