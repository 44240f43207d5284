import * as fc from "fast-check";
import { expect, test } from "vitest";
import { scanSpans } from "../src/downloads/scan-bundle.ts";
import { type Download, downloadPath, lastBlockOf, parseDownloadPath } from "../src/downloads/urls.ts";
import { ProtocolError } from "../src/wire/errors.ts";

const HASH = `0x${"0a".repeat(32)}`;
const BASE = `/v1/${HASH}/`;

const SPELLINGS: [string, Download, lastBlock: number][] = [
  ["tile/0/3", { kind: "tile", level: 0, index: 3, width: 256 }, 1023],
  ["tile/1/0.p/2", { kind: "tile", level: 1, index: 0, width: 2 }, 511],
  ["headers/0", { kind: "headers", index: 0, width: 256 }, 255],
  ["headers/2.p/88", { kind: "headers", index: 2, width: 88 }, 599],
  ["scan/256-511", { kind: "scan", from: 256, to: 511 }, 511],
  ["scan/4294967295-4294967295", { kind: "scan", from: 2 ** 32 - 1, to: 2 ** 32 - 1 }, 2 ** 32 - 1],
  ["transactions/64-127", { kind: "transactions", from: 64, to: 127 }, 127],
  ["peaks/256", { kind: "peaks", leaves: 256 }, 255],
  ["handovers/450", { kind: "handovers", blockNum: 450 }, 450],
  [`script/${HASH}`, { kind: "script", root: HASH }, 0],
  ["proof/range/5000/1-4096", { kind: "range", leaves: 5000, from: 1, to: 4096 }, 5000],
  ["proof/blocks/10/0,3,9", { kind: "blocks", leaves: 10, blocks: [0, 3, 9] }, 10],
  [`proof/note/7/${HASH}`, { kind: "note", leaves: 7, id: HASH }, 7],
];

test.each(SPELLINGS)("%s is spelled and parsed", (name, download, lastBlock) => {
  expect(downloadPath(HASH, download)).toBe(BASE + name);
  expect(parseDownloadPath(BASE + name)).toEqual({ genesis: HASH, download });
  expect(lastBlockOf(download)).toBe(lastBlock);
});

test.each([
  ...["", "tile/0/03", "tile/0/3.p/256", "tile/0/3/", "headers/+1", "peaks/1e3", "peaks/1?", "peaks/%31", "peaks/1\n"],
  ...["scan/5", "proof/range/9/01-2", "proof/blocks/9/1,", "proof/blocks/9/1%2C2", "Peaks/1", "/peaks/1"],
])("%j is no download", (name) => {
  expect(parseDownloadPath(BASE + name)).toBeUndefined();
});

test.each([
  ["tile/4/0", "level: must be from 0 to 3, not 4"],
  ["tile/0/0.p/0", "width: must be from 1 to 256, not 0"],
  ["scan/1-2", "start at a multiple of its length"],
  ["transactions/1-2", "start at a multiple of its length"],
  ["scan/0-2", "a power of two long"],
  ["scan/0-511", "from 1 to 256, not 512"],
  ["peaks/4294967296", "from 0 to 4294967295"],
  ["proof/range/5000/0-4096", "from 1 to 4096, not 4097"],
  ["proof/range/9/5-4", "5 to 4 runs backwards"],
  ["proof/range/9/5-9", "header 9 commits only to earlier blocks"],
  ["proof/blocks/9/2,1", "must ascend"],
  ["proof/blocks/9/1,1", "must ascend"],
  [`proof/blocks/99/${Array.from({ length: 65 }, (_, i) => i)}`, "from 1 to 64, not 65"],
  [`proof/note/0/${HASH}`, "leaves: must be from 1"],
  [`script/${HASH.replace("a", "A")}`, "64 lower-case hex digits"],
])("%s is refused with its cause", (name, cause) => {
  expect(() => parseDownloadPath(BASE + name)).toThrow(cause);
});

test("no edit of a path names the same download", async () => {
  const edit = [fc.nat(), fc.nat(2), fc.string({ unit: fc.constantFrom(..."0019aAx/.,-p?% "), maxLength: 2 })] as const;
  const property = fc.property(fc.constantFrom(...SPELLINGS), ...edit, ([name, download], at, cut, text) => {
    const start = at % (name.length + 1);
    const edited = name.slice(0, start) + text + name.slice(start + cut);
    fc.pre(edited !== name);
    let parsed: unknown;
    try {
      parsed = parseDownloadPath(BASE + edited)?.download;
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
    }
    expect(parsed).not.toEqual(download);
  });
  await fc.assert(property, { seed: 1, numRuns: 2000 });
});

test("scan spans cover a range once, each has a URL, and few are short of a tile", async () => {
  const property = fc.property(fc.nat(3000), fc.nat(3000), (from, length) => {
    const spans = [...scanSpans(from, from + length)];
    expect(spans.map((span) => span.from)).toEqual([from, ...spans.slice(0, -1).map(({ to }) => to + 1)]);
    expect(spans.at(-1)?.to).toBe(from + length);
    for (const span of spans) downloadPath(HASH, { kind: "scan", ...span });
    expect(spans.filter((span) => span.to - span.from < 255).length).toBeLessThanOrEqual(16);
  });
  await fc.assert(property, { seed: 1 });
});
