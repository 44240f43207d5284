import { etc, Point } from "@noble/secp256k1";
import { expect, it, onTestFinished, vi } from "vitest";
import { Forge } from "#forge";
import { Replay } from "#local/replay";
import type { SignedBlock } from "#protocol/messages";
import { altered, present } from "#test/faults/story.ts";
import { follow, publishedCheckpoint, resetStorage, TestFollower } from "#test/support/workerd/rig.ts";
import { CHECKS_BEFORE_TABLE, SignatureTables } from "../src/signature-tables.ts";

const ORDER = Point.CURVE().n;
const HONEST = CHECKS_BEFORE_TABLE + 8;

const signature = (block: SignedBlock, i = 1) => present(block.signatures[i].signature.value);
const highS = (s: Uint8Array) => etc.numberToBytesBE(ORDER - etc.bytesToNumberBE(s));

const LIES: ((block: SignedBlock) => unknown)[] = [
  (block) => signature(block).set(highS(signature(block).slice(32, 64)), 32),
  (block) => signature(block).fill(0),
  (block) => signature(block).set(etc.numberToBytesBE(ORDER)),
  (block) => signature(block).fill(signature(block)[31] ^ 1, 31, 32),
  (block) => signature(block).set(signature(block, 0)),
  (block) => block.signatures.reverse(),
  (block) => present(block.header).timestamp++,
];

it("refuses false signatures once the validators' keys have tables", async () => {
  await resetStorage();
  const proves = vi.spyOn(SignatureTables.prototype, "proves");
  onTestFinished(() => proves.mockRestore());
  const chain = new Forge({ validators: 2 });
  chain.empty(HONEST);
  const impostors = chain.fork({ impostors: true });
  for (const fork of [chain, impostors]) fork.block();
  await follow(chain.blocks, HONEST);
  expect(proves.mock.results.slice(-2).map(({ value }) => value)).toEqual([true, true]);

  for (const blocks of [...LIES.map((lie) => altered(chain, HONEST + 1, lie)), impostors.blocks]) {
    await new TestFollower(new Replay(blocks).fetch).follower.round();
    const { edge, report } = present(await publishedCheckpoint());
    expect([edge?.blockNum, report.fault?.check, report.fault?.blockNum]).toEqual([HONEST, "signatures", HONEST + 1]);
  }
  await new TestFollower(new Replay(chain.blocks).fetch).runTo(HONEST + 1);
});
