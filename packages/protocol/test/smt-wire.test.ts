import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { describe, expect, it } from "vitest";
import { fromHex, toHex, wordOf } from "#merkle/bytes";
import { hashWords } from "#merkle/hash";
import { PartialSmt as PartialTree, Smt } from "#merkle/smt";
import nodeAnswers from "#test/fixtures/partial-smts.json" with { type: "json" };
import { fill, keyAt, TwinSmt } from "#test/support/smt-twin.ts";
import {
  type PartialSmt,
  PartialSmtSchema,
  type SmtLeaf,
  SmtLeafSchema,
  SparseMerklePathSchema,
} from "../src/gen/primitives_pb.ts";
import { partialSmtMessage, readPartialSmt, readSparsePath, sparsePathMessage } from "../src/wire/sparse-trees.ts";

const tree = new TwinSmt(fill(keyAt(8n), keyAt(8n, 1), keyAt(9n), keyAt(64n), keyAt(1n << 63n)));
const parts = tree.openKeys([keyAt(8n), keyAt(64n)]);
parts.leaves.push({ index: 1000n, entries: [] });
const encoded = toBinary(PartialSmtSchema, create(PartialSmtSchema, partialSmtMessage(parts)));

describe("a PartialSmt on the wire", () => {
  // What miden-node 0.18.2 answered to GetAccount for storage maps in which each of 1 to `size` maps to itself.
  it.each(nodeAnswers)("is the node's, byte for byte (answer %#)", ({ size, keys, partialSmt }) => {
    const word = (n: number) => wordOf(n, 0, 0, 0);
    const hashed = (n: number) => hashWords([word(n)]);
    const map = new Smt(Array.from({ length: size }, (_, i) => [hashed(i + 1), word(i + 1)] as const));
    const ours = create(PartialSmtSchema, partialSmtMessage(map.openKeys(keys.map(hashed))));
    expect(toHex(toBinary(PartialSmtSchema, ours))).toBe(partialSmt);

    const theirs = PartialTree.fromParts(readPartialSmt(fromBinary(PartialSmtSchema, fromHex(partialSmt)), "smt"));
    expect(keys.map((n) => theirs.get(hashed(n)))).toEqual(keys.map((n) => word(n <= size ? n : 0)));
  });

  it("gives each size of leaf its own form, and reads back the same", () => {
    const message = fromBinary(PartialSmtSchema, encoded);
    expect(message.leaves.map(({ leaf }) => leaf?.leaf.case)).toEqual(["multiple", "single", "emptyLeafIndex"]);
    expect(readPartialSmt(message, "smt")).toEqual(parts);
  });

  const withLeaf = (leaf: SmtLeaf) => (m: PartialSmt) => Object.assign(m.leaves[0], { leaf });
  const withEntries = (length: number) =>
    withLeaf(create(SmtLeafSchema, { leaf: { case: "multiple", value: { entries: Array(length).fill({}) } } }));

  it.each<[string, (message: PartialSmt) => unknown]>([
    ["smt.root: is missing", (m) => delete m.root],
    ["smt.node_levels: has 64 entries", (m) => m.nodeLevels.push(...Array(63).fill(m.nodeLevels[0]))],
    ["smt.node_levels[0].nodes: has 65", (m) => m.nodeLevels[0].nodes.push(...Array(64).fill({}))],
    ["smt.node_levels[0].nodes[0].digest: is missing", (m) => delete m.nodeLevels[0].nodes[0].digest],
    ["smt.leaves: has 65 entries", (m) => m.leaves.push(...Array(62).fill(m.leaves[0]))],
    ["smt.leaves[0].leaf.leaf: is missing", withLeaf(create(SmtLeafSchema))],
    ["smt.leaves[0].leaf.multiple: has fewer than two entries", withEntries(1)],
    ["smt.leaves[0].leaf.multiple.entries: has 1025", withEntries(1025)],
    ["smt.leaves[0].leaf.multiple.entries[0].key: is missing", withEntries(2)],
    ["smt.leaves[2].leaf: is leaf 1000, not 7", (m) => Object.assign(m.leaves[2], { index: 7n })],
    ["smt.value_only_leaves[0].value: has an element outside", (m) => m.valueOnlyLeaves[0].value?.encoded.fill(255)],
  ])("is refused with %s", (error, damage) => {
    const message = fromBinary(PartialSmtSchema, encoded.slice());
    damage(message);
    expect(() => readPartialSmt(message, "smt")).toThrow(error);
  });
});

describe("a SparseMerklePath on the wire", () => {
  it("reads back the same", () => {
    const { path } = tree.open(keyAt(8n));
    expect(readSparsePath(create(SparseMerklePathSchema, sparsePathMessage(path)), 64, "path")).toEqual(path);
  });

  it.each([
    [0xfffcn, wordOf(1, 2, 3, 4), "path: has 15 levels, not 16"],
    [0xffffn, wordOf(1, 2, 3, 4), "path: has 17 levels, not 16"],
    [0x1fffcn, wordOf(1, 2, 3, 4), "path.empty_nodes_mask: has bits past depth 16"],
    [0xfffen, new Uint8Array(3), "path.siblings[0]: has 3 bytes"],
  ])("must have the depth of its tree, and Words for siblings (mask %s)", (emptyNodesMask, sibling, error) => {
    const message = create(SparseMerklePathSchema, { emptyNodesMask, siblings: [{ encoded: sibling }] });
    expect(() => readSparsePath(message, 16, "path")).toThrow(error);
  });
});
