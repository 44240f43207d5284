// From a pin to a signed tip. The server here is a forged chain, so that it can hold what no gateway would follow.
import { describe, expect, test } from "vitest";
import { Forge, randomWords, Validators } from "#forge";
import { wordToHex } from "#merkle/bytes";
import { hashPeaks, Mmr } from "#merkle/mmr";
import { encodeHandovers } from "#protocol/downloads";
import { clientOf, failureOf, forgedNode, must, recording, requestOf, tampering } from "#test/support/client.ts";
import { TwinProver } from "#test/support/proofs.ts";
import { type Checkpoint, type ClientOptions, memoryStore } from "../src/index.ts";

function follower(chain: Forge, options: Partial<ClientOptions> = {}) {
  const node = forgedNode(chain);
  return clientOf(node, { fetch: node.fetch, ...options });
}

function checkpointOf(chain: Forge, blockNum = chain.tip.blockNum): Checkpoint {
  return { genesis: wordToHex(chain.genesis), blockNum, commitment: wordToHex(chain.blocks[blockNum].commitment) };
}

function grown(length: number, seed = 1): Forge {
  const chain = new Forge({ seed });
  chain.empty(length);
  return chain;
}

test("a client follows block by block, from the unsigned genesis through new validators and a new config", async () => {
  const chain = new Forge();
  const client = follower(chain);
  for (let blockNum = 0; blockNum < 10; blockNum++) {
    await client.sync();
    expect((await client.snapshot()).checkpoint).toEqual(checkpointOf(chain));
    expect((await client.getTransactionInputs()).protocolConfig).toEqual(chain.tip.config);
    chain.block(blockNum % 3 === 0 ? { validators: 2, protocolConfig: blockNum } : {});
  }
});

test("validators who come back do not confuse the search: A, B, A, C from every starting block", async () => {
  const [a, b, c] = [1, 2, 3].map((seed) => new Validators(1, randomWords(seed, 9)));
  const chain = new Forge();
  for (const [validators, length] of [
    [a, 1],
    [b, 0],
    [a, 5],
    [c, 1],
    [b, 1],
  ] as const) {
    chain.block({ validators });
    chain.empty(length);
  }
  for (const { blockNum } of chain.blocks) {
    const client = follower(chain, { checkpoint: checkpointOf(chain, blockNum) });
    expect((await client.sync()).blockNum).toBe(chain.tip.blockNum);
  }
});

test("from a checkpoint it asks for no older block", async () => {
  const chain = grown(3);
  for (let i = 0; i < 2; i++) {
    chain.block({ validators: 1 });
    chain.empty(8);
  }
  const { fetch, sent } = recording(forgedNode(chain).fetch);
  await follower(chain, { genesis: undefined, checkpoint: checkpointOf(chain, 9), fetch }).sync();
  const asked = sent.flatMap(
    ({ url, init }) =>
      (requestOf("getBlockHeaderByNumber", url, init) ?? requestOf("getBlockByNumber", url, init))?.blockNum ?? [],
  );
  expect(Math.min(...asked)).toBe(9);
  expect(asked).toContain(13);
});

describe("a false chain leaves the store as it was", () => {
  async function refused(honest: Forge, served: Forge, options: Partial<ClientOptions> = {}) {
    const store = memoryStore();
    await follower(honest, { store }).sync();
    const before = await store.getAll();
    const failure = await failureOf(follower(served, { store, genesis: honest.genesis, ...options }).sync());
    expect(await store.getAll()).toEqual(before);
    return failure;
  }

  test.each([1, 2, 7])(
    "a consistent fork of %i blocks, signed by keys that only its own headers name",
    async (length) => {
      const honest = grown(5);
      const fork = honest.fork({ impostors: true });
      fork.empty(length);
      expect(await refused(honest, fork)).toMatch(/^invalid-answer: .* 6 is not signed by the validators/);
    },
  );

  test("a handover that was signed on another fork", async () => {
    const honest = grown(5);
    const successors = new Validators(1, randomWords(7, 7));
    const abandoned = honest.fork();
    abandoned.block({ validators: successors });
    const fork = honest.fork({ impostors: true });
    fork.block({ validators: successors });
    fork.empty(1);
    const fetch: ClientOptions["fetch"] = (url, init) =>
      forgedNode(url.endsWith("SyncChainMmr") ? fork : abandoned).fetch(url, init);
    expect(await refused(honest, fork, { fetch })).toMatch(/^invalid-answer: .*header of block 6 is not on the chain/);
  });

  describe.each([
    ["another chain with the same validators", () => new Forge({ timestamp: 1 })],
    ["an abandoned fork", () => new Forge().fork()],
  ])("a tip that joins our blocks to a handover of %s", (_, startOther) => {
    // The server holds only the keys that the other chain handed over to, in its block 8.
    const [honest, other] = [grown(5), startOther()];
    other.empty(7);
    other.block({ validators: 1 });
    other.empty(1);
    const handovers = encodeHandovers(new TwinProver(other.blocks).handovers([8]));
    const blocks = [...honest.blocks, ...other.blocks.slice(6)];
    const encoded = hashPeaks(blocks.length, new Mmr(blocks.map(({ commitment }) => commitment)).peaks());
    const tip = other.block({ tamper: ({ header }) => Object.assign(must(header.chainCommitment), { encoded }) });
    const node = forgedNode({ blocks: [...blocks, tip], tip, genesis: honest.genesis });

    test.each([false, true])("with a file of handovers: %s", async (hasFile) => {
      const fetch: ClientOptions["fetch"] = async (url, init) =>
        hasFile && url.includes("/handovers/") ? new Response(handovers) : node.fetch(url, init);
      expect(await refused(honest, honest, { fetch })).toMatch(/^invalid-answer: .*8 does not descend from .*block 5/);
    });
  });

  test.each([
    [1, /^invalid-answer: .*block 4 is not the one that was verified before/],
    [4, /^invalid-answer: .*block 7 does not descend from block 4/],
  ])("a fork by the true validators, from before the last verified block and %i long", async (length, failure) => {
    const honest = grown(3);
    const fork = honest.fork();
    honest.empty(1);
    fork.empty(length);
    expect(await refused(honest, fork)).toMatch(failure);
  });

  test("a fork by retired validators, given a checkpoint after their time", async () => {
    const early = grown(3);
    const [honest, fork] = [early.fork(), early.fork()];
    honest.block({ validators: 1 });
    honest.empty(1);
    fork.empty(5);
    const checkpoint = checkpointOf(honest);
    expect(await refused(early, fork, { checkpoint })).toMatch(/^wrong-chain: the server's block 5 is/);
    // The fork's server may pass the pinned header on, but cannot put it under its own peaks.
    const fetch: ClientOptions["fetch"] = (url, init) =>
      forgedNode(url.endsWith("SyncChainMmr") ? fork : honest).fetch(url, init);
    expect(await refused(early, fork, { checkpoint, fetch })).toMatch(/^invalid-answer: .*block 5 is not on the chain/);
  });

  test("a tip lower than before", async () => {
    expect(await refused(grown(5), grown(4))).toBe("stale: the server's tip is block 4, below the trusted block 5");
  });

  test("a tip older than maxAge, which is ten minutes unless stated", async () => {
    const now = Math.floor(Date.now() / 1000);
    const [honest, longer] = [grown(2), grown(2)];
    longer.block({ timestamp: now - 700 });
    expect(await refused(honest, longer, { maxAge: undefined })).toMatch(
      /^stale: .* is 7\d\d s old; the limit is 600 s.*clock may be wrong/,
    );
    expect((await follower(longer, { maxAge: 900 }).sync()).blockNum).toBe(3);
  });

  test("a tip with one of its signatures missing", async () => {
    const [honest, longer] = [new Forge({ validators: 3 }), new Forge({ validators: 3 })];
    longer.empty(2);
    const fetch = tampering(
      "syncChainMmr",
      { answer: ({ blockSignatures }) => blockSignatures.pop() },
      forgedNode(longer).fetch,
    );
    expect(await refused(honest, longer, { fetch })).toMatch(/^invalid-answer: .*block 2 is not signed/);
  });

  test("a header of a later release", async () => {
    const fetch = tampering(
      "syncChainMmr",
      { answer: ({ blockHeader }) => Object.assign(must(blockHeader), { version: 2 }) },
      forgedNode(grown(3)).fetch,
    );
    expect(await refused(grown(2), grown(3), { fetch })).toMatch(/^upgrade-needed: /);
  });
});

test("another chain's genesis, from a server that ignores the Accept header, or in the store", async () => {
  const [ours, theirs, store] = [grown(2), grown(4, 2), memoryStore()];
  expect(await failureOf(follower(theirs, { genesis: ours.genesis, store }).sync())).toMatch(
    /^wrong-chain: the server's block 0/,
  );
  expect((await store.getAll()).size).toBe(0);
  await follower(theirs, { store }).sync();
  expect(await failureOf(follower(ours, { store }).sync())).toMatch(/^wrong-chain: the store belongs to/);
});
