// The digest of a basic block: a straight run of operations, in batches of eight field elements.
//
// An element is either a group of up to nine 7-bit opcodes or the value of a push in the group before it. The wire
// lists the operations, then the size of each group, so nothing here has to choose a layout, only to check one.
// The sources are `mast/serialization/basic_blocks.rs` and `operations/mod.rs` in the crate miden-core.

import type { Word } from "#merkle/bytes";
import { hashElements } from "#merkle/hash";
import type { MastReader } from "./reader.ts";

const GROUPS_PER_BATCH = 8;
const OPS_PER_GROUP = 9;
const BATCH_BYTES = 8 * GROUPS_PER_BATCH;

const NOOP = 0;
const PUSH = 91;
/** Bit n is set if n is an operation; the gaps are unassigned or belong to control flow. */
const OPCODES = [0xffff_ffbf, 0xffff_7fff, 0x6e0f_5555, 0x0000_0011];

/** Advances `data` past the block. */
export function basicBlockDigest(data: MastReader): Word {
  const opCount = data.count(1);
  const ops = data.fork();
  for (let i = 0; i < opCount; i++) {
    const opcode = data.u8();
    if (opcode > 127 || ((OPCODES[opcode >> 5] >>> (opcode & 31)) & 1) === 0) data.fail(`has unknown opcode ${opcode}`);
    if (hasOperand(opcode)) data.skipFelts(1);
  }

  const batchCount = data.u32();
  if (batchCount === 0) data.fail("has an empty basic block");
  const groupSizes = data.section(4 * batchCount);
  const padding = data.bytes(batchCount);

  const elements = new Uint8Array(BATCH_BYTES * batchCount);
  const view = new DataView(elements.buffer);
  let opsLeft = opCount;
  for (let batch = 0; batch < batchCount; batch++) {
    const sizes = groupSizes.u32();
    let groups = 0;
    let endsInNoop = 0; // a bit for each group
    for (let group = 0; group < GROUPS_PER_BATCH; group++) {
      const size = (sizes >>> (4 * group)) & 0xf;
      if (size === 0) continue;
      if (size > OPS_PER_GROUP || size > opsLeft) data.fail("has a group of too many operations");
      if (group < groups) data.fail("has a group where a pushed value belongs");
      opsLeft -= size;
      const packed = packGroup(ops, size, view, BATCH_BYTES * batch, group);
      groups = group + 1 + packed.pushes;
      if (packed.last === NOOP) endsInNoop |= 1 << group;
    }
    if (batch + 1 < batchCount ? groups !== GROUPS_PER_BATCH : groups === 0 || (groups & (groups - 1)) !== 0) {
      data.fail(`has a batch of ${groups} groups`);
    }
    if ((padding[batch] & ~endsInNoop & ((1 << groups) - 1)) !== 0) data.fail("marks an operation as padding");
  }
  if (opsLeft > 0) data.fail("has operations outside every batch");
  return hashElements(elements);
}

/** Writes one group, and the values that it pushes, into the batch at byte `batchAt`. */
function packGroup(ops: MastReader, size: number, view: DataView, batchAt: number, group: number) {
  let low = 0;
  let high = 0;
  let pushes = 0;
  let last = NOOP;
  for (let shift = 0; shift < 7 * size; shift += 7) {
    last = ops.u8();
    if (shift < 32) low |= last << shift;
    if (shift >= 28) high |= shift < 32 ? last >>> (32 - shift) : last << (shift - 32);
    if (last === PUSH) {
      const slot = group + ++pushes;
      if (slot >= GROUPS_PER_BATCH) ops.fail("pushes more values than its batch holds");
      view.setUint32(batchAt + 8 * slot, ops.u32(), true);
      view.setUint32(batchAt + 8 * slot + 4, ops.u32(), true);
    } else if (hasOperand(last)) {
      ops.skipFelts(1);
    }
  }
  if (last === PUSH) ops.fail("has a group that ends in a push");
  view.setInt32(batchAt + 8 * group, low, true);
  view.setInt32(batchAt + 8 * group + 4, high, true);
  return { pushes, last };
}

/** A push carries its value. The three assertions carry an error code, which is not hashed. */
function hasOperand(opcode: number): boolean {
  return opcode === PUSH || opcode === 32 || opcode === 74 || opcode === 81;
}
