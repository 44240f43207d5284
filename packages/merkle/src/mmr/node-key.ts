// An MMR node as one integer, for maps and inner loops. The key is the node's in-order position, counted from 1:
// (2 * index + 1) * 2^height. Its lowest set bit is the number of leaves under it, and it stays below 2^33.

import type { MmrNode } from "./geometry.ts";

export type NodeKey = number & { readonly brand: "NodeKey" };

/** No node has position 0. */
export const NO_NODE = 0 as NodeKey;

export function keyOf({ height, index }: MmrNode): NodeKey {
  return ((2 * index + 1) * 2 ** height) as NodeKey;
}

export function leafKey(leaf: number): NodeKey {
  return (2 * leaf + 1) as NodeKey;
}

export function nodeOfKey(key: NodeKey): MmrNode {
  const width = widthOf(key);
  return { height: width === 2 ** 32 ? 32 : 31 - Math.clz32(width), index: (key / width - 1) / 2 };
}

/** The number of leaves under the node. The one key with 32 low zero bits is 2^32. */
export function widthOf(key: NodeKey): number {
  return (key & -key) >>> 0 || 2 ** 32;
}

export function isRightChild(key: NodeKey): boolean {
  return (key / widthOf(key)) % 4 === 3;
}

export function parentKey(key: NodeKey): NodeKey {
  return (isRightChild(key) ? key - widthOf(key) : key + widthOf(key)) as NodeKey;
}

/** Of a node above the leaves. */
export function childKeys(key: NodeKey): [left: NodeKey, right: NodeKey] {
  const step = widthOf(key) / 2;
  return [(key - step) as NodeKey, (key + step) as NodeKey];
}

/** `NO_NODE` for a peak of the forest. */
export function siblingKey(key: NodeKey, forest: number): NodeKey {
  const sibling = 2 * parentKey(key) - key;
  return sibling + widthOf(key) <= 2 * forest ? (sibling as NodeKey) : NO_NODE;
}
