import { fromBinary } from "@bufbuild/protobuf";
import { describe, expect, it } from "vitest";
import { Forge, publicAccount, toWord } from "#forge";
import { equalBytes } from "#merkle/bytes";
import { Frontier, hashPeaks } from "#merkle/mmr";
import { nobleSecp256k1, protocolConfigCommitment, type VerifiedBlock, verifyBlock } from "#protocol/block";
import { ProtocolConfigSchema, SignedBlockSchema } from "#protocol/messages";
import { forgeEveryFeature } from "#test/support/every-feature.ts";

function verifyChain(chain: Forge): VerifiedBlock[] {
  const frontier = new Frontier();
  let parent: VerifiedBlock | undefined;
  return chain.blocks.map(({ block, config }) => {
    parent = verifyBlock(fromBinary(SignedBlockSchema, block), {
      parent,
      chainCommitment: hashPeaks(frontier.forest, frontier.peaks()),
      protocolConfigCommitment: protocolConfigCommitment(fromBinary(ProtocolConfigSchema, config)),
      verify: nobleSecp256k1,
    });
    frontier.append(parent.commitment);
    return parent;
  });
}

const alice = publicAccount("alice");

describe("the forge", () => {
  it("makes blocks that verify, and that hold what it says they hold", () => {
    const chain = forgeEveryFeature();
    for (const [blockNum, block] of verifyChain(chain).entries()) {
      const facts = chain.blocks[blockNum];
      expect([block.commitment, block.nullifiers]).toEqual([facts.commitment, facts.nullifiers]);
      expect(block.notes.map((n) => [n.index, n.id, n.tag, n.public?.nullifier, n.path.emptyNodesMask])).toEqual(
        facts.notes.map((n) => [n.index, n.id, n.tag, n.public ? n.nullifier : undefined, n.path.emptyNodesMask]),
      );
      expect(block.transactions.map(({ id }) => id)).toEqual(facts.transactions.map(({ id }) => id));
      expect(block.accounts.map((a) => [a.id, a.commitment])).toEqual(facts.accounts.map((a) => [a.id, a.commitment]));
    }
    const [created, spent, , crowded] = chain.blocks.slice(3);
    expect(created.notes.map(({ index }) => index)).toEqual([0, 1, 2, 3, 1024]);
    expect(spent.notes.map(({ index }) => index)).toEqual([1]);
    expect(spent.nullifiers.map((n) => (n[31] << 8) | n[30])).toEqual(expect.arrayContaining([0, 0x80e3, 0xffff]));
    expect(crowded.notes[520].index).toBe(1024);
    expect([2, 3, 4, 7].map((blockNum) => chain.account(alice, blockNum)?.nonce)).toEqual([undefined, 1n, 3n, 6n]);
  });

  it("repeats itself under one seed only", () => {
    const [first, again, other] = [1, 1, 2].map((seed) => {
      const chain = new Forge({ seed });
      chain.block({ transactions: [{ account: alice, notes: [{ tag: 1 }] }] });
      return chain.file();
    });
    expect([equalBytes(first, again), equalBytes(first, other)]).toEqual([true, false]);
  });

  it("forks under the same keys, or under keys that nobody named", () => {
    const chain = new Forge({ accounts: [{ account: alice, slots: { "demo::map": { map: [[1, 1]] } } }] });
    const [honest, impostor] = [chain.fork(), chain.fork({ impostors: true })];
    for (const each of [chain, honest, impostor]) each.empty();
    honest.block({ transactions: [{ account: alice, slots: { "demo::map": { map: [[1, 2]] } } }] });
    expect(verifyChain(honest)[1].commitment).not.toEqual(verifyChain(chain)[1].commitment);
    expect([chain, honest].map((each) => each.account(alice)?.slots[0].map?.entries)).toEqual(
      [1, 2].map((value) => [[toWord(1), toWord(value)]]),
    );
    expect(() => verifyChain(impostor)).toThrow("block 1 failed the signatures check");
  });

  it("signs a tampered block", () => {
    const chain = new Forge();
    chain.block({ tamper: ({ header }) => header.noteRoot?.encoded.fill(1) });
    expect(() => verifyChain(chain)).toThrow("block 1 failed the note-root check");
  });
});
