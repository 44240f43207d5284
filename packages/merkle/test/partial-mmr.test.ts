import * as fc from "fast-check";
import { describe, expect, it } from "vitest";
import vectors from "#test/fixtures/vectors.json" with { type: "json" };
import { concat, fromHex, toHex } from "../src/bytes/bytes.ts";
import { MerkleError, type MerkleErrorCode } from "../src/bytes/errors.ts";
import { wordFromHex, wordToHex, ZERO_WORD } from "../src/bytes/word.ts";
import { merge } from "../src/hash/hash.ts";
import { Mmr } from "../src/mmr/memory-mmr.ts";
import { hashPeaks } from "../src/mmr/mmr.ts";
import { PartialMmr } from "../src/mmr/partial-mmr.ts";
import { encodePartialMmr, type MmrEntry } from "../src/mmr/partial-mmr-codec.ts";
import { MmrPosition } from "../src/mmr/position.ts";
import { hex, leafAt, leavesUpTo, twinDelta, twinPath, twinPeaks, withCode } from "./mmr-twin.ts";

function tracking(forest: number, ...leaves: number[]): PartialMmr {
  const mmr = PartialMmr.fromPeaks(forest, twinPeaks(forest));
  for (const leaf of leaves) mmr.track(leaf, leafAt(leaf), twinPath(leaf, forest));
  return mmr;
}

const grow = (mmr: PartialMmr, forest: number) =>
  mmr.apply({ forest, data: twinDelta(mmr.forest, forest) }, hashPeaks(forest, twinPeaks(forest)));

/** It has the twin's peaks, opens these leaves, and stores nothing else. */
function expectTracking(mmr: PartialMmr, forest: number, leaves: number[]): void {
  expect([mmr.forest, hex(mmr.peaks()), mmr.tracked()]).toEqual([forest, hex(twinPeaks(forest)), leaves]);
  const needed = leaves.map((leaf) => hex([leafAt(leaf), ...twinPath(leaf, forest)]));
  expect(leaves.map((leaf) => hex([mmr.get(leaf), ...mmr.open(leaf)]))).toEqual(needed);
  expect(hex(mmr.nodes().map(([, value]) => value)).sort()).toEqual([...new Set(needed.flat())].sort());
}

describe("PartialMmr", () => {
  it("has Miden's bytes after each step of a script, also when reloaded from them", () => {
    const { startForest, steps } = vectors.partialMmr;
    const full = new Mmr(vectors.partialMmr.leaves.map(wordFromHex));
    let mmr = PartialMmr.fromPeaks(startForest, full.peaks(startForest));
    for (const { op, leaf = -1, to = -1, track, tracked, bytes } of steps) {
      if (op === "add") mmr.add(full.get(mmr.forest), track);
      if (op === "apply") mmr.apply(full.delta(mmr.forest, to));
      if (op === "track") mmr.track(leaf, full.get(leaf), full.open(leaf, mmr.forest));
      if (op === "untrack") mmr.untrack(leaf);
      expect([mmr.tracked(), toHex(mmr.toBytes())]).toEqual([tracked, bytes]);
      mmr = PartialMmr.fromBytes(fromHex(bytes));
    }
  });

  it("stores just what its leaves need through any history, and reports each change", async () => {
    const steps = fc.array(fc.tuple(fc.constantFrom("add", "apply", "track", "untrack"), fc.nat(99)), {
      size: "medium",
      maxLength: 40,
    });
    const agrees = fc.property(steps, (history) => {
      const mmr = tracking(0);
      const tracked = new Set<number>();
      const mirror = new Map<bigint, string>();
      const record = (added: MmrEntry[]) => {
        for (const [position, value] of added) mirror.set(position.inOrder, wordToHex(value));
      };
      let forest = 0;
      for (const [op, n] of history) {
        if (op === "add") {
          record(mmr.add(leafAt(forest), n < 50));
          if (n < 50) tracked.add(forest);
          forest++;
        } else if (op === "apply") {
          forest += n % 7;
          record(grow(mmr, forest));
        } else if (op === "track" && forest > 0) {
          record(mmr.track(n % forest, leafAt(n % forest), twinPath(n % forest, forest)));
          tracked.add(n % forest);
        } else {
          const leaf = [...tracked].at(n % (tracked.size + 1)) ?? n;
          for (const [position] of mmr.untrack(leaf)) expect(mirror.delete(position.inOrder)).toBe(true);
          tracked.delete(leaf);
        }
        expectTracking(
          mmr,
          forest,
          [...tracked].sort((a, b) => a - b),
        );
      }
      expect(new Map(mmr.nodes().map(([position, value]) => [position.inOrder, wordToHex(value)]))).toEqual(mirror);
    });
    await fc.assert(agrees, { seed: 1, numRuns: 60 });
  });

  it("tracks leaf 0 through an added leaf and a delta to 3", () => {
    const mmr = tracking(1, 0);
    mmr.add(leafAt(1));
    grow(mmr, 3);
    expectTracking(mmr, 3, [0]);
  });

  it("grows through 10, 12, 13 and 16 while tracking 1, 8 and 12", () => {
    const mmr = tracking(10, 1, 8);
    grow(mmr, 12);
    expectTracking(mmr, 12, [1, 8]);
    grow(mmr, 13);
    mmr.track(12, leafAt(12), []);
    expectTracking(mmr, 13, [1, 8, 12]);
    grow(mmr, 16);
    expectTracking(mmr, 16, [1, 8, 12]);
  });

  it("keeps the nodes that another leaf shares, and nothing after the last leaf", () => {
    const mmr = tracking(8, 0, 2);
    mmr.untrack(0);
    expectTracking(mmr, 8, [2]);
    expect([mmr.isTracked(0), mmr.isTracked(2)]).toEqual([false, true]);
    mmr.untrack(2);
    expect(mmr.nodes()).toEqual([]);
  });

  it("lists each inner node over its leaves once", () => {
    const inner = [...tracking(7, 0, 2, 5, 6).innerNodes()];
    const [a, b, c, d, e, f] = leavesUpTo(6);
    expect(inner.map(({ position, left, right }) => [position.inOrder, left, right])).toEqual([
      [2n, a, b],
      [4n, merge(a, b), merge(c, d)],
      [6n, c, d],
      [10n, e, f],
    ]);
    for (const { value, left, right } of inner) expect(value).toEqual(merge(left, right));
    expect([...tracking(7, 0, 5).innerNodes([5])]).toEqual([inner[3]]);
  });

  it("is left unchanged by an operation that fails", () => {
    const mmr = tracking(11, 3, 10);
    const data = twinDelta(11, 17);
    const outside = new Uint8Array(32).fill(0xff);
    const failures: [MerkleErrorCode, () => unknown][] = [
      ["malformed", () => mmr.add(outside, true)],
      ["malformed", () => mmr.apply({ forest: 17, data: data.slice(1) })],
      ["malformed", () => mmr.apply({ forest: 17, data: data.with(-1, outside) })],
      ["malformed", () => mmr.apply({ forest: 11, data })],
      ["out-of-range", () => mmr.apply({ forest: 10, data: [] })],
      ["root-mismatch", () => mmr.apply({ forest: 17, data: data.with(0, ZERO_WORD) }, hashPeaks(17, twinPeaks(17)))],
      ["root-mismatch", () => mmr.track(4, leafAt(5), twinPath(4, 11))],
      ["malformed", () => mmr.track(8, leafAt(8), twinPath(8, 16))],
      ["out-of-range", () => mmr.track(11, leafAt(11), [])],
      ["out-of-range", () => mmr.open(11)],
      ["not-covered", () => mmr.open(2)],
      ["not-covered", () => mmr.get(2)],
    ];
    for (const [code, attempt] of failures) {
      expect(attempt).toThrow(withCode(code));
      expectTracking(mmr, 11, [3, 10]);
    }
  });

  it("refuses parts that do not fit together", () => {
    const parts = tracking(11, 3).toParts();
    const { nodes, peaks } = parts;
    const faults: [MerkleErrorCode, Partial<typeof parts>][] = [
      ["malformed", { peaks: peaks.slice(1) }],
      ["malformed", { peaks: [...peaks, ZERO_WORD] }],
      ["malformed", { nodes: nodes.slice(1) }],
      ["malformed", { nodes: [...nodes, nodes[0]] }],
      ["malformed", { tracked: [9] }],
      ["out-of-range", { tracked: [11] }],
      ["out-of-range", { nodes: [...nodes, [new MmrPosition(2, 2), ZERO_WORD]] }],
      ["root-mismatch", { nodes: nodes.with(0, [nodes[0][0], ZERO_WORD]) }],
    ];
    for (const [code, fault] of faults)
      expect(() => PartialMmr.fromParts({ ...parts, ...fault })).toThrow(withCode(code));
    expect(() => PartialMmr.fromPeaks(3, twinPeaks(2))).toThrow("a forest of 3 has 2 peaks, not 1");
  });

  it("refuses bytes that are cut, padded or out of order", () => {
    const mmr = tracking(11, 3, 8);
    const [bytes, parts] = [mmr.toBytes(), mmr.toParts()];
    const broken = [
      ...Array.from(bytes, (_, length) => bytes.subarray(0, length)),
      concat([bytes, Uint8Array.of(0)]),
      encodePartialMmr({ ...parts, nodes: parts.nodes.toReversed() }),
      encodePartialMmr({ ...parts, tracked: [3, 3] }),
    ];
    for (const input of broken) expect(() => PartialMmr.fromBytes(input)).toThrow(withCode("malformed"));
  });

  it("decodes altered bytes to themselves or not at all", async () => {
    const bytes = tracking(11, 3, 8).toBytes();
    const canonical = fc.property(fc.nat(bytes.length - 1), fc.nat(255), (at, byte) => {
      const altered = bytes.with(at, byte);
      try {
        return toHex(PartialMmr.fromBytes(altered).toBytes()) === toHex(altered);
      } catch (error) {
        return error instanceof MerkleError;
      }
    });
    await fc.assert(canonical, { seed: 2, numRuns: 2000 });
  });
});
