import { ByteReader, encodeCount } from "../bytes/byte-codec.ts";
import { concat } from "../bytes/bytes.ts";
import { MerkleError } from "../bytes/errors.ts";

const MAX_DEPTH = 64;

/**
 * The place of a node in a perfect binary tree, whose root has depth 0. Written in `depth` bits, highest first, the
 * position is also the path from the root: 0 turns left and 1 right. Immutable.
 */
export class NodeIndex {
  readonly depth: number;
  /** Counts the nodes of this depth from the left. */
  readonly position: bigint;

  constructor(depth: number, position: bigint | number) {
    if (!Number.isInteger(depth) || depth < 0 || depth > MAX_DEPTH) {
      throw new MerkleError("out-of-range", `a tree has depths 0 to ${MAX_DEPTH}, not ${depth}`);
    }
    const exact = typeof position === "bigint" || Number.isSafeInteger(position);
    if (!exact || BigInt(position) >> BigInt(depth) !== 0n) {
      throw new MerkleError("out-of-range", `a tree has no position ${position} at depth ${depth}`);
    }
    this.depth = depth;
    this.position = BigInt(position);
  }

  static fromScalarIndex(scalar: bigint): NodeIndex {
    if (scalar < 1n || scalar >> BigInt(MAX_DEPTH + 1) !== 0n) {
      throw new MerkleError("out-of-range", `scalar indexes run from 1 to 2^65 - 1, not ${scalar}`);
    }
    const depth = scalar.toString(2).length - 1;
    return new NodeIndex(depth, BigInt.asUintN(depth, scalar));
  }

  /** A count, then for each index its depth in a byte and its position in as few whole bytes as the depth allows. */
  static encodeList(indexes: readonly NodeIndex[]): Uint8Array {
    const items = indexes.map(({ depth, position }) => {
      const item = [depth];
      for (let shift = 0; shift < depth; shift += 8) item.push(Number((position >> BigInt(shift)) & 0xffn));
      return Uint8Array.from(item);
    });
    return concat([encodeCount(indexes.length), ...items]);
  }

  static decodeList(bytes: Uint8Array): NodeIndex[] {
    const reader = new ByteReader(bytes);
    const indexes = reader.counted(1, () => {
      const depth = reader.u8();
      if (depth > MAX_DEPTH) throw new MerkleError("malformed", `depth ${depth} is over ${MAX_DEPTH}`);
      let position = 0n;
      for (let shift = 0; shift < depth; shift += 8) position |= BigInt(reader.u8()) << BigInt(shift);
      if (position >> BigInt(depth) !== 0n) throw new MerkleError("malformed", `a position has over ${depth} bits`);
      return new NodeIndex(depth, position);
    });
    return reader.end(indexes);
  }

  /** The breadth-first number: 1 for the root, 2n and 2n + 1 for the children of n. Fit for a map key; 0 is no node. */
  get scalarIndex(): bigint {
    return (1n << BigInt(this.depth)) | this.position;
  }

  parent(): NodeIndex {
    return this.prefix(this.depth - 1);
  }

  leftChild(): NodeIndex {
    return new NodeIndex(this.depth + 1, 2n * this.position);
  }

  rightChild(): NodeIndex {
    return new NodeIndex(this.depth + 1, 2n * this.position + 1n);
  }

  sibling(): NodeIndex {
    return new NodeIndex(this.depth, this.position ^ 1n);
  }

  /** The next node to the left at this depth, whatever its parent; none at the edge. */
  leftNeighbour(): NodeIndex | undefined {
    return this.position === 0n ? undefined : new NodeIndex(this.depth, this.position - 1n);
  }

  rightNeighbour(): NodeIndex | undefined {
    const next = this.position + 1n;
    return next >> BigInt(this.depth) === 0n ? new NodeIndex(this.depth, next) : undefined;
  }

  /** Moves up to `depth`, which keeps that many bits of the path. */
  prefix(depth: number): NodeIndex {
    if (!Number.isInteger(depth) || depth < 0 || depth > this.depth) {
      throw new MerkleError("out-of-range", `a node at depth ${this.depth} has no ancestor at depth ${depth}`);
    }
    return new NodeIndex(depth, this.position >> BigInt(this.depth - depth));
  }

  /** Whether `other` is this node or lies under it. */
  isPrefixOf(other: NodeIndex): boolean {
    return this.depth <= other.depth && this.equals(other.prefix(this.depth));
  }

  /** Turn `step` of the path; step 0 leaves the root. */
  bit(step: number): 0 | 1 {
    if (!Number.isInteger(step) || step < 0 || step >= this.depth) {
      throw new MerkleError("out-of-range", `a path of ${this.depth} bits has no bit ${step}`);
    }
    return (this.position >> BigInt(this.depth - 1 - step)) & 1n ? 1 : 0;
  }

  equals(other: NodeIndex): boolean {
    return this.depth === other.depth && this.position === other.position;
  }
}
