import { readFileSync } from "node:fs";
import { fromBinary } from "@bufbuild/protobuf";
import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { Forge, privateAccount } from "#forge";
import { concat, toHex, type Word, wordOf } from "#merkle/bytes";
import { hashCalls } from "#merkle/hash";
import { buildSparseTree } from "#merkle/smt";
import { type ChainBlock, EDGES_CHAIN, REAL_CHAIN, readChain } from "#test/support/chains.ts";
import { headerCommitments } from "../src/block/header.ts";
import { readBlockNotes } from "../src/block/notes.ts";
import { ProofError } from "../src/downloads/errors.ts";
import { recomputeBlocks, verifyBlockTransactions } from "../src/downloads/recompute.ts";
import { scanSpans } from "../src/downloads/scan-bundle.ts";
import { wordMessage } from "../src/downloads/signed-header.ts";
import { decodeTransactions } from "../src/downloads/transactions.ts";
import { type BlockContents, encodeTransactions } from "../src/downloads/transactions-encoder.ts";
import type { Span } from "../src/downloads/urls.ts";
import { SignedBlockSchema } from "../src/gen/block_pb.ts";
import { required } from "../src/wire/fields.ts";

function contentsOf({ block }: ChainBlock) {
  const message = fromBinary(SignedBlockSchema, block);
  const { outputNoteBatches, transactions, createdNullifiers } = required(message.body, "body");
  const { notes } = readBlockNotes(outputNoteBatches, "notes");
  return { header: required(message.header, "header"), notes, transactions, createdNullifiers };
}

function recomputed(file: Uint8Array, span: Span) {
  const records = decodeTransactions(file, span);
  if (records === "split") throw new ProofError("malformed", "it has no blocks");
  return [...recomputeBlocks(records)];
}

const hex = (words: (Word | undefined)[]) => words.map((word) => word && toHex(word));
const REFUSED = expect.objectContaining({ name: "ProofError" });

test.each([
  ["real", REAL_CHAIN, 315],
  ["edges", EDGES_CHAIN, 511],
])("gives the headers, transactions, notes and nullifiers of the %s chain", (_, path, tip) => {
  const chain = readChain(path).map(contentsOf);
  for (const span of scanSpans(0, tip)) {
    const before = hashCalls();
    const file = encodeTransactions(span, chain.slice(span.from, span.to + 1));
    expect(hashCalls()).toBe(before);
    const blocks = recomputed(file, span);
    expect(blocks).toHaveLength(span.to - span.from + 1);
    for (const { blockNum, commitment, transactions, notes, nullifiers } of blocks) {
      const real = chain[blockNum];
      expect(hex([commitment])).toEqual(hex([headerCommitments(real.header).commitment]));
      expect(hex(transactions.map(({ id }) => id))).toEqual(
        hex(real.transactions.map((t) => t.transactionId?.id?.encoded)),
      );
      expect(hex(notes.map(({ id }) => id))).toEqual(hex(real.notes.map(({ id }) => id)));
      expect(hex(nullifiers)).toEqual(hex(real.createdNullifiers.map(({ encoded }) => encoded)));
    }
  }
});

test("the bytes of a URL never change", () => {
  const blocks = readChain(REAL_CHAIN).slice(0, 64).map(contentsOf);
  const span = { from: 0, to: 63 };
  const released = new Uint8Array(readFileSync("test/fixtures/formats/v2/transactions-0-63.bin"));
  expect(toHex(encodeTransactions(span, blocks))).toBe(toHex(released));
  expect(recomputed(released, span)[63]).toMatchObject(headerCommitments(blocks[63].header));
});

describe("a block with every kind of input", () => {
  const [alice, bob, collector] = ["alice", "bob", "collector"].map(privateAccount);
  const chain = new Forge({ accounts: [{ account: collector }] });
  const attachments = [{ scheme: 2, words: [9] }];
  const old = chain.block({ transactions: [{ account: alice, notes: [{ tag: 1 }, { tag: 2, attachments }] }] }).notes;
  const fee = chain.note(bob, { tag: 3 });
  const forged = chain.block({
    transactions: [
      { account: bob, consume: [old[0], { unauthenticated: old[1] }], notes: [fee, { tag: 4, attachments }] },
      { account: collector, consume: [fee], unchanged: true },
    ],
  });
  chain.empty();
  const blocks = chain.blocks.map(contentsOf);
  const block = blocks[2];
  const alone = (contents: BlockContents, commitment = forged.commitment) =>
    verifyBlockTransactions(encodeTransactions({ from: 2, to: 2 }, [contents]), 2, commitment);

  const span = { from: 0, to: 3 };
  const file = encodeTransactions(span, blocks);
  /** As a scan does it: only the last commitment is compared. */
  function verifySpan(bytes: Uint8Array) {
    const all = recomputed(bytes, span);
    if (toHex(all[3].commitment) !== toHex(chain.tip.commitment)) throw new ProofError("root-mismatch", "not the tip");
    return all;
  }

  test("verifies alone, and publishes no nullifier for the note that it erases", () => {
    const { nullifiers, transactions, notes } = alone(block);
    expect(hex(nullifiers).sort()).toEqual(hex(old.map(({ nullifier }) => nullifier)).sort());
    expect(transactions.map(({ accountId }) => accountId)).toEqual([bob, collector]);
    expect(hex(transactions[0].outputNoteIds)).toEqual(hex([fee.id, notes[0].id]));
    expect(() => alone(block, chain.genesis)).toThrow("the transactions are not those of block 2");
  });

  test("publishes the nullifier of an input that names an output which stays in the tree", () => {
    // A batch can prove an input by its older twin, and the block then keeps the new note of the same ID.
    const [entry] = contentsOf(new Forge().block({ transactions: [{ account: bob, notes: [fee] }] })).notes;
    const notes = [entry, ...block.notes];
    const noteRoot = wordMessage(buildSparseTree(16, new Map(notes.map(({ index, id }) => [index, id]))).root);
    const header = { ...block.header, noteRoot };
    const { nullifiers } = alone({ ...block, header, notes }, headerCommitments(header).commitment);
    expect(hex(nullifiers)).toContain(toHex(fee.nullifier));
    expect(() => alone({ ...block, notes })).toThrow("note_root");
  });

  test.each<[string, Partial<BlockContents>]>([
    ["all withheld", { transactions: [], notes: [] }],
    ["one withheld", { transactions: block.transactions.slice(0, 1) }],
    ["one invented", { transactions: [...block.transactions, ...blocks[1].transactions] }],
    ["reordered", { transactions: block.transactions.toReversed() }],
    ["given no inputs", { transactions: block.transactions.map((t) => ({ ...t, inputNotes: [] })) }],
    ["left without their notes", { notes: [] }],
  ])("is refused, alone and in a span, when its transactions are %s", (_, lie) => {
    expect(() => alone({ ...block, ...lie })).toThrow(REFUSED);
    const contents = blocks.map((real) => (real === block ? { ...block, ...lie } : real));
    expect(() => verifySpan(encodeTransactions(span, contents))).toThrow(REFUSED);
  });

  test("a whole header in the middle of a file must follow the block before it", () => {
    const other = new Forge({ seed: 2 });
    const contents = [contentsOf(other.tip), ...blocks.slice(1)];
    expect(() => verifySpan(encodeTransactions(span, contents))).toThrow("prev_block_commitment");
  });

  test("every byte of the file is bound", () => {
    expect(verifySpan(file)).toHaveLength(4);
    for (const [at, byte] of file.entries())
      expect(() => verifySpan(file.with(at, byte ^ (1 << (at % 8))))).toThrow(REFUSED);
  });

  test("a spliced file is refused", async () => {
    const edit = [fc.nat(file.length), fc.nat(70), fc.uint8Array({ maxLength: 70 })] as const;
    const property = fc.property(...edit, (at, cut, text) => {
      const edited = concat([file.subarray(0, at), text, file.subarray(at + cut)]);
      fc.pre(Buffer.compare(edited, file) !== 0);
      expect(() => verifySpan(edited)).toThrow(REFUSED);
    });
    await fc.assert(property, { seed: 1, numRuns: 1000 });
  });

  test("a count is refused for its size before anything is built for it", () => {
    const one = { from: 2, to: 2 };
    const single = encodeTransactions(one, [block]);
    const decodeWith = (at: number, bytes: number[]) => () =>
      decodeTransactions(
        concat([single.subarray(0, at), Uint8Array.from(bytes), single.subarray(at + bytes.length)]),
        one,
      );
    // The preamble, the span, the flags and a header with one validator; then one note with attachments.
    const notesAt = 6 + 6 + 1 + 274;
    const transactionsAt = notesAt + 4 + 98;
    expect(decodeWith(notesAt, [1, 0, 1, 0])).toThrow("the number of notes is 65537");
    expect(decodeWith(transactionsAt, [1, 0, 1, 0])).toThrow("the number of transactions is 65537");
    expect(decodeWith(transactionsAt, [0, 0, 1, 0])).toThrow("it ends early");
    expect(decodeWith(transactionsAt + 4 + 80, [1, 4])).toThrow("the number of a transaction's notes is 1025");
    expect(() => decodeTransactions(concat([file, new Uint8Array(2 << 20)]), span)).toThrow("the size of the file");
    expect(() => decodeTransactions(encodeTransactions(one, "split"), one)).toThrow("the number of blocks is 0");
  });

  test("a span is split past 4,096 notes or 2 MiB, and one block never is", () => {
    const two = { from: 2, to: 3 };
    const isSplit = (at: Span, contents: BlockContents[]) =>
      decodeTransactions(encodeTransactions(at, contents), at) === "split";
    const noteAt = (index: number) => ({ ...block.notes[0], index, detailsCommitment: wordOf(index, 0, 0, 0) });
    const withNotes = (length: number) => ({ ...block, notes: Array.from({ length }, (_, index) => noteAt(index)) });
    const [spend] = block.transactions[0].inputNotes;
    const wide = { ...block.transactions[0], inputNotes: Array(1000).fill(spend), outputNotes: [] };
    const withInputs = (thousands: number) => ({ ...block, transactions: Array(thousands).fill(wide) });
    expect([4096, 4097].map((count) => isSplit(two, [withNotes(count), blocks[3]]))).toEqual([false, true]);
    expect([63, 64].map((count) => isSplit(two, [withInputs(count), blocks[3]]))).toEqual([false, true]);
    expect(isSplit({ from: 2, to: 2 }, [withNotes(5000)])).toBe(false);
  });
});
