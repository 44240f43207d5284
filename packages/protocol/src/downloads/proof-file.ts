// A proof file leads from genesis to a signed header, its anchor, and from there to what it claims.
//
//   proof  = handovers, the anchor's link, claim
//   range  = from u32, to u32, the blocks' commitments, nodes
//   blocks = count u16, a blockNum u32 for each, their commitments, nodes
//   note   = note, mask u16, siblings, then 0 u8 if the anchor's own block has the note, else 1 u8, header, nodes
//
// A payment receipt is a note's with more after it: see payment.ts. No list of nodes has a count: the block numbers
// before it give its length.

import type { Word } from "#merkle/bytes";
import { type MultiProof, multiProofNodes, type RangeProof, rangeProofNodes } from "#merkle/range-proof";
import type { SparsePath } from "#merkle/smt";
import type { BlockHeader } from "../gen/block_pb.ts";
import { NOTE_TREE_DEPTH } from "../wire/limits.ts";
import { FileReader, FileWriter } from "./codec.ts";
import { ProofError } from "./errors.ts";
import {
  type Handovers,
  type Link,
  lastHeaderOf,
  readHandovers,
  readLink,
  writeHandovers,
  writeLink,
} from "./handovers.ts";
import { type NoteEntry, readNote, writeNote } from "./note-entry.ts";
import { type PaymentClaim, readPayment } from "./payment.ts";
import { blockNumOf, readHeader, writeHeader } from "./signed-header.ts";
import { MAX_LISTED_BLOCKS, MAX_RANGE_BLOCKS } from "./urls.ts";

/** Above the largest file that the limits on handovers and blocks allow. */
export const MAX_PROOF_BYTES = 4 << 20;

export interface NoteClaim {
  kind: "note";
  note: NoteEntry;
  path: SparsePath;
  /** The note's block and its range proof, unless that is the anchor's block. */
  block?: { header: BlockHeader; nodes: readonly Word[] };
}

export type Claim =
  | { kind: "range"; proof: RangeProof; commitments: readonly Word[] }
  | { kind: "blocks"; proof: MultiProof; commitments: readonly Word[] }
  | NoteClaim;

export interface ProofFile {
  /** Those before the anchor. */
  handovers: Handovers;
  anchor: Link;
  claim: Claim;
}

export function encodeProof({ handovers, anchor, claim }: ProofFile): Uint8Array<ArrayBuffer> {
  const file = new FileWriter(claim.kind);
  writeHandovers(file, handovers);
  writeLink(file, anchor);
  if (claim.kind === "note") {
    const { note, path, block } = claim;
    writeNote(file, note);
    file.u16(Number(path.emptyNodesMask)).all(path.siblings);
    file.u8(block ? 1 : 0);
    if (block) writeHeader(file, block.header);
    return file.all(block?.nodes ?? []).finish();
  }
  if (claim.kind === "range") {
    file.u32(claim.proof.from).u32(claim.proof.to);
  } else {
    file.u16(claim.proof.leaves.length);
    for (const blockNum of claim.proof.leaves) file.u32(blockNum);
  }
  return file.all(claim.commitments).all(claim.proof.nodes).finish();
}

/** Checks the shape alone, and hashes nothing. */
export function decodeProof(bytes: Uint8Array): ProofFile & { payment?: PaymentClaim } {
  if (bytes.length > MAX_PROOF_BYTES) {
    throw new ProofError("malformed", `it is larger than any proof, which has at most ${MAX_PROOF_BYTES} bytes`);
  }
  const file = new FileReader(bytes, "range", "blocks", "note", "payment");
  const handovers = readHandovers(file);
  const anchor = readLink(file, lastHeaderOf(handovers));
  const readClaim = { range: readRange, blocks: readBlocks, note: readReceipt, payment: readReceipt }[file.kind];
  const claim = readClaim(file, blockNumOf(anchor.header));
  return file.end({ handovers, anchor, claim, ...(file.kind === "payment" && { payment: readPayment(file) }) });
}

function readRange(file: FileReader, forest: number): Claim {
  const from = file.within(file.u32(), 0, forest - 1, "the first block");
  const to = file.within(file.u32(), from, Math.min(forest, from + MAX_RANGE_BLOCKS) - 1, "the last block");
  const commitments = file.words(to - from + 1);
  const nodes = file.words(rangeProofNodes(forest, from, to).length);
  return { kind: "range", proof: { forest, from, to, nodes }, commitments };
}

function readBlocks(file: FileReader, forest: number): Claim {
  const count = file.within(file.u16(), 1, MAX_LISTED_BLOCKS, "the number of blocks");
  let previous = -1;
  const leaves = file.list(count, 4, () => {
    previous = file.within(file.u32(), previous + 1, forest - 1, "a block's number");
    return previous;
  });
  const commitments = file.words(count);
  const nodes = file.words(multiProofNodes(forest, leaves).length);
  return { kind: "blocks", proof: { forest, leaves, nodes }, commitments };
}

function readReceipt(file: FileReader, forest: number): Claim {
  const note = readNote(file);
  const mask = file.u16();
  // The mask fixes the number of siblings, so the path has the tree's full depth and cannot end at an inner node.
  const empty = mask.toString(2).replaceAll("0", "").length;
  const path = { emptyNodesMask: BigInt(mask), siblings: file.words(NOTE_TREE_DEPTH - empty) };
  if (file.within(file.u8(), 0, 1, "the number of further headers") === 0) return { kind: "note", note, path };
  const header = readHeader(file);
  const blockNum = file.within(blockNumOf(header), 0, forest - 1, "the note's block");
  const nodes = file.words(rangeProofNodes(forest, blockNum, blockNum).length);
  return { kind: "note", note, path, block: { header, nodes } };
}
