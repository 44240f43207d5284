// What proof files claim, cut from stored tiles by the functions that a client's ProofStore cuts with.
import { multiProofNodes, proveMulti, proveRange, rangeProofNodes } from "../../../merkle/src/proof-layout.ts";
import type { Claim } from "../../../protocol/src/downloads/proof-file.ts";
import type { Span } from "../../../protocol/src/downloads/urls.ts";
import { bundleOf } from "../header-bundle.ts";
import type { ChainView } from "./chain-view.ts";
import { signedHeaderOf } from "./handovers.ts";
import { readFirstNote } from "./note-headers.ts";

/** A lowest tile comes with its header bundle: about this much, and twice that with five validators. */
const BUNDLE_BYTES = 128 << 10;

const leafNode = (index: number) => ({ height: 0, index });

export async function readRangeClaim(view: ChainView, forest: number, { from, to }: Span): Promise<Claim> {
  const leaves = Array.from({ length: to - from + 1 }, (_, i) => leafNode(from + i));
  await view.reader.hold((bundleOf(to) - bundleOf(from) + 1) * BUNDLE_BYTES);
  const read = await view.nodeReader([...leaves, ...rangeProofNodes(forest, from, to)]);
  return { kind: "range", proof: proveRange(forest, from, to, read), commitments: leaves.map(read) };
}

export async function readBlocksClaim(view: ChainView, forest: number, blocks: readonly number[]): Promise<Claim> {
  const leaves = blocks.map(leafNode);
  await view.reader.hold(new Set(blocks.map(bundleOf)).size * BUNDLE_BYTES);
  const read = await view.nodeReader([...leaves, ...multiProofNodes(forest, blocks)]);
  return { kind: "blocks", proof: proveMulti(forest, blocks, read), commitments: leaves.map(read) };
}

/** An ID can be created again. The claim is of its first note, so a later block never changes it. */
export async function readNoteClaim(view: ChainView, forest: number, id: string): Promise<Claim | undefined> {
  const found = await readFirstNote(view, id, forest);
  if (!found) return undefined;
  const { blockNum, note, path } = found;
  if (blockNum === forest) return { kind: "note", note, path };
  const [entry, nodes] = await Promise.all([
    view.entry(blockNum),
    view.nodes(rangeProofNodes(forest, blockNum, blockNum)),
  ]);
  return { kind: "note", note, path, block: { header: signedHeaderOf(entry).header, nodes } };
}
