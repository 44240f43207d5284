// Legal and illegal orders of transactions that the fixture chains do not show.

import { create } from "@bufbuild/protobuf";
import { expect, test } from "vitest";
import { wordOf } from "#merkle/bytes";
import { readAccountUpdates } from "../src/block/accounts.ts";
import { checkNullifiers, unerasedNullifiers } from "../src/block/notes.ts";
import type { Transaction } from "../src/block/transaction.ts";
import { BlockAccountUpdateSchema, BlockBodySchema } from "../src/gen/block_pb.ts";
import { TransactionHeaderSchema } from "../src/gen/transaction_pb.ts";

const w = (n: number) => wordOf(n, 0, 0, 0);
const transaction = (fields: Partial<Transaction>): Transaction => ({
  id: w(0),
  accountId: { prefix: 1n, suffix: 0n },
  initial: w(0),
  final: w(0),
  header: create(TransactionHeaderSchema),
  inputs: [],
  outputNoteIds: [],
  ...fields,
});

const [id, nullifier] = [w(1), w(2)];
const creates = transaction({ outputNoteIds: [id] });
const consumes = transaction({ inputs: [{ nullifier, noteId: id }] });

test("the note tree decides whether an input erased an output of the same ID", () => {
  expect(unerasedNullifiers([creates, consumes], [])).toEqual([]);
  expect(unerasedNullifiers([creates, consumes], [{ id }])).toEqual([nullifier]);
  expect(unerasedNullifiers([creates, consumes, creates], [{ id }])).toEqual([]);
  expect(() => unerasedNullifiers([consumes, creates], [])).toThrow("no later transaction consumes");
});

test("a note cannot be consumed twice", () => {
  const body = create(BlockBodySchema, { createdNullifiers: [{ encoded: nullifier }, { encoded: nullifier }] });
  expect(() => checkNullifiers(body, unerasedNullifiers([consumes, consumes], []))).toThrow("appears twice");
});

function initialState(...steps: [from: number, to: number][]) {
  const update = create(BlockAccountUpdateSchema, {
    accountId: { version: { case: "v1", value: { prefix: { value: 1n }, suffix: { value: 0n } } } },
    finalStateCommitment: { encoded: w(4) },
    details: { update: { case: "private", value: {} } },
  });
  const transactions = steps.map(([from, to]) => transaction({ initial: w(from), final: w(to) }));
  return readAccountUpdates([update], transactions)[0].initial;
}

test("an account's transactions may be listed in any order, but must link up", () => {
  expect(initialState([3, 4], [1, 2], [2, 2], [2, 3])).toEqual(w(1));
  expect(() => initialState([1, 2], [3, 4])).toThrow("one sequence");
  expect(() => initialState([1, 2], [1, 4])).toThrow("one sequence");
  expect(() => initialState([1, 4], [4, 1])).toThrow("one sequence");
  expect(() => initialState([4, 4])).toThrow("no transaction changes");
});
