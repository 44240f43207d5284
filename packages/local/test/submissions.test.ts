// What the test chain takes from a wallet. The transactions are those that Miden's client proved for the bundled chain,
// put together again from its blocks, and the errors are those of the crate miden-node-block-producer.
import { clone, create, fromBinary, type MessageInitShape, toBinary } from "@bufbuild/protobuf";
import { ConnectError, createClient } from "@connectrpc/connect";
import { createGrpcWebTransport } from "@connectrpc/connect-web";
import * as fc from "fast-check";
import { expect, test } from "vitest";
import { Client } from "#client";
import {
  accountCode,
  accountIdMessage,
  Forge,
  forgeNote,
  fungible,
  p2id,
  privateAccount,
  publicAccount,
  randomWords,
  toWord,
  wordMessage,
} from "#forge";
import { Replay } from "#local/replay";
import { concat, wordFromHex, wordToHex } from "#merkle/bytes";
import { hashBytes } from "#merkle/hash";
import { accountIdToHex, readAccountId } from "#protocol/account";
import { nobleSecp256k1, verifySignatures } from "#protocol/block";
import { frame } from "#protocol/grpc-web";
import {
  NodeService,
  type ProvenTransaction,
  ProvenTransactionSchema,
  SignedBlockSchema,
  SubmitProvenTxRequestSchema,
} from "#protocol/messages";
import { REAL_CHAIN, readChain } from "#test/support/chains.ts";
import { must } from "#test/support/client.ts";
import { closeAfterTest } from "#test/support/command.ts";
import { Ledger, newLedger } from "../src/chain/ledger.ts";
import { nodeCalls } from "../src/chain/node-calls.ts";
import { consume, pay } from "../src/chain/payments.ts";
import { submit } from "../src/chain/submissions.ts";
import { startChain } from "../src/testing.ts";

/** A public wallet, which its first transaction creates in block 64. Its second pays 300 of the 1,000 tokens on. */
const WALLET = "0x5588be333624a5915ac49437c0803c";
const TOKEN = "0xb5c0eceaf6a264d1251197a65ed41a";
const [created, spent] = readChain(REAL_CHAIN).flatMap(({ block }) => {
  const { updatedAccounts, transactions, outputNoteBatches } = must(fromBinary(SignedBlockSchema, block).body);
  const isOurs = ({ accountId }: (typeof updatedAccounts | typeof transactions)[number]) =>
    accountIdToHex(readAccountId(accountId, "")) === WALLET;
  return transactions.filter(isOurs).map((header) => {
    const { accountId, initialStateCommitment, finalStateCommitment } = header;
    return create(ProvenTransactionSchema, {
      accountUpdate: {
        accountId,
        initialStateCommitment,
        finalStateCommitment,
        details: updatedAccounts.find(isOurs)?.details,
      },
      inputNotes: header.inputNotes.map(({ nullifier }) => ({ nullifier })),
      outputNotes: outputNoteBatches.flatMap(({ notes }) => notes.map(({ note }) => must(note))),
      expirationBlockNum: { blockNum: 2 ** 32 - 1 },
    });
  });
});

type Change = MessageInitShape<typeof ProvenTransactionSchema>;

/** With block 0 of another chain as its reference. */
const on = (genesis: Uint8Array, transaction: ProvenTransaction, change: Change = {}) =>
  create(ProvenTransactionSchema, {
    ...clone(ProvenTransactionSchema, transaction),
    referenceBlockNum: { blockNum: 0 },
    referenceBlockCommitment: wordMessage(genesis),
    ...change,
    $typeName: undefined,
  });

const bob = privateAccount("bob");
const ofBob = (initial: number, final: number, account = bob): Change => ({
  accountUpdate: {
    accountId: accountIdMessage(account),
    initialStateCommitment: wordMessage(initial),
    finalStateCommitment: wordMessage(final),
    details: { update: { case: "private", value: {} } },
  },
  inputNotes: [],
  outputNotes: [],
});
const note = forgeNote(bob, p2id(bob, fungible(bob, 1)), randomWords(1, 1));
const unauthenticated = { nullifier: wordMessage(note.nullifier), header: note.header };

async function start() {
  const ledger = await newLedger(1);
  const make = (transaction: ProvenTransaction, change?: Change) =>
    on(ledger.blocks[0].commitment, transaction, change);
  /** The detail byte, if there is one, and the message. */
  const outcomeOf = (...transactions: ProvenTransaction[]) => {
    try {
      ledger.atomically(() => submit(ledger, transactions));
      return "taken";
    } catch (error) {
      const { metadata, rawMessage } = ConnectError.from(error);
      return [...Buffer.from(metadata.get("grpc-status-details-bin") ?? "", "base64"), rawMessage].join(" ");
    }
  };
  return { ledger, make, outcomeOf };
}

test("a real wallet's transactions go through the gateway, which then proves its balance", async () => {
  const chain = closeAfterTest(await startChain());
  const call = async (method: string, type: string, body: BodyInit) => {
    const headers = { "content-type": type, accept: `application/vnd.miden; genesis=${chain.genesis}` };
    return fetch(`${chain.url}/miden.node.v1.NodeService/${method}`, { method: "POST", headers, body });
  };
  const send = (transaction: ProvenTransaction) => {
    const request = create(SubmitProvenTxRequestSchema, {
      submission: { transaction: on(wordFromHex(chain.genesis), transaction) },
    });
    return call("SubmitProvenTx", "application/grpc-web+proto", frame(toBinary(SubmitProvenTxRequestSchema, request)));
  };
  const client = new Client({ url: chain.url, genesis: chain.genesis });
  for (const [transaction, balance] of [
    [created, 1000n],
    [spent, 700n],
  ] as const) {
    await (await send(transaction)).bytes();
    await client.sync();
    expect(await client.getBalance(WALLET, TOKEN)).toBe(balance);
  }
  const { headers } = await send(created);
  expect([headers.get("grpc-status"), headers.get("grpc-status-details-bin"), chain.tip]).toEqual(["3", "CA", 3]);

  // The chain can go on with a public account that a wallet made, and with a token that it has no faucet for.
  await chain.pay({ from: WALLET, to: WALLET, faucet: TOKEN, amount: 50n });
  await client.sync();
  expect(await client.getBalance(WALLET, TOKEN)).toBe(650n);

  const accountId = { v1: { prefix: { value: String(bob.prefix) }, suffix: { value: String(bob.suffix) } } };
  const noteId = { id: { encoded: Buffer.from(note.id).toString("base64") } };
  const calls = {
    IsAccountAllowed: { accountId },
    RegisterAccount: { accountId },
    IsInvitationCodeValid: {},
    GetNetworkNoteStatus: { noteId },
    SubmitProvenTxBatch: {},
  };
  const answers = Object.entries(calls).map(async ([method, body]) =>
    (await call(method, "application/json", JSON.stringify(body))).json(),
  );
  expect(await Promise.all(answers)).toMatchObject([
    { allowed: true },
    {},
    { valid: true },
    { code: "not_found" },
    { code: "invalid_argument" },
  ]);
});

test("what needs no VM is refused with the node's detail byte and words", async () => {
  const { ledger, make, outcomeOf } = await start();
  const conflict = "2 transaction conflicts with current mempool state\ncaused by:";
  const unauthentic = "8 failed to authenticate transaction\ncaused by:";
  expect(outcomeOf(make(spent))).toContain(`${conflict} initial account commitment 0x`);
  expect(outcomeOf(make(created, { referenceBlockNum: { blockNum: 1 } }))).toBe("unknown block 1");
  expect(outcomeOf(make(created, { referenceBlockCommitment: wordMessage(1) }))).toMatch(
    /^reference block's commitment 0x01/,
  );
  expect(outcomeOf(make(created, { expirationBlockNum: { blockNum: 2 } }))).toBe(
    "1 transaction expired at block height 2 but the block height limit was 2",
  );
  expect(outcomeOf(make(created, { inputNotes: [unauthenticated] }))).toContain(
    `${conflict} unauthenticated input notes are unknown`,
  );

  expect(outcomeOf(make(created, { expirationBlockNum: { blockNum: 3 } }))).toBe("taken");
  expect(outcomeOf(make(created))).toContain(`${conflict} nullifiers already exist: [0x`);
  ledger.seal();
  expect(outcomeOf(make(created))).toContain(`${unauthentic} nullifiers already exist: [0x`);

  expect(outcomeOf(make(created, { ...ofBob(0, 1), outputNotes: [note.output] }))).toBe("taken");
  expect(outcomeOf(make(created, { ...ofBob(1, 2), outputNotes: [note.output] }))).toContain(
    `${conflict} output notes already exist`,
  );
  const namesake = { prefix: bob.prefix, suffix: 256n };
  expect(outcomeOf(make(created, ofBob(0, 1, namesake)))).toContain(`${unauthentic} the ID prefix of new account`);
});

test("a batch is taken whole or not at all, and one block joins its patches and erases its notes", async () => {
  const { ledger, make, outcomeOf } = await start();
  const erasing = [
    { ...ofBob(0, 1), outputNotes: [note.output] },
    { ...ofBob(1, 2), inputNotes: [unauthenticated] },
  ];
  const batch = [make(created), make(spent), ...erasing.map((change) => make(created, change))];
  expect(outcomeOf(...batch, make(created))).toMatch(/^2 /);
  expect(outcomeOf(...batch)).toBe("taken");
  ledger.seal();
  expect([ledger.note(wordToHex(note.id)), ledger.spentIn(note.nullifier)]).toEqual([undefined, undefined]);

  // Reading the block back applies its patches, and compares the result with its account root.
  const restored = new Ledger(1, ledger.config, ledger.entries);
  const wallet = readAccountId(spent.accountUpdate?.accountId, "");
  expect(restored.account(wallet)?.commitment).toEqual(spent.accountUpdate?.finalStateCommitment?.encoded);
  expect(restored.account(bob)?.commitment).toEqual(toWord(2));
});

test("the chain does not act for a wallet's private account, which would lock it", async () => {
  const { ledger, make, outcomeOf } = await start();
  const BOB = accountIdToHex(bob);
  const { id } = pay(ledger, { to: BOB, amount: 1n });
  outcomeOf(make(created, ofBob(0, 1)));
  ledger.seal();
  for (const each of [ledger, new Ledger(1, ledger.config, ledger.entries)]) {
    expect(() => consume(each, id, BOB)).toThrow("a wallet's private account");
    expect(() => pay(each, { from: BOB, to: BOB, amount: 1n })).toThrow("a wallet's private account");
  }
});

test("no damaged transaction leads to a block that does not verify", async () => {
  const { ledger: first, make, outcomeOf } = await start();
  outcomeOf(make(created), make(created, ofBob(0, 1)));
  first.seal();
  expect(outcomeOf(make(created, ofBob(1, 2)), make(created, ofBob(2, 1)))).toContain("one sequence of states");
  const bytes = toBinary(ProvenTransactionSchema, make(spent));
  const outcomes = { taken: 0, refused: 0 };
  for (const [at, byte] of await fc.sample(fc.noBias(fc.tuple(fc.nat(bytes.length - 1), fc.nat(255))), {
    seed: 24,
    numRuns: 120,
  })) {
    const ledger = new Ledger(1, first.config, first.entries);
    try {
      ledger.atomically(() => submit(ledger, [fromBinary(ProvenTransactionSchema, bytes.with(at, byte))]));
      outcomes.taken++;
    } catch {
      outcomes.refused++;
    }
    ledger.seal();
    expect(new Ledger(1, ledger.config, ledger.entries).tip).toBe(2);
  }
  expect(Math.min(outcomes.taken, outcomes.refused)).toBeGreaterThan(5);
});

/** From a sequencer that has just started. */
async function encryptionKeyOf(ledger: Ledger) {
  const node = new Replay(ledger.blocks, { calls: nodeCalls(ledger, async () => {}) });
  const fetch = (url: string | URL | Request, init?: RequestInit) => node.fetch(new Request(url, init));
  const client = createClient(NodeService, createGrpcWebTransport({ baseUrl: "http://node.test", fetch }));
  return must((await client.getTransactionEncryptionKey({})).key);
}

test("the encryption key is signed by the validators of the tip, as Miden's client checks it", async () => {
  const { ledger } = await start();
  ledger.seal(2);
  const { scheme, keyId, publicKey, attestations } = await encryptionKeyOf(ledger);
  const domain = Buffer.from("MIDEN_TX_ENCRYPTION_KEY_ATTESTATION_V1");
  const u32 = (value: number) => Uint8Array.of(value, 0, 0, 0);
  const signed = concat([
    domain,
    u32(scheme),
    u32(keyId.length),
    keyId,
    ledger.blocks[0].commitment,
    u32(32),
    publicKey,
  ]);
  const signatures = attestations.map(({ signature }) => must(signature));
  expect(() =>
    verifySignatures(hashBytes(signed), signatures, ledger.blocks[1].header.validatorConfig, nobleSecp256k1),
  ).not.toThrow();
});

test("every encryption key is a point of Ed25519, which half of all other keys are not", async () => {
  const { ledger } = await start();
  const p = 2n ** 255n - 19n;
  const power = (base: bigint, exponent: bigint): bigint =>
    exponent === 0n ? 1n : (power((base * base) % p, exponent / 2n) * (exponent % 2n ? base : 1n)) % p;
  const d = (p - 121665n) * power(121666n, p - 2n);
  for (let round = 0; round < 24; round++) {
    const { publicKey } = await encryptionKeyOf(ledger);
    const y = publicKey.reduceRight((sum, byte) => 256n * sum + BigInt(byte), 0n) % 2n ** 255n;
    // RFC 8032, section 5.1.3: there is an x exactly if this is a square.
    expect(power(((y * y - 1n) * (d * y * y + 1n)) % p, (p - 1n) / 2n)).toBe(1n);
  }
});

test("what only a gateway's or a node's stored state would refuse is refused at once", async () => {
  const { ledger, make, outcomeOf } = await start();
  const outcomes = [ofBob(0, 1), ofBob(1, 2), ofBob(2, 1), ofBob(1, 2)].map((change) => {
    const outcome = outcomeOf(make(created, change));
    ledger.seal();
    return outcome;
  });
  expect(outcomes).toEqual(["taken", "taken", "taken", expect.stringContaining("is already on chain")]);

  const swollen = make(created);
  const { update } = must(swollen.accountUpdate?.details);
  if (update.case === "public") Object.assign(must(update.value.code?.code), accountCode(0, 1_000_000).message);
  expect(outcomeOf(swollen)).toContain("the bytes of the account's code");

  const [forge, account] = [new Forge(), publicAccount("crowded")];
  const [first, second] = [0, 200].map((from) => {
    const slots = Object.fromEntries(Array.from({ length: 200 }, (_, i) => [`demo::slot_${from + i}`, 1]));
    const { body } = fromBinary(SignedBlockSchema, forge.block({ transactions: [{ account, slots }] }).block);
    const { accountId, initialStateCommitment, finalStateCommitment } = must(body).transactions[0];
    const { details } = must(body).updatedAccounts[0];
    const accountUpdate = { accountId, initialStateCommitment, finalStateCommitment, details };
    const outcome = outcomeOf(make(created, { accountUpdate, inputNotes: [] }));
    ledger.seal();
    return outcome;
  });
  expect([first, second]).toEqual(["taken", expect.stringContaining("over the limit of 255")]);
});
