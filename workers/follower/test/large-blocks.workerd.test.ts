// A node takes blocks of up to 4 MiB from its peers, but loads its genesis from a file, and so serves one of any size.
import { toBinary } from "@bufbuild/protobuf";
import { beforeEach, expect, it } from "vitest";
import { accountCode, Forge, publicAccount } from "#forge";
import { Replay } from "#local/replay";
import { equalBytes } from "#merkle/bytes";
import { NodeService, SignedBlockSchema } from "#protocol/messages";
import { MAX_MESSAGE_BYTES } from "#protocol/wire";
import { altered, present } from "#test/faults/story.ts";
import { follow, Isolate, resetStorage, TestFollower } from "#test/support/workerd/rig.ts";

beforeEach(resetStorage);

/** Each account has 900 KB of code. A map of as many bytes takes far longer, and `npm run bench:memory` has that. */
function withGenesisOf(count: number) {
  const accounts = Array.from({ length: count }, (_, i) => ({ account: publicAccount(`account ${i}`), code: 1 }));
  const chain = new Forge({ accounts });
  chain.empty(2);
  return altered(chain, 0, ({ body }) => {
    for (const { details } of present(body).updatedAccounts) {
      const patch = details?.update.case === "public" ? details.update.value : undefined;
      present(patch?.code?.code?.mast).encoded = accountCode(1, 900_000).message.mast.encoded;
    }
  });
}

it("takes and serves a genesis that is larger than a node's messages, and starts again from it", async () => {
  const blocks = withGenesisOf(5);
  expect(blocks[0].block.length).toBeGreaterThan(MAX_MESSAGE_BYTES);
  await follow(blocks, 0);
  await follow(blocks);
  const { block } = await new Isolate().call(NodeService.method.getBlockByNumber, { blockNum: 0 });
  expect(equalBytes(toBinary(SignedBlockSchema, present(block)), blocks[0].block)).toBe(true);
});

it("says that the limit is ours when a block is past it, and takes the block once the limit is raised", async () => {
  const { fetch } = new Replay(withGenesisOf(6));
  const { report } = await new TestFollower(fetch, { MAX_BLOCK_MB: "5" }).runUntil(({ report }) => report.fault);
  expect(report.fault).toEqual({
    kind: "too-large",
    blockNum: 0,
    message: expect.stringMatching(/^block 0 has 54\d{5} bytes, over Ridgeline's own limit of 5000000; MAX_BLOCK_MB/),
  });
  expect((await new TestFollower(fetch, { MAX_BLOCK_MB: "6" }).runTo(2)).report.fault).toBeUndefined();
});
