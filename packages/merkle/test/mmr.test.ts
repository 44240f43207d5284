import { describe, expect, it } from "vitest";
import vectors from "#test/fixtures/vectors.json" with { type: "json" };
import { concat, toHex } from "../src/bytes/bytes.ts";
import { wordFromHex, wordOf, wordToHex, ZERO_WORD } from "../src/bytes/word.ts";
import { hashCalls, hashWords, merge } from "../src/hash/hash.ts";
import { Frontier, type SealedTile } from "../src/mmr/frontier.ts";
import { deltaNodes, MAX_FOREST, pathLength, pathNodes, peakIndex, peakNodes } from "../src/mmr/geometry.ts";
import { Mmr } from "../src/mmr/memory-mmr.ts";
import { hashPeaks, verifyMmrPath } from "../src/mmr/mmr.ts";
import { nodeInTile, openTileWidth, tileBytes } from "../src/mmr/tile.ts";
import { hex, leafAt, leavesUpTo, twinDelta, twinPath, twinPeaks, upTo, withCode } from "./mmr-twin.ts";

const EDGES = [1, 255, 256, 257, 511, 512, 513, 65_535, 65_536, 65_537, 65_793];

describe("the MMR", () => {
  it("gives Miden's peaks, commitments, paths and deltas", () => {
    const mmr = new Mmr(vectors.mmr.leaves.map(wordFromHex));
    for (const { forest, peaks, commitment } of vectors.mmr.forests) {
      expect(hex(mmr.peaks(forest))).toEqual(peaks);
      expect(wordToHex(mmr.commitment(forest))).toBe(commitment);
    }
    for (const { forest, leaf, path, peakIndex: peak } of vectors.mmr.paths) {
      expect(hex(mmr.open(leaf, forest))).toEqual(path);
      expect(peakIndex(leaf, forest)).toBe(peak);
    }
    for (const { from, to, data } of vectors.mmr.deltas) expect(hex(mmr.delta(from, to).data)).toEqual(data);
  });

  it("agrees with its twin on every leaf of every small forest", () => {
    const mmr = new Mmr(leavesUpTo(40));
    for (const forest of upTo(41)) {
      expect(hex(mmr.peaks(forest))).toEqual(hex(twinPeaks(forest)));
      for (const leaf of upTo(forest)) {
        expect(hex(mmr.open(leaf, forest))).toEqual(hex(twinPath(leaf, forest)));
        expect(hex(mmr.delta(leaf, forest).data)).toEqual(hex(twinDelta(leaf, forest)));
        verifyMmrPath(forest, twinPeaks(forest), leaf, leafAt(leaf), twinPath(leaf, forest));
      }
    }
  });

  it("agrees with its twin across tile edges, at the tip and afterwards, without hashing", () => {
    const mmr = new Mmr();
    for (const tip of EDGES) {
      while (mmr.forest < tip) mmr.add(leafAt(mmr.forest));
      for (const forest of EDGES.filter((edge) => edge <= tip)) {
        for (const leaf of [0, ...EDGES, forest - 1].filter((leaf) => leaf < forest)) {
          const before = hashCalls();
          const cut = [mmr.peaks(forest), mmr.open(leaf, forest), mmr.delta(leaf, forest).data];
          expect(hashCalls()).toBe(before);
          expect(cut.map(hex)).toEqual([twinPeaks(forest), twinPath(leaf, forest), twinDelta(leaf, forest)].map(hex));
        }
      }
    }
  });

  it("pads more than 16 peaks to an even count", () => {
    for (const [count, padding] of [
      [16, []],
      [17, [ZERO_WORD]],
      [18, []],
    ] as const) {
      const [forest, peaks] = [2 ** count - 1, leavesUpTo(count)];
      expect(hashPeaks(forest, peaks)).toEqual(hashWords([wordOf(forest, 0, 0, 0), ...peaks, ...padding]));
    }
  });

  it("tells a malformed path from a wrong one", () => {
    const [peaks, path] = [twinPeaks(11), twinPath(8, 11)];
    expect(() => verifyMmrPath(11, peaks, 8, leafAt(0), path)).toThrow(
      expect.objectContaining({ name: "RootMismatchError", expected: peaks[1], actual: merge(leafAt(0), leafAt(9)) }),
    );
    expect(() => verifyMmrPath(11, peaks, 9, leafAt(8), path)).toThrow(withCode("root-mismatch"));
    expect(() => verifyMmrPath(11, peaks, 8, peaks[1], [])).toThrow(withCode("malformed"));
    expect(() => verifyMmrPath(11, peaks.slice(1), 8, leafAt(8), path)).toThrow(withCode("malformed"));
    expect(() => verifyMmrPath(11, peaks, 11, leafAt(8), path)).toThrow(withCode("out-of-range"));
  });

  it("refuses what it has not reached", () => {
    const mmr = new Mmr(leavesUpTo(5));
    const attempts = [
      () => mmr.peaks(6),
      () => mmr.open(5),
      () => mmr.get(-1),
      () => mmr.delta(4, 3),
      () => mmr.peaks(0.5),
    ];
    for (const attempt of attempts) expect(attempt).toThrow(withCode("out-of-range"));
  });
});

describe("geometry", () => {
  it("holds past 31 bits", () => {
    const last = MAX_FOREST - 1;
    expect(peakNodes(MAX_FOREST)).toEqual([{ height: 32, index: 0 }]);
    expect(peakNodes(last)).toEqual(upTo(32).map((i) => ({ height: 31 - i, index: 2 ** (i + 1) - 2 })));
    expect(pathNodes(last, MAX_FOREST)).toEqual(peakNodes(last).reverse());
    expect([pathLength(0, last), pathLength(2 ** 31, last), pathLength(last - 1, last)]).toEqual([31, 30, 0]);
    expect(deltaNodes(2 ** 31, MAX_FOREST)).toEqual([{ height: 31, index: 1 }]);
    expect(() => peakNodes(MAX_FOREST + 1)).toThrow(withCode("out-of-range"));
  });
});

describe("the frontier", () => {
  it("writes nodes in post-order, so that an open tile is a prefix of the sealed one", () => {
    const frontier = new Frontier();
    const [a, b, c] = leavesUpTo(3);
    const open: string[] = [];
    const sealed: SealedTile[] = [];
    for (const leaf of leavesUpTo(256)) {
      sealed.push(...frontier.append(leaf));
      open.push(toHex(frontier.openTiles()[0]));
    }
    expect(open[2]).toBe(toHex(concat([a, b, merge(a, b), c])));
    expect(sealed.map(({ level, index, bytes }) => [level, index, bytes.length])).toEqual([[0, 0, 16_320]]);
    const full = toHex(sealed[0].bytes);
    expect(open.filter((prefix) => !full.startsWith(prefix))).toEqual([]);
    expect(frontier.openTiles()).toEqual([new Uint8Array(0), ...twinPeaks(256)]);
  });

  it("resumes from its open tiles at any size, and a clone goes its own way", () => {
    let frontier = new Frontier();
    for (const leaf of upTo(520)) {
      frontier = new Frontier(frontier.forest, frontier.openTiles());
      frontier.clone().append(ZERO_WORD);
      frontier.append(leafAt(leaf));
      expect(hex(frontier.peaks())).toEqual(hex(twinPeaks(leaf + 1)));
    }
  });

  it("seals a tile on every level at the last leaf, and then takes no more", () => {
    const forest = MAX_FOREST - 1;
    const frontier = new Frontier(
      forest,
      upTo(4).map((level) => new Uint8Array(tileBytes(openTileWidth(level, forest)))),
    );
    expect(frontier.append(leafAt(0)).map(({ index }) => index)).toEqual([2 ** 24 - 1, 2 ** 16 - 1, 255, 0]);
    expect(frontier.peaks()).toEqual([upTo(32).reduce((node) => merge(ZERO_WORD, node), leafAt(0))]);
    expect(() => frontier.append(leafAt(0))).toThrow(withCode("out-of-range"));
  });

  it("refuses tiles of the wrong size, and nodes that a tile lacks", () => {
    expect(() => new Frontier(3, [new Uint8Array(96)])).toThrow(withCode("malformed"));
    expect(() => new Frontier(256, [])).toThrow(withCode("malformed"));
    expect(() => new Frontier().append(new Uint8Array(31))).toThrow(withCode("malformed"));
    expect(() => nodeInTile(new Uint8Array(128), { height: 1, index: 1 })).toThrow(withCode("not-covered"));
    const frontier = new Frontier(257, [leafAt(256), ...twinPeaks(256)]);
    for (const index of [0, 257]) expect(() => frontier.node({ height: 0, index })).toThrow(withCode("not-covered"));
  });
});
