// A scan bundle holds what it takes to work out the commitments of some blocks from their notes: 32 bytes for a block
// that has none. Its span is a perfect subtree of the MMR, a tile at most. So every client asks for the same few URLs,
// each is final as soon as it exists, and one who is a block behind downloads that block alone.
//
//   scan = from u32, count u16, a sub-commitment for each block, busy count u16, busy blocks
//        | from u32, 0 u16                                      too many notes: take the two halves instead
//   busy = blockNum - from u8, count u32, notes by ascending index

import type { Word } from "#merkle/bytes";
import { TILE_WIDTH } from "#merkle/mmr";
import { MAX_NOTES_PER_BLOCK } from "../wire/limits.ts";
import { FileReader, FileWriter } from "./codec.ts";
import { type NoteEntry, readNotes, writeNote } from "./note-entry.ts";
import type { Span } from "./urls.ts";

/** A span with more notes is split, unless it is one block. */
const MAX_BUNDLE_NOTES = 16_384;

export interface ScanBlock {
  blockNum: number;
  /** Stands for all of the header but the note root. */
  sub: Word;
  notes: NoteEntry[];
}

/** The fewest spans that cover blocks `from` to `to`, in order: whole tiles, and at most eight more at each end. */
export function* scanSpans(from: number, to: number): Generator<Span> {
  for (let next = from; next <= to; ) {
    let width = TILE_WIDTH;
    while (width > 1 && (next % width !== 0 || next + width - 1 > to)) width /= 2;
    yield { from: next, to: next + width - 1 };
    next += width;
  }
}

export function halvesOf({ from, to }: Span): [Span, Span] {
  const middle = (from + to + 1) / 2;
  return [
    { from, to: middle - 1 },
    { from: middle, to },
  ];
}

export const maxNotesOf = ({ from, to }: Span): number => (from === to ? MAX_NOTES_PER_BLOCK : MAX_BUNDLE_NOTES);

/** `blocks` is "split" for a span with more than `maxNotesOf` notes. */
export function encodeScanBundle({ from }: Span, blocks: readonly ScanBlock[] | "split"): Uint8Array<ArrayBuffer> {
  const file = new FileWriter("scan").u32(from);
  if (blocks === "split") return file.u16(0).finish();
  const busy = blocks.filter(({ notes }) => notes.length > 0);
  file.u16(blocks.length).all(blocks.map(({ sub }) => sub));
  file.u16(busy.length);
  for (const { blockNum, notes } of busy) {
    file.u8(blockNum - from).u32(notes.length);
    for (const note of notes) writeNote(file, note);
  }
  return file.finish();
}

/** Reads how the file of a span opens: its first block, then the number of its blocks, or 0 if it is split. */
export function readIsSplit(file: FileReader, { from, to }: Span): boolean {
  file.within(file.u32(), from, from, "the first block");
  const count = file.u16();
  if (count === 0 && from < to) return true;
  file.within(count, to - from + 1, to - from + 1, "the number of blocks");
  return false;
}

/** The blocks of `span`, not yet verified; or "split", to be replaced by the bundles of `halvesOf(span)`. */
export function decodeScanBundle(bytes: Uint8Array, span: Span): ScanBlock[] | "split" {
  const { from, to } = span;
  const file = new FileReader(bytes, "scan");
  if (readIsSplit(file, span)) return file.end("split");
  const count = to - from + 1;
  const blocks = file.words(count).map((sub, slot): ScanBlock => ({ blockNum: from + slot, sub, notes: [] }));

  let room = maxNotesOf(span);
  let slot = -1;
  for (let busy = file.within(file.u16(), 0, count, "the number of blocks with notes"); busy > 0; busy--) {
    slot = file.within(file.u8(), slot + 1, count - 1, "the place of a block");
    const noteCount = file.within(file.u32(), 1, room, "the number of notes");
    room -= noteCount;
    blocks[slot].notes = readNotes(file, noteCount);
  }
  return file.end(blocks);
}
