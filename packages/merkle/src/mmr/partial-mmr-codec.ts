// Miden's bytes for a PartialMmr: the forest, the peaks, the nodes by in-order position, a marker, the tracked leaves.
// The source is `merkle/mmr/partial.rs` in the crate miden-crypto.

import { ByteReader, encodeCount } from "../bytes/byte-codec.ts";
import { concat } from "../bytes/bytes.ts";
import { MerkleError } from "../bytes/errors.ts";
import { WORD_BYTES, type Word } from "../bytes/word.ts";
import { MmrPosition } from "./position.ts";

const TRACKED_LEAVES_MARKER = 0xff;

export type MmrEntry = readonly [position: MmrPosition, value: Word];

export interface PartialMmrParts {
  readonly forest: number;
  readonly peaks: readonly Word[];
  /** Each tracked leaf and the siblings on its path. */
  readonly nodes: readonly MmrEntry[];
  readonly tracked: readonly number[];
}

/** The nodes and the tracked leaves must ascend. */
export function encodePartialMmr({ forest, peaks, nodes, tracked }: PartialMmrParts): Uint8Array {
  return concat([
    encodeCount(forest),
    encodeCount(peaks.length),
    ...peaks,
    encodeCount(nodes.length),
    ...nodes.flatMap(([position, value]) => [encodeCount(Number(position.inOrder)), value]),
    Uint8Array.of(TRACKED_LEAVES_MARKER),
    encodeCount(tracked.length),
    ...tracked.map(encodeCount),
  ]);
}

/** Checks only the encoding. `PartialMmr.fromParts` checks that the parts fit together. */
export function decodePartialMmr(bytes: Uint8Array): PartialMmrParts {
  const reader = new ByteReader(bytes);
  const forest = reader.count();
  const peaks = reader.counted(WORD_BYTES, () => reader.word());
  const nodes = reader.counted(
    1 + WORD_BYTES,
    (): MmrEntry => [MmrPosition.fromInOrder(BigInt(reader.count())), reader.word()],
  );
  if (reader.u8() !== TRACKED_LEAVES_MARKER) {
    throw new MerkleError("malformed", "the marker before the tracked leaves is missing");
  }
  const tracked = reader.end(reader.counted(1, () => reader.count()));
  if (!ascends(nodes.map(([position]) => position.inOrder))) throw new MerkleError("malformed", "nodes must ascend");
  if (!ascends(tracked)) throw new MerkleError("malformed", "tracked leaves must ascend");
  return { forest, peaks, nodes, tracked };
}

function ascends(values: readonly (number | bigint)[]): boolean {
  return values.every((value, i) => i === 0 || values[i - 1] < value);
}
