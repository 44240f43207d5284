// Files whose every signature is real, and which still must not pass.
import { describe, expect, test } from "vitest";
import { Forge, publicAccount } from "#forge";
import { wordOf, ZERO_WORD } from "#merkle/bytes";
import { expandSparsePath } from "#merkle/smt";
import { verify } from "#test/support/follow.ts";
import { TwinProver } from "#test/support/proofs.ts";
import { decodeHandovers, encodeHandovers, verifyHandovers } from "../src/downloads/handovers.ts";
import { encodeProof, type NoteClaim } from "../src/downloads/proof-file.ts";
import { verifyProof } from "../src/downloads/verify-proof.ts";

const failure = (code: string, text: string) =>
  expect.objectContaining({ code, message: expect.stringContaining(text) });

// Validators change at blocks 3 and 6, and blocks 4 and 8 have a note.
const alice = publicAccount("alice");
const payment = { transactions: [{ account: alice, notes: [{ tag: 7 }] }] };
const chain = new Forge();
chain.empty(2);
const beforeHandover = chain.fork();
chain.block({ validators: 2 });
chain.block(payment);
chain.empty();
chain.block({ validators: 1 });
chain.empty();
const impostors = chain.fork({ impostors: true });
chain.block(payment);
chain.empty();
const prover = new TwinProver(chain.blocks);

const check = (handovers: number[], anchor: number, by = prover) =>
  verifyProof(by.file(handovers, anchor, by.range(anchor, 0, 0)), chain.genesis);

test("every header of the chain is an anchor, a handover too", () => {
  for (let anchor = 1; anchor <= chain.tip.blockNum; anchor++) {
    const handovers = [3, 6].filter((blockNum) => blockNum < anchor);
    const proven = check(handovers, anchor);
    expect(proven).toMatchObject({ anchor: { blockNum: anchor }, handovers });
    expect(proven.signers).toHaveLength(anchor > 3 && anchor <= 6 ? 2 : 1);
  }
});

test.each([[[]], [[3]], [[6]]])("a list of only %j is incomplete", (handovers) => {
  expect(() => check(handovers, 9)).toThrow(failure("handover", "is left out"));
});

test("a block that changes nothing is no handover", () => {
  expect(() => check([3, 5, 6], 9)).toThrow(failure("handover", "block 5 is listed as a handover"));
});

test("keys that no header named cannot sign", () => {
  impostors.empty();
  expect(() => check([3, 6], 8, new TwinProver(impostors.blocks))).toThrow(failure("signature", "header 8"));
});

describe("retired validators", () => {
  const fork = beforeHandover;
  const { validatorConfig } = chain.blocks[3].header;
  // They follow the true handover, but go on signing.
  fork.block({ tamper: ({ header }) => Object.assign(header, { validatorConfig }) });
  fork.empty(2);
  const forger = new TwinProver(fork.blocks);

  test("cannot sign on top of their own handover, listed or not", () => {
    expect(() => check([], 4, forger)).toThrow(failure("handover", "between blocks 0 and 3 is left out"));
    expect(() => check([3], 4, forger)).toThrow(failure("signature", "header 4"));
  });

  test("can sign a fork that shows no handover, and the result names their keys", () => {
    expect(check([], 5, forger).signers).toEqual(check([], 1).signers);
  });
});

test("a list leads to the last handover", () => {
  const list = decodeHandovers(encodeHandovers(prover.handovers([3, 6])));
  expect(verifyHandovers(list, chain.genesis, verify)).toEqual(chain.blocks[6].header);
});

test("a chain with the same validators cannot borrow this genesis", () => {
  const twin = new Forge({ timestamp: 1 });
  expect(twin.tip.header.validatorConfig).toEqual(chain.blocks[0].header.validatorConfig);
  twin.empty();
  twin.block({ validators: 1 });
  twin.empty();
  const other = new TwinProver(twin.blocks);
  other.signed[0] = prover.signed[0];
  expect(() => check([], 2, other)).toThrow(failure("root-mismatch", "header 2 does not descend from this block 0"));
  expect(() => check([2], 3, other)).toThrow(failure("root-mismatch", "header 2 does not descend from this block 0"));
});

test("an anchor comes after the last handover", () => {
  const file = { handovers: prover.handovers([3, 6]), anchor: prover.link(3, 5), claim: prover.range(5, 0, 0) };
  expect(() => verifyProof(encodeProof(file), chain.genesis)).toThrow(failure("malformed", "5 follows header 6"));
});

describe("a receipt", () => {
  function claimOf(source: Forge, blockNum: number, anchor: number): NoteClaim {
    const { header, notes } = source.blocks[blockNum];
    const [{ index, path, detailsCommitment }] = notes;
    const metadataWord = wordOf(alice.suffix + 65n, alice.prefix, 7, 0);
    const note = { index, detailsCommitment, metadataWord, attachmentsCommitment: ZERO_WORD };
    if (blockNum === anchor) return { kind: "note", note, path };
    const { nodes } = new TwinProver(source.blocks).mmr.proveRange(blockNum, blockNum, anchor);
    return { kind: "note", note, path, block: { header, nodes } };
  }
  const checkNote = (claim: NoteClaim) => verifyProof(prover.file([3, 6], 8, claim), chain.genesis);

  test.each([4, 8])("shows a note of block %i under header 8", (blockNum) => {
    expect(checkNote(claimOf(chain, blockNum, 8))).toMatchObject({ block: { blockNum }, note: { tag: 7 } });
  });

  test("cannot move a note to the anchor's block", () => {
    expect(() => checkNote(claimOf(chain, 4, 4))).toThrow(failure("root-mismatch", "not in block 8"));
  });

  test("has one spelling of its path", () => {
    const claim = claimOf(chain, 4, 8);
    const path = { emptyNodesMask: 0n, siblings: expandSparsePath(claim.path) };
    expect(() => checkNote({ ...claim, path })).toThrow(failure("malformed", "spells out an empty subtree"));
  });

  test("gives away a handover that its own block shows", () => {
    const fork = new Forge();
    const { validatorConfig } = chain.blocks[3].header;
    fork.block({ ...payment, tamper: ({ header }) => Object.assign(header, { validatorConfig }) });
    fork.empty(2);
    const file = new TwinProver(fork.blocks).file([], 3, claimOf(fork, 1, 3));
    expect(() => verifyProof(file, chain.genesis)).toThrow(failure("handover", "between blocks 0 and 1"));
  });
});
