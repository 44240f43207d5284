// The files in test/fixtures/formats/v1 were saved by `ridgeline proof`. They must open for ever: never remake them.
import { readFileSync } from "node:fs";
import * as fc from "fast-check";
import { describe, expect, test, vi } from "vitest";
import { concat, wordToHex } from "#merkle/bytes";
import { EDGES_CHAIN, REAL_CHAIN, readChain } from "#test/support/chains.ts";
import { docSnippets, runSnippet } from "#test/support/doc-snippets.ts";
import { TwinProver } from "#test/support/proofs.ts";
import { ProofError } from "../src/downloads/errors.ts";
import { decodeProof, encodeProof, MAX_PROOF_BYTES } from "../src/downloads/proof-file.ts";
import { verifyProof } from "../src/downloads/verify-proof.ts";

// Thousands of files are checked here, most with the same signatures. ecdsa.test.ts holds the two verifiers equal.
vi.mock("../src/block/ecdsa-noble.ts", async () => {
  const { verify } = await import("#test/support/follow.ts");
  const verdicts = new Map<string, boolean>();
  return {
    nobleSecp256k1(...input: Parameters<typeof verify>) {
      const key = Buffer.concat(input).toString("latin1");
      if (!verdicts.has(key)) verdicts.set(key, verify(...input));
      return verdicts.get(key);
    },
  };
});

const fixture = (name: string) => readFileSync(new URL(`../../../test/fixtures/${name}`, import.meta.url));
const facts = JSON.parse(fixture("real.json").toString());
const real = new TwinProver(readChain(REAL_CHAIN).slice(0, 15));
const edges = new TwinProver(readChain(EDGES_CHAIN).slice(0, 454));

/** As the node wrote it in the next header. */
const blockOf = ({ signed }: TwinProver, blockNum: number) => ({
  blockNum,
  commitment: wordToHex(signed[blockNum + 1].header.prevBlockCommitment?.encoded ?? new Uint8Array()),
});

const [range, note, blocks] = [
  { kind: "range", genesis: facts.genesis },
  { kind: "note", genesis: facts.genesis },
  { kind: "blocks", genesis: blockOf(edges, 0).commitment },
].map((file) => ({ ...file, bytes: new Uint8Array(fixture(`formats/v1/${file.kind}.proof`)) }));

/** The code of the failure. Any other error fails the test. */
function verdict(bytes: Uint8Array, genesis: string): string {
  try {
    verifyProof(bytes, genesis);
    return "verified";
  } catch (error) {
    if (error instanceof ProofError) return error.code;
    throw error;
  }
}

describe("format 1 opens", () => {
  test("a range", () => {
    expect(verifyProof(range.bytes, range.genesis)).toMatchObject({
      kind: "range",
      anchor: { ...blockOf(real, 7), timestamp: real.signed[7].header.timestamp },
      handovers: [],
      blocks: [blockOf(real, 4), blockOf(real, 5)],
    });
  });

  test("listed blocks, through two changes of validators", () => {
    expect(verifyProof(blocks.bytes, blocks.genesis)).toMatchObject({
      kind: "blocks",
      anchor: blockOf(edges, 452),
      handovers: [200, 450],
      blocks: [3, 256, 450].map((blockNum) => blockOf(edges, blockNum)),
    });
  });

  test("a receipt, which says what Miden's client says of the note", () => {
    const { id, tag, sender, block } = facts.notes[0];
    expect(verifyProof(note.bytes, note.genesis)).toMatchObject({
      kind: "note",
      anchor: blockOf(real, 13),
      block: blockOf(real, block),
      note: { id, tag, sender: facts.accounts[sender].id, isPublic: true },
    });
  });
});

describe.each([range, note, blocks])("a $kind file", ({ kind, bytes, genesis }) => {
  // ALL_CHANGES=1 tries all 255 other values of every byte, which takes minutes.
  const masksAt = (at: number) =>
    process.env.ALL_CHANGES
      ? Array.from({ length: 255 }, (_, i) => i + 1)
      : [1 << (at % 8), ...(kind === "blocks" ? [] : [1, 0xff])];

  test("fails after a change to any one byte", { timeout: 3_600_000 }, () => {
    const accepted: string[] = [];
    const changed = bytes.slice();
    for (let at = 0; at < bytes.length; at++) {
      for (const mask of masksAt(at)) {
        changed[at] ^= mask;
        if (verdict(changed, genesis) === "verified") accepted.push(`byte ${at} ^ ${mask}`);
        changed[at] ^= mask;
      }
    }
    expect(accepted).toEqual([]);
    expect(verdict(changed, genesis)).toBe("verified");
  });

  test("is malformed if cut short anywhere, or if anything follows it", () => {
    const verdicts = new Set(Array.from(bytes, (_, length) => verdict(bytes.subarray(0, length), genesis)));
    for (const extra of [1, 32]) verdicts.add(verdict(concat([bytes, new Uint8Array(extra)]), genesis));
    expect([...verdicts]).toEqual(["malformed"]);
  });

  test("fails with any one byte missing", () => {
    const without = (at: number) => concat([bytes.subarray(0, at), bytes.subarray(at + 1)]);
    expect(Array.from(bytes, (_, at) => verdict(without(at), genesis))).not.toContain("verified");
  });

  test("after random splices, fails with a ProofError, and decodes only from its one spelling", async () => {
    const splice = fc.tuple(fc.nat(bytes.length), fc.uint8Array({ maxLength: 40 }), fc.option(fc.nat(70), { freq: 2 }));
    let decoded = 0;
    const property = fc.property(fc.array(splice, { minLength: 1, maxLength: 3 }), (splices) => {
      const edited = splices.reduce(
        (file, [at, text, cut]) => concat([file.subarray(0, at), text, file.subarray(at + (cut ?? text.length))]),
        bytes,
      );
      fc.pre(Buffer.compare(edited, bytes) !== 0);
      const code = verdict(edited, genesis);
      expect(code).not.toBe("verified");
      if (code !== "signature" && code !== "root-mismatch") return;
      decoded++;
      expect(Buffer.compare(encodeProof(decodeProof(edited)), edited)).toBe(0);
    });
    await fc.assert(property, { seed: 1, numRuns: 500 });
    expect(decoded).toBeGreaterThan(20);
  });
});

test.each<[string, string, Uint8Array]>([
  ["a later format", "unknown-version", range.bytes.with(4, 2)],
  ["another kind of download", "malformed", range.bytes.with(5, 5)],
  ["another chain's proof", "other-chain", blocks.bytes],
  ["an altered signature", "signature", range.bytes.with(850, range.bytes[850] ^ 1)],
  ["an altered node", "root-mismatch", range.bytes.with(-32, range.bytes[range.bytes.length - 32] ^ 1)],
])("%s is told apart as %s", (_, code, bytes) => {
  expect(verdict(bytes, range.genesis)).toBe(code);
});

test("counts and sizes are refused before anything is read for them", () => {
  const withHandovers = (high: number) => () => decodeProof(range.bytes.with(281, high));
  expect(withHandovers(255)).toThrow("the number of handovers is 65280, not from 0 to 1024");
  expect(withHandovers(4)).toThrow("it ends early");
  expect(() => decodeProof(new Uint8Array(MAX_PROOF_BYTES + 1))).toThrow("larger than any proof");
});

test.each(docSnippets("docs/proofs.md"))("docs/proofs.md prints what it shows at line $line", async (snippet) => {
  expect(await runSnippet(snippet.code)).toBe(snippet.output);
});
