import { fromBinary } from "@bufbuild/protobuf";
import { fromHex } from "#merkle/bytes";
import type { SparsePath } from "#merkle/smt";
import { maxNotesOf, type NoteEntry, type ScanBlock, type Span } from "#protocol/downloads";
import { SyncNotesResponse_NoteSyncBlockSchema } from "#protocol/messages";
import { MAX_NOTES_PER_BATCH, readWords, required } from "#protocol/wire";
import { inParallel } from "../calls/parallel.ts";
import { NOTE_HEADER_BYTES } from "../format/block-body.ts";
import { StoreError } from "../format/errors.ts";
import { bundleOf } from "../format/header-bundle.ts";
import { blockAt, lastPositionOf, positionOf } from "../format/positions.ts";
import type { ChainView } from "./chain-view.ts";
import { findNotes } from "./notes.ts";
import { HOLDING } from "./router.ts";

/** A note is parsed on its way, and its views cost more than its bytes do. */
const NOTE_HOLD_BYTES = 3 * NOTE_HEADER_BYTES;

const HEADERS = `select ${HOLDING}, pos, hex(headers) from commits left join note_headers on pos between ?1 and ?2
  order by pos`;

/** The blocks of a span that lies in one tile. One query a volume if they have notes, bounded by the rule that splits a span. */
export async function readScanBlocks(view: ChainView, span: Span): Promise<ScanBlock[] | "split"> {
  const { from, to } = span;
  const bundle = await view.bundle(bundleOf(from));
  const entries = Array.from({ length: to - from + 1 }, (_, slot) => bundle.entry(from + slot));
  const noteCount = entries.reduce((sum, entry) => sum + entry.noteCount, 0);
  if (noteCount > maxNotesOf(span)) return "split";

  const blocks = entries.map(({ sub }, slot): ScanBlock => ({ blockNum: from + slot, sub, notes: [] }));
  if (noteCount === 0) return blocks;
  await view.reader.hold(noteCount * NOTE_HOLD_BYTES);
  for (const { blockNum, notes } of await readBatches(view, positionOf(from, 0), lastPositionOf(to))) {
    blocks[blockNum - from].notes.push(...notes);
  }
  // A short bundle would not verify, but caches would keep it for ever.
  if (blocks.some(({ notes }, slot) => notes.length !== entries[slot].noteCount)) throw missingNotes();
  return blocks;
}

/** The first note with this ID, given in hex, in the blocks up to `lastBlock`. */
export async function readFirstNote(
  view: ChainView,
  id: string,
  lastBlock: number,
): Promise<{ blockNum: number; note: NoteEntry; path: SparsePath } | undefined> {
  const first = (await findNotes(view, [id], lastBlock)).at(0);
  if (!first) return undefined;
  const [record] = fromBinary(SyncNotesResponse_NoteSyncBlockSchema, fromHex(first.record)).notes;
  const proof = required(record.inclusionProof, "inclusion_proof");
  const { blockNum } = required(proof.blockNum, "block_num");
  const { emptyNodesMask, siblings } = required(proof.inclusionPath, "inclusion_path");

  const pos = positionOf(blockNum, Math.floor(proof.noteIndexInBlock / MAX_NOTES_PER_BATCH));
  await view.reader.hold(MAX_NOTES_PER_BATCH * NOTE_HOLD_BYTES);
  const [batch] = await readBatches(view, pos, pos);
  const note = batch?.notes.find(({ index }) => index === proof.noteIndexInBlock);
  if (!note) throw missingNotes();
  return { blockNum, note, path: { emptyNodesMask, siblings: readWords(siblings, "siblings") } };
}

async function readBatches(view: ChainView, first: number, last: number): Promise<Omit<ScanBlock, "sub">[]> {
  const answers = await view.routed((router) =>
    inParallel(router.volumesOver(blockAt(first), blockAt(last)), ({ database, from, to }) => {
      const positions = [Math.max(first, positionOf(from, 0)), Math.min(last, lastPositionOf(to))];
      return router.query<[string, number | null, string]>(database, to, HEADERS, ...positions);
    }),
  );
  const rows = answers.flatMap((answer) => answer.rows);
  return rows.flatMap(([, pos, hex]) => (pos === null ? [] : { blockNum: blockAt(pos), notes: unpack(fromHex(hex)) }));
}

/** The reverse of `encodeNoteHeaders`. */
function unpack(row: Uint8Array): NoteEntry[] {
  return Array.from({ length: row.length / NOTE_HEADER_BYTES }, (_, i) => {
    const at = i * NOTE_HEADER_BYTES;
    return {
      index: row[at] | (row[at + 1] << 8),
      detailsCommitment: row.subarray(at + 2, at + 34),
      metadataWord: row.subarray(at + 34, at + 66),
      attachmentsCommitment: row.subarray(at + 66, at + 98),
    };
  });
}

const missingNotes = () => new StoreError("unavailable", "some of a block's notes are missing from storage");
