// What is called a payment, and what a gateway can learn by lying about one.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { Forge, type ForgedNote, faucet, fungible, p2id, p2ide, privateAccount, publicAccount } from "#forge";
import type { TestGateway } from "#local/testing";
import { wordToHex } from "#merkle/bytes";
import { accountIdToHex } from "#protocol/account";
import { amountPaid } from "#standards";
import { clientOf, failureOf, must, startForged, tampering } from "../support/client.ts";
import { ridgeline, temporaryFolder } from "../support/command.ts";
import { fullFile } from "../support/forged-files.ts";

const [euro, dollar, trap] = ["euro", "dollar", "trap"].map(publicAccount);
const [shop, buyer] = ["shop", "buyer"].map(privateAccount);
const [EURO, SHOP] = [euro, shop].map(accountIdToHex);
const price = fungible(euro, 1250);
const chain = new Forge({ seed: 24, accounts: [faucet(euro, "EUR", 2), faucet(dollar, "USD", 2)] });
const [plain, trapped, taken, hidden, locked, empty, twice] = [
  p2id(shop, price),
  p2id(shop, price, fungible(trap, 1)),
  p2id(shop, price, fungible(trap, 1)),
  { ...p2id(shop, price), public: false },
  p2ide(shop, buyer, [0, 9000], price),
  p2id(shop),
  p2id(shop, price),
].map((spec) => chain.note(buyer, spec));
chain.block({ transactions: [{ account: buyer, notes: [twice] }] });
chain.block({ transactions: [{ account: shop, consume: [twice] }] });
chain.block({ transactions: [{ account: buyer, notes: [plain, trapped, taken, hidden, locked, empty, twice] }] });
chain.block({ transactions: [{ account: shop, consume: [taken] }] });

let gateway: TestGateway;
beforeAll(async () => {
  gateway = await startForged(chain);
});
afterAll(() => gateway?.close());

const idOf = ({ id }: ForgedNote) => wordToHex(id);

test("a note with a second asset pays only once it is consumed, and a copy of a spent note never", async () => {
  const client = clientOf(gateway);
  await client.track({ accounts: [SHOP], from: 3 });
  const { received } = (await client.sync()).notes;
  const paid = (note: ForgedNote, blockNum: number) =>
    amountPaid(must(received.find(({ id }) => id === idOf(note))), SHOP, EURO, blockNum);
  expect([plain, trapped, taken, twice].map((note) => paid(note, 4))).toEqual([1250n, 0n, 1250n, 0n]);
  expect(paid(taken, 3)).toBe(0n);
});

test("the commands claim no more of a note than is proven", async () => {
  const client = clientOf(gateway);
  await client.track({ notes: [fullFile(hidden, 0)] });
  await client.sync();
  const folder = temporaryFolder();
  const common = ["--genesis", gateway.genesis];
  const listed = ridgeline(["sync", "--rpc", gateway.url, "--max-age", "off", "--account", SHOP, ...common]);
  const [ofPlain, ofTrapped, ofHidden, ofLocked, ofEmpty] = await Promise.all(
    [plain, trapped, hidden, locked, empty].map(async (note) => {
      writeFileSync(join(folder, idOf(note)), await client.getReceipt(note.id));
      return (await ridgeline(["verify", join(folder, idOf(note)), ...common])).stdout;
    }),
  );
  expect(ofPlain).toMatch(/^Proven: this payment was made.*count each note's ID once/s);
  expect(ofPlain).not.toContain("Not proven");
  expect(ofTrapped).toMatch(/^Proven: a note with these assets was created.*pays nothing until it is consumed/s);
  expect(ofHidden).toMatch(/\nNot proven: that its recipient can take it\.\n.*only with its serial number/s);
  expect(ofLocked).toMatch(/^Proven: a payment that is still locked/);
  expect(ofEmpty).toMatch(/^Proven: a note with these assets was created/);
  const warned = (await listed).stdout.split(/^Note /m).filter((text) => text.includes("move only together"));
  expect(warned.map((text) => text.slice(0, 66))).toEqual([idOf(trapped)]);
});

test("a false proof of the fee faucet fails a private note's receipt whatever token it holds", async () => {
  const outcomes = [euro, dollar].map(async (named) => {
    const naming = tampering("syncChainMmr", {
      answer({ protocolConfig }) {
        if (isLying) must(protocolConfig?.feeAssetId).encoded = fungible(named, 0)[0];
      },
    });
    const fetch = tampering(
      "getAccount",
      { answer: ({ details }) => details?.header?.vaultRoot?.encoded.fill(1) },
      naming,
    );
    let isLying = false;
    const client = clientOf(gateway, { fetch });
    await client.track({ notes: [fullFile(hidden, 0)] });
    await client.sync();
    isLying = true;
    return failureOf(client.getReceipt(hidden.id));
  });
  for (const outcome of await Promise.all(outcomes)) expect(outcome).toMatch(/^invalid-answer: .*its faucet is not/);
});
