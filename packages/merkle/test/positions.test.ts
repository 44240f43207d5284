import * as fc from "fast-check";
import { describe, expect, it } from "vitest";
import { fromHex, toHex } from "../src/bytes/bytes.ts";
import { MerkleError } from "../src/bytes/errors.ts";
import { childKeys, keyOf, NO_NODE, nodeOfKey, parentKey, siblingKey } from "../src/mmr/node-key.ts";
import { MmrPosition } from "../src/mmr/position.ts";
import { NodeIndex } from "../src/tree/node-index.ts";
import { upTo, withCode } from "./mmr-twin.ts";

/** The twin of a NodeIndex is its path as a string of bits. */
const paths = fc.string({ unit: fc.constantFrom("0", "1"), maxLength: 64, size: "max" });
const at = (path: string) => new NodeIndex(path.length, BigInt(`0b0${path}`));

describe("NodeIndex", () => {
  it("moves as its path does", async () => {
    const agrees = fc.property(paths, (path) => {
      const index = at(path);
      expect(index.scalarIndex).toBe(BigInt(`0b1${path}`));
      expect(NodeIndex.fromScalarIndex(index.scalarIndex)).toEqual(index);
      expect(
        upTo(path.length)
          .map((step) => index.bit(step))
          .join(""),
      ).toBe(path);
      for (const depth of upTo(path.length)) {
        const above = path.slice(0, depth);
        const aside = at(above + (path[depth] === "0" ? "1" : "0"));
        expect(index.prefix(depth)).toEqual(at(above));
        expect(index.prefix(depth + 1).parent()).toEqual(at(above));
        expect(index.prefix(depth + 1).sibling()).toEqual(aside);
        expect([at(above).leftChild(), at(above).rightChild()]).toEqual([at(`${above}0`), at(`${above}1`)]);
        expect([at(above).isPrefixOf(index), index.isPrefixOf(at(above)), aside.isPrefixOf(index)]).toEqual([
          true,
          false,
          false,
        ]);
      }
    });
    await fc.assert(agrees, { seed: 1, numRuns: 40, examples: [[""], ["1".repeat(64)], ["0".repeat(64)]] });
  });

  it("has neighbours under other parents, and none past an edge", () => {
    expect([at("011").rightNeighbour(), at("100").leftNeighbour()]).toEqual([at("100"), at("011")]);
    for (const depth of [0, 3, 64]) {
      expect(at("0".repeat(depth)).leftNeighbour()).toBeUndefined();
      expect(at("1".repeat(depth)).rightNeighbour()).toBeUndefined();
    }
  });

  it("refuses to leave the tree", () => {
    const attempts = [
      ...[
        [65, 0],
        [-1, 0],
        [1.5, 0],
        [2, 4],
        [0, 1],
        [2, -1],
        [2, 0.5],
        [64, 2 ** 60],
      ].map(
        ([depth, position]) =>
          () =>
            new NodeIndex(depth, position),
      ),
      () => new NodeIndex(64, 2n ** 64n),
      () => at("").parent(),
      () => at("").sibling(),
      () => at("0".repeat(64)).leftChild(),
      () => at("01").prefix(3),
      () => at("01").bit(2),
      () => NodeIndex.fromScalarIndex(0n),
      () => NodeIndex.fromScalarIndex(2n ** 65n),
    ];
    for (const attempt of attempts) expect(attempt).toThrow(withCode("out-of-range"));
  });

  it("encodes a list compactly", async () => {
    expect(toHex(NodeIndex.encodeList(["", "101", "100000001"].map(at)))).toBe("07000305090101");
    const returns = fc.property(fc.array(paths), (list) => {
      expect(NodeIndex.decodeList(NodeIndex.encodeList(list.map(at)))).toEqual(list.map(at));
    });
    await fc.assert(returns, { seed: 2, examples: [[upTo(200).map(() => "1")]] });
  });

  it.each([
    ["", "ends early"],
    ["0309ff", "ends early"],
    ["0100", "1 more byte"],
    ["030308", "over 3 bits"],
    ["0341", "depth 65"],
    ["060000", "shortest form"],
    ["f0ffffffff", "ends early"],
    ["00ffffffffffffffff", "too large"],
  ])("refuses the list %j: %s", (bytes, reason) => {
    expect(() => NodeIndex.decodeList(fromHex(bytes))).toThrow(reason);
  });

  it("decodes only the one spelling of a list", async () => {
    const canonical = fc.property(fc.uint8Array({ max: 9, maxLength: 6 }), (bytes) => {
      try {
        return toHex(NodeIndex.encodeList(NodeIndex.decodeList(bytes))) === toHex(bytes);
      } catch (error) {
        return error instanceof MerkleError && error.code === "malformed";
      }
    });
    await fc.assert(canonical, { seed: 3, numRuns: 3000 });
  });
});

describe("MmrPosition", () => {
  function walk(height: number, index: number, order: "in" | "post"): MmrPosition[] {
    const self = new MmrPosition(height, index);
    if (height === 0) return [self];
    const [left, right] = [walk(height - 1, 2 * index, order), walk(height - 1, 2 * index + 1, order)];
    return order === "in" ? [...left, self, ...right] : [...left, ...right, self];
  }

  it("is numbered as a walk of the tree meets it", () => {
    for (const [i, node] of walk(6, 0, "in").entries()) {
      expect([node.inOrder, MmrPosition.fromInOrder(BigInt(i + 1))]).toEqual([BigInt(i + 1), node]);
    }
    for (const [i, node] of walk(6, 0, "post").entries()) {
      expect([node.postOrder, MmrPosition.fromPostOrder(BigInt(i))]).toEqual([BigInt(i), node]);
    }
  });

  it("keeps its numbers and its packed key up to 2^32 leaves", async () => {
    const top = new MmrPosition(32, 0);
    expect([top.inOrder, top.postOrder]).toEqual([2n ** 32n, 2n ** 33n - 2n]);
    const agrees = fc.property(fc.integer({ min: 0, max: 2 ** 32 - 1 }), (leaf) => {
      let node = MmrPosition.fromLeaf(leaf);
      expect([node.leaf, node.parent().leaf]).toEqual([leaf, undefined]);
      for (const parent of node.ancestors(2 ** 32)) {
        const [key, sibling] = [keyOf(node), keyOf(node.sibling())];
        expect([MmrPosition.fromInOrder(parent.inOrder), MmrPosition.fromPostOrder(parent.postOrder)]).toEqual([
          parent,
          parent,
        ]);
        expect([nodeOfKey(parentKey(key)), siblingKey(key, 2 ** 32)]).toEqual([{ ...parent }, sibling]);
        expect(childKeys(keyOf(parent))).toEqual([Math.min(key, sibling), Math.max(key, sibling)]);
        node = parent;
      }
      expect([node, siblingKey(keyOf(node), 2 ** 32)]).toEqual([top, NO_NODE]);
    });
    await fc.assert(agrees, { seed: 4, numRuns: 40, examples: [[0], [2 ** 31], [2 ** 32 - 1]] });
  });

  it("is final once its last leaf has come", () => {
    const node = new MmrPosition(1, 4);
    expect([node.isFinal(9), node.isFinal(10)]).toEqual([false, true]);
    expect([8, 11, 12, 16].map((forest) => MmrPosition.fromLeaf(8).ancestors(forest).length)).toEqual([0, 1, 2, 4]);
    expect([siblingKey(keyOf(node), 11), siblingKey(keyOf(node), 12)]).toEqual([NO_NODE, 22]);
  });

  it("refuses places that no MMR has", () => {
    const attempts = [
      () => new MmrPosition(33, 0),
      () => new MmrPosition(31, 2),
      () => new MmrPosition(32, 0).parent(),
      () => new MmrPosition(2, 0).ancestor(1),
      () => MmrPosition.fromLeaf(2 ** 32),
      () => MmrPosition.fromInOrder(0n),
      () => MmrPosition.fromInOrder(2n ** 33n),
      () => MmrPosition.fromPostOrder(2n ** 33n - 1n),
    ];
    for (const attempt of attempts) expect(attempt).toThrow(withCode("out-of-range"));
  });
});
