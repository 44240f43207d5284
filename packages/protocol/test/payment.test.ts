import { readFileSync } from "node:fs";
import { expect, test, vi } from "vitest";
import { toHex, wordToHex, ZERO_WORD } from "#merkle/bytes";
import { merge } from "#merkle/hash";
import { NOTE_FILES, PAYMENT_RECEIPT, SERIAL_NUMBER } from "#test/support/note-files.ts";
import { ProofError } from "../src/downloads/errors.ts";
import { verifyProof } from "../src/downloads/verify-proof.ts";

// Thousands of the files below share one signature, so the real check runs once for each distinct input.
vi.mock(import("../src/block/ecdsa-noble.ts"), async (original) => {
  const { nobleSecp256k1 } = await original();
  const results = new Map<string, boolean>();
  const remembering: typeof nobleSecp256k1 = (...args) => {
    const key = args.map(toHex).join();
    const result = results.get(key) ?? nobleSecp256k1(...args);
    results.set(key, result);
    return result;
  };
  return { nobleSecp256k1: remembering };
});

const { genesis, recipient } = NOTE_FILES;
const { id, sender, blockNum } = NOTE_FILES.private;
const receipt = new Uint8Array(readFileSync(PAYMENT_RECEIPT));

function verifies(bytes: Uint8Array): boolean {
  try {
    return Boolean(verifyProof(bytes, genesis));
  } catch (error) {
    if (error instanceof ProofError) return false;
    throw error;
  }
}

test("a stored receipt proves what Miden's client shows of its note", () => {
  expect(verifyProof(receipt, genesis)).toMatchObject({
    kind: "note",
    note: { id, sender, isPublic: false },
    block: { blockNum },
    payment: {
      kind: "P2ID",
      target: recipient,
      assets: [{ faucet: sender, amount: "500" }],
      tokens: { [sender]: { symbol: "TOK", decimals: 0 } },
    },
  });
});

test("it holds the hash of the serial number, and no element of the number itself", () => {
  expect(toHex(receipt)).toContain(wordToHex(merge(SERIAL_NUMBER, ZERO_WORD)).slice(2));
  for (const at of [0, 8, 16, 24]) expect(toHex(receipt)).not.toContain(toHex(SERIAL_NUMBER.subarray(at, at + 8)));
});

test("it fails after a change to a byte: each of the payment's, and one in every element of the faucet's", () => {
  // The faucet's proof is nothing but Words, and fills the last three quarters of the file.
  const places = [...receipt.keys()].filter((at) => at < receipt.length / 3 || at % 7 === 0);
  const changed = (at: number) => receipt.with(at, receipt[at] ^ (1 << (at % 8)));
  expect(places.filter((at) => verifies(changed(at)))).toEqual([]);
  // The kind's byte has other valid values, which no flip of one bit need reach.
  expect([1, 2, 3].filter((kind) => verifies(receipt.with(5, kind)))).toEqual([]);
});

test("it fails if cut short anywhere, or if anything follows it", () => {
  expect([...receipt.keys()].filter((length) => verifies(receipt.subarray(0, length)))).toEqual([]);
  expect(verifies(Uint8Array.of(...receipt, 0))).toBe(false);
});
