import { fromBinary } from "@bufbuild/protobuf";
import * as fc from "fast-check";
import { expect, test } from "vitest";
import { concat } from "#merkle/bytes";
import { REAL_CHAIN, readChain } from "#test/support/chains.ts";
import { checkScan, TwinProver } from "#test/support/proofs.ts";
import { headerCommitments } from "../src/block/header.ts";
import { readBlockNotes } from "../src/block/notes.ts";
import { ProofError } from "../src/downloads/errors.ts";
import { decodePeaks, encodePeaks } from "../src/downloads/peaks.ts";
import { decodeScanBundle, encodeScanBundle } from "../src/downloads/scan-bundle.ts";
import { SignedBlockSchema } from "../src/gen/block_pb.ts";

const chain = readChain(REAL_CHAIN).slice(0, 17);
const { mmr, signed } = new TwinProver(chain);
const blocks = chain.map(({ block }, blockNum) => {
  const { header, body } = fromBinary(SignedBlockSchema, block);
  const { notes } = readBlockNotes(body?.outputNoteBatches ?? [], "notes");
  return { blockNum, sub: headerCommitments(header).sub, notes };
});
const span = { from: 12, to: 15 };
const spanBlocks = blocks.slice(12, 16);
const bundle = encodeScanBundle(span, spanBlocks);
const peaks = encodePeaks(12, mmr.peaks(12));

function scan(peaksFile: Uint8Array, bundleFile: Uint8Array) {
  const decoded = decodeScanBundle(bundleFile, span);
  if (decoded === "split") throw new ProofError("malformed", "it has no blocks");
  return checkScan(decodePeaks(peaksFile, 12), decoded, signed[15].header);
}

const REFUSED = expect.objectContaining({ name: expect.stringMatching(/^(Proof|RootMismatch)Error$/) });

test("a bundle and the peaks before it prove the notes of its blocks", () => {
  const expected = spanBlocks.flatMap(({ notes }) => notes.map(({ id }) => id));
  expect(expected.length).toBeGreaterThan(0);
  expect(scan(peaks, bundle)).toEqual(expected);
});

test("a false note cannot hide behind a true one of the same index", () => {
  const [note] = blocks[12].notes;
  const notes = [{ ...note, detailsCommitment: blocks[0].sub }, ...blocks[12].notes];
  const file = encodeScanBundle(span, spanBlocks.with(0, { ...blocks[12], notes }));
  expect(() => scan(peaks, file)).toThrow("the index of a note");
});

test("one block cannot be split", () => {
  const one = { from: 12, to: 12 };
  expect(decodeScanBundle(encodeScanBundle(span, "split"), span)).toBe("split");
  expect(() => decodeScanBundle(encodeScanBundle(one, "split"), one)).toThrow("the number of blocks is 0, not 1");
});

test("every byte of a bundle and of the peaks is bound", () => {
  const flipped = (file: Uint8Array) => Array.from(file, (byte, at) => file.with(at, byte ^ (1 << (at % 8))));
  for (const file of flipped(bundle)) expect(() => scan(peaks, file)).toThrow(REFUSED);
  for (const file of flipped(peaks)) expect(() => scan(file, bundle)).toThrow(REFUSED);
});

test("a spliced bundle is refused", async () => {
  const property = fc.property(fc.nat(bundle.length), fc.nat(70), fc.uint8Array({ maxLength: 70 }), (at, cut, text) => {
    const edited = concat([bundle.subarray(0, at), text, bundle.subarray(at + cut)]);
    fc.pre(Buffer.compare(edited, bundle) !== 0);
    expect(() => scan(peaks, edited)).toThrow(REFUSED);
  });
  await fc.assert(property, { seed: 1, numRuns: 1000 });
});
