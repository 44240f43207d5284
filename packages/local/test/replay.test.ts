import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { toBinary } from "@bufbuild/protobuf";
import { Code, createClient } from "@connectrpc/connect";
import { createGrpcWebTransport } from "@connectrpc/connect-web";
import { describe, expect, test } from "vitest";
import { toHex } from "#merkle/bytes";
import { FrameReader, frame } from "#protocol/grpc-web";
import { BlockSubscriptionResponseSchema, NodeService } from "#protocol/messages";
import real from "#test/fixtures/real.json" with { type: "json" };
import { EDGES_CHAIN, REAL_CHAIN } from "#test/support/chains.ts";
import { closeAfterTest, temporaryFolder } from "#test/support/command.ts";
import { readChain } from "../src/replay/chain-file.ts";
import { Replay } from "../src/replay/replay.ts";
import { serveReplay } from "../src/replay/server.ts";

const chain = await readChain(REAL_CHAIN);

async function connect(replay: Replay) {
  const { url } = closeAfterTest(await serveReplay(replay));
  return createClient(NodeService, createGrpcWebTransport({ baseUrl: url }));
}

async function take<T>(stream: AsyncIterator<T>, count: number): Promise<T[]> {
  const items: T[] = [];
  while (items.length < count) items.push((await stream.next()).value);
  return items;
}

const open = <T>(stream: AsyncIterable<T>) => stream[Symbol.asyncIterator]();

describe("the replay upstream", () => {
  test("sends the very messages that a real node sent", async () => {
    const recorded = new FrameReader(2 ** 22).push(gunzipSync(readFileSync(REAL_CHAIN)));
    const node = await connect(new Replay(chain));
    const sent = await take(open(node.blockSubscription({})), recorded.length);
    expect(sent.map((message) => toHex(toBinary(BlockSubscriptionResponseSchema, message)))).toEqual(
      recorded.map(({ payload }) => toHex(payload)),
    );
  });

  test("sends the config with a subscription's first block and with each change", async () => {
    const edges = await readChain(EDGES_CHAIN);
    const node = await connect(new Replay(edges));
    const sent = await take(open(node.blockSubscription({ blockFrom: 7 })), edges.length - 7);
    const named = sent.map(({ block }) => String(block?.header?.protocolConfigCommitment?.encoded));
    expect(new Set(named).size).toBe(2);
    expect(sent.map(({ protocolConfig }) => protocolConfig !== undefined)).toEqual(
      named.map((commitment, i) => commitment !== named[i - 1]),
    );
  });

  test("holds blocks and proofs back until they are released", async () => {
    const encoded = Uint8Array.of(1, 2, 3);
    const replay = new Replay(chain, { tip: 2, proofs: { encoded, upTo: 3 } });
    const node = await connect(replay);
    const status = await node.status({});
    expect([status.chainTip, `0x${toHex(status.genesisCommitment?.encoded ?? encoded)}`]).toEqual([2, real.genesis]);

    const accepted = Promise.withResolvers();
    const block = open(node.blockSubscription({ blockFrom: 3 }, { onHeader: accepted.resolve })).next();
    const proofs = open(node.proofSubscription({ blockFrom: 2 }));
    expect(await take(proofs, 1)).toMatchObject([{ blockNum: 2, provenChainTip: 2, proof: { encoded } }]);
    await accepted.promise;
    expect(replay.release(2)).toBe(4);
    expect((await block).value).toMatchObject({
      committedChainTip: 4,
      block: { header: { blockNum: { blockNum: 3 } } },
    });
    expect(await take(proofs, 1)).toMatchObject([{ blockNum: 3, provenChainTip: 3 }]);
    expect(() => replay.release(312)).toThrow("cannot release 312 of the 311 blocks left after block 4");
  });

  test("refuses a start more than 100 blocks ahead, and calls that need a node", async () => {
    const replay = new Replay(chain, { tip: 5 });
    const node = await connect(replay);
    await expect(open(node.blockSubscription({ blockFrom: 106 })).next()).rejects.toMatchObject({
      code: Code.OutOfRange,
      rawMessage: "subscription starting block is too far ahead of chain tip",
    });
    const allowed = open(node.blockSubscription({ blockFrom: 105 }, { onHeader: () => replay.release(100) }));
    expect((await allowed.next()).value.committedChainTip).toBe(105);
    await expect(node.submitProvenTx({})).rejects.toMatchObject({ code: Code.Unimplemented });
  });

  test("touches no more of a 200,000-block chain than its reader asks for", async () => {
    let highest = 0;
    const long = Array.from({ length: 200_000 }, (_, blockNum) => ({
      config: chain[0].config,
      get block() {
        highest = blockNum;
        return chain[1].block;
      },
    }));
    const url = `http://node/${NodeService.typeName}/BlockSubscription`;
    const { body } = await new Replay(long).fetch(new Request(url, { method: "POST", body: frame(new Uint8Array()) }));
    const chunk = await body?.getReader().read();
    await new Promise(setImmediate);
    expect(new FrameReader(2 ** 22).push(chunk?.value ?? new Uint8Array())).toHaveLength(highest + 1);
    expect(highest).toBeLessThan(1000);
  });
});

test.each([
  ["it holds no blocks", new Uint8Array()],
  ["it breaks off inside block 315", gunzipSync(readFileSync(REAL_CHAIN)).subarray(0, -1)],
  ["unexpected end of file", readFileSync(REAL_CHAIN).subarray(0, 1000)],
  ["frame 0 holds no block", frame(new Uint8Array())],
  ["the first block has no protocol config", frame(Uint8Array.of(0x0a, 0))],
  ["over the limit", Uint8Array.of(0, 255, 0, 0, 0)],
  ["it is text", Buffer.from("this is some text")],
])("a chain file is refused with: %s", async (reason, bytes) => {
  const path = join(temporaryFolder(), "bad.chain");
  writeFileSync(path, bytes);
  await expect(readChain(path)).rejects.toThrow(new RegExp(`^Cannot read .*bad.chain as a chain file: .*${reason}`));
});
