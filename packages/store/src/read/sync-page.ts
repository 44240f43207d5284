import type { IndexKey, SyncRecords } from "../format/block-object.ts";
import { viewOf } from "../format/envelope.ts";
import { blockAt, lastPositionOf, positionOf } from "../format/positions.ts";
import type { ChainView } from "./chain-view.ts";
import { checkCommitted } from "./query.ts";
import { ROW_PREAMBLE_BYTES, SMALL_ANSWER_BYTES, type SyncIndex } from "./sync-index.ts";

/** The room in a 4 MiB page beside its pagination info. */
const PAGE_BYTES = (4 << 20) - 12;
/** A range that starts this close to the tip is answered from block objects, which every poll shares. */
const RECENT_BLOCKS = 16;

export interface BlockRange {
  from: number;
  to: number;
}

export interface BlockMatches {
  blockNum: number;
  records: Uint8Array[];
  /** Of the records together. */
  size: number;
}

export interface Matches {
  /** Every match up to `checkedTo`, in chain order. */
  blocks: BlockMatches[];
  checkedTo: number;
  /** For notes from D1, the `note_blocks` rows of sealed blocks. */
  anchors?: Map<number, Uint8Array>;
  /** For matches from D1, the oldest block whose state it still held. */
  floor?: number;
}

/**
 * The matches of as many whole blocks as may fit a page, and of the first block whatever its size. `overhead` is at
 * most what a block adds to the page beside its records.
 *
 * Cost: nothing on a warm isolate for a recent range; one query for a small answer; else three, of which the second
 * learns the sizes so that the third reads one page and no more.
 */
export async function readMatches(
  view: ChainView,
  index: SyncIndex,
  keys: ReadonlySet<IndexKey>,
  range: BlockRange,
  overhead: (blockNum: number) => number = () => 0,
): Promise<Matches> {
  if (keys.size === 0) return { blocks: [], checkedTo: range.to };
  if (index.section && range.from > view.tip - RECENT_BLOCKS) {
    const known = Array.from({ length: range.to - range.from + 1 }, (_, i) => view.knownSyncRecords(range.from + i));
    const records = known.includes(undefined)
      ? await Promise.all(known.map((_, i) => view.syncRecords(range.from + i)))
      : known;
    const blocks = recentMatches(records, index.section, keys, range.from);
    if (blocks) return { blocks, checkedTo: range.to };
  }

  const list = JSON.stringify([...keys]);
  const start = positionOf(range.from, 0);
  await view.reader.hold(SMALL_ANSWER_BYTES);
  const [small] = await view.query<[number, number, string | null]>(index.small, list, start, lastPositionOf(range.to));
  checkCommitted(small?.[0], range.to);
  if (small[2] !== null) {
    const [records, anchors = ""] = small[2].split(" ");
    return { ...unpackMatches([records], [anchors]), checkedTo: range.to, floor: small[1] };
  }

  const { checkedTo, bytes } = await planPage(view, index, list, range, overhead);
  await view.reader.hold(bytes);
  const rows = await view.query<[string, string | number]>(index.fetch, list, start, lastPositionOf(checkedTo));
  const column = (kind: string) => rows.filter((row) => row[0] === kind).map((row) => String(row[1]));
  return { ...unpackMatches(column("record"), column("anchor")), checkedTo, floor: Number(column("floor")[0]) };
}

/** The leading blocks that fit a page, at least one, and the last block that they account for. */
export function cutPage<Block extends { blockNum: number }>(
  blocks: readonly Block[],
  checkedTo: number,
  sizeOf: (block: Block) => number,
): { blocks: readonly Block[]; checkedTo: number; bytes: number } {
  let bytes = 0;
  for (let i = 0; i < blocks.length; i++) {
    const size = sizeOf(blocks[i]);
    if (i > 0 && bytes + size > PAGE_BYTES) {
      return { blocks: blocks.slice(0, i), checkedTo: blocks[i].blockNum - 1, bytes };
    }
    bytes += size;
  }
  return { blocks, checkedTo, bytes };
}

function recentMatches(
  recent: (SyncRecords | undefined)[],
  section: keyof SyncRecords,
  keys: ReadonlySet<IndexKey>,
  from: number,
): BlockMatches[] | undefined {
  const blocks: BlockMatches[] = [];
  for (const [i, records] of recent.entries()) {
    if (!records) return undefined;
    for (const { key, record } of records[section]) if (keys.has(key)) addMatch(blocks, from + i, record);
  }
  return blocks;
}

async function planPage(
  view: ChainView,
  index: SyncIndex,
  list: string,
  { from, to }: BlockRange,
  overhead: (blockNum: number) => number,
): Promise<{ checkedTo: number; bytes: number }> {
  const range = [positionOf(from, 0), lastPositionOf(to)];
  const [[last, plan]] = await view.query<[number, string | null]>(index.plan, list, ...range, index.planRows);
  checkCommitted(last, to);
  const rows = plan?.split(",") ?? [];
  const sizes = new Map<number, number>();
  for (const row of rows) {
    const [pos, length] = row.split(":").map(Number);
    const blockNum = blockAt(pos);
    sizes.set(blockNum, (sizes.get(blockNum) ?? overhead(blockNum)) + length);
  }
  const blocks = [...sizes].map(([blockNum, size]) => ({ blockNum, size })).sort((a, b) => a.blockNum - b.blockNum);
  if (rows.length < index.planRows) return cutPage(blocks, to, ({ size }) => size);

  // The plan may have stopped inside its last block. If that is also its first, nothing bounds the answer but the block.
  const { blockNum } = blocks[blocks.length - 1];
  if (blocks.length === 1) return { checkedTo: blockNum, bytes: Number.POSITIVE_INFINITY };
  return cutPage(blocks.slice(0, -1), blockNum - 1, ({ size }) => size);
}

function addMatch(blocks: BlockMatches[], blockNum: number, record: Uint8Array): void {
  const last = blocks.at(-1);
  if (last?.blockNum === blockNum) {
    last.records.push(record);
    last.size += record.length;
  } else {
    blocks.push({ blockNum, records: [record], size: record.length });
  }
}

/** The texts are decoded where they lie: joining those of a full page would take 8 MB more. */
function unpack(texts: readonly string[]): [pos: number, record: Uint8Array][] {
  const bytes = new Uint8Array(texts.reduce((sum, hex) => sum + hex.length / 2, 0));
  let filled = 0;
  for (const hex of texts) filled += bytes.subarray(filled).setFromHex(hex).written;
  const view = viewOf(bytes);
  const rows: [number, Uint8Array][] = [];
  for (let at = 0; at < bytes.length; ) {
    const pos = view.getUint32(at) * 2 ** 32 + view.getUint32(at + 4);
    const end = at + ROW_PREAMBLE_BYTES + view.getUint32(at + 8);
    rows.push([pos, bytes.subarray(at + ROW_PREAMBLE_BYTES, end)]);
    at = end;
  }
  return rows;
}

function unpackMatches(records: string[], anchors: string[]): Pick<Matches, "blocks" | "anchors"> {
  const blocks: BlockMatches[] = [];
  for (const [pos, record] of unpack(records).sort((a, b) => a[0] - b[0])) addMatch(blocks, blockAt(pos), record);
  return { blocks, anchors: new Map(unpack(anchors)) };
}
