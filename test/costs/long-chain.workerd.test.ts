import { beforeAll, expect, it } from "vitest";
import { ChainVerifier } from "#follower";
import { type Word, wordOf, wordToHex } from "#merkle/bytes";
import { Frontier, verifyMmrPath } from "#merkle/mmr";
import { NodeService } from "#protocol/messages";
import { encode, fixed32, nested } from "#store/answers";
import type { ChainEdge } from "#store/format";
import { IsolateMemory, Reader } from "#store/read";
import { Batch, Publisher, StateChanges, Writer } from "#store/write";
import { Forge, privateAccount } from "../support/forge.ts";
import { bindings, Isolate, resetStorage } from "../support/workerd/rig.ts";

const TILES = 1000;
const TIP = TILES * 256 + 99;
const leafOf = (blockNum: number) => wordOf(blockNum, 1, 2, 3);
const hasNote = (blockNum: number) => blockNum % 256 === 77;
const peaksAt = new Map<number, Word[]>([
  [256, []],
  [65_536, []],
  [200_001, []],
  [TIP + 1, []],
]);

// Signing this many blocks would take minutes. These go straight to the writer, with a header that is only a number.
beforeAll(async () => {
  await resetStorage();
  const chain = new Forge();
  chain.block({ transactions: [{ account: privateAccount("bob"), notes: [{ tag: 7, public: false }] }] });
  const verifier = new ChainVerifier(undefined);
  const [empty, busy] = chain.blocks.map(({ block, config }) =>
    verifier.accept(encode([nested(1, [block]), nested(3, [config])])),
  );

  const writer = new Writer(bindings);
  const frontier = new Frontier();
  let edge: ChainEdge | undefined;
  for (let blockNum = 0; blockNum <= TIP; ) {
    const batch = new Batch(edge, wordToHex(chain.genesis), new StateChanges(writer.query, 0, 0), new Map());
    do {
      const headerBytes = encode([nested(3, [fixed32(1, blockNum)])]);
      const model = hasNote(blockNum) ? busy : empty;
      batch.add({ ...model, blockNum, headerBytes, commitment: leafOf(blockNum), isHandover: false });
      frontier.append(leafOf(blockNum++));
      if (peaksAt.has(blockNum)) peaksAt.set(blockNum, frontier.peaks());
    } while (blockNum % 30_000 !== 0 && blockNum <= TIP);
    ({ edge } = await writer.commit(batch, 0));
  }
  await (await Publisher.open(bindings.BUCKET, 0)).publish({
    edge,
    provenBlockNum: 0,
    report: { publishedAt: 0, upstream: 0, faults: 0 },
  });
});

it.each([...peaksAt.keys()])(
  "a SyncNotes page under %i leaves takes at most 3 round trips on a warm isolate",
  async (forest) => {
    const gateway = new Isolate();
    const request = { blockRange: { blockFrom: 0, blockTo: forest - 1 }, noteTags: [7] };
    await gateway.call(NodeService.method.syncNotes, request);
    const { result, calls } = await gateway.probe.during(() => gateway.call(NodeService.method.syncNotes, request));
    // This isolate keeps no checkpoint, so that the count does not depend on the clock.
    const reads = calls.filter(({ key }) => key !== "checkpoint");
    expect(reads.map(({ service }) => service)).toEqual(result.blocks.length < 500 ? ["d1"] : ["d1", "d1", "d1"]);

    expect(result.blocks).toHaveLength(Math.ceil((forest - 77) / 256));
    for (const { blockHeader, mmrPath } of result.blocks) {
      const blockNum = blockHeader?.blockNum?.blockNum ?? 0;
      verifyMmrPath(
        forest,
        peaksAt.get(forest) ?? [],
        blockNum,
        leafOf(blockNum),
        mmrPath?.siblings.map(({ encoded }) => encoded) ?? [],
      );
    }
  },
);

it("an isolate that has read every bundle keeps less than 16 MB", async () => {
  const memory = new IsolateMemory(1000);
  let read = 0;
  const view = await new Reader(bindings, memory).view();
  for (let index = 0; index < TILES; index++) read += (await view.bundle(index)).bytes.length;
  expect(read).toBeGreaterThan(30_000_000);
  expect(memory.cache.size).toBeLessThan(15_500_000);
});
