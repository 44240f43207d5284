// What a range call finds in D1: the records that match its keys, block by block, up to one page.

import { inParallel } from "../calls/parallel.ts";
import type { IndexKey } from "../format/block-body.ts";
import { shardOf, type VolumeSpan } from "../format/layout.ts";
import { type BlockRange, blockAt, lastPositionOf, positionOf } from "../format/positions.ts";
import { shardKeyOfWrites } from "../format/state-keys.ts";
import { fromRows, type Unpacked, unpack } from "./packed-rows.ts";
import type { Router } from "./router.ts";
import { SMALL_ANSWER_BYTES, type SyncIndex, WRITES } from "./sync-index.ts";

/** The room in a 4 MiB page beside its pagination info. */
const PAGE_BYTES = (4 << 20) - 12;
/** A page ends after this many volumes. At three queries each, that is well inside the 1,000 of a request. */
const MAX_VOLUMES = 120;

/** A small answer of nullifiers from D1 is not divided: it is one record, at the first block that was asked for. */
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
  noteBlocks?: Map<number, Uint8Array>;
  /** For matches from D1, the oldest block whose state it still held. */
  floor?: number;
}

/** Records must be added in chain order. */
export function addMatch(blocks: BlockMatches[], blockNum: number, record: Uint8Array): void {
  const last = blocks.at(-1);
  if (last?.blockNum === blockNum) {
    last.records.push(record);
    last.size += record.length;
  } else {
    blocks.push({ blockNum, records: [record], size: record.length });
  }
}

export interface MatchQuery {
  index: SyncIndex;
  keys: ReadonlySet<IndexKey>;
  range: BlockRange;
  /** A lower bound on the bytes that a block adds to the page beside its records. */
  overhead: (blockNum: number) => number;
}

interface Search extends Pick<MatchQuery, "index" | "overhead"> {
  router: Router;
  keys: IndexKey[];
  /** Waits until the request may have this many bytes in memory. */
  hold: (bytes: number) => Promise<void>;
}

/**
 * Cost: for each volume that the range overlaps, one query if its matches are few. Otherwise three, of which the
 * second learns the sizes so that the third reads one page and no more.
 */
export function findMatches(router: Router, query: MatchQuery, hold: Search["hold"]): Promise<Matches> {
  const { index, keys, range, overhead } = query;
  const search = { router, index, keys: [...keys], overhead, hold };
  return matchesInSpans(search, spansOf(router, query), range.to);
}

/** The databases to ask, in chain order. */
function spansOf(router: Router, { index, keys, range }: MatchQuery): VolumeSpan[] {
  if (index !== WRITES) return router.volumesOver(range.from, range.to);
  // An account's writes are pruned with its state, so they lie in its shard. A call names one account.
  return [{ database: shardOf(router.layout, shardKeyOfWrites(String([...keys][0]))), ...range }];
}

/** Asks several databases at a time for few matches, which together are no more than one small answer. */
async function matchesInSpans(search: Search, spans: readonly VolumeSpan[], to: number): Promise<Matches> {
  const { hold, router, index, keys, overhead } = search;
  const blocks: BlockMatches[] = [];
  const noteBlocks = new Map<number, Uint8Array>();
  let floor: number | undefined;
  let gathered = 0;
  for (let at = 0; at < spans.length; at += router.width) {
    if (at >= MAX_VOLUMES) return { blocks, noteBlocks, checkedTo: spans[at].from - 1 };
    const group = spans.slice(at, at + router.width);
    const room = gathered < SMALL_ANSWER_BYTES / 2 ? SMALL_ANSWER_BYTES - gathered : SMALL_ANSWER_BYTES;
    const bytes = Math.floor(room / group.length);
    await hold(gathered + room);
    const answers = await inParallel(group, (span) =>
      router.sharedQuery(
        span.database,
        span.to,
        index.small,
        [keys, ...positionsOf(span), bytes],
        index.tooManyRows(bytes),
      ),
    );

    for (const [i, span] of group.entries()) {
      const { answer } = answers[i];
      const held = gathered + bytes * (group.length - 1 - i);
      const found =
        answer === null
          ? await manyMatches(search, span, PAGE_BYTES - gathered, held)
          : { ...byBlock(...unpack<[number, number]>(answer)), checkedTo: span.to, floor: answers[i].floor };
      floor = found.floor;
      for (const [blockNum, row] of found.noteBlocks ?? []) noteBlocks.set(blockNum, row);
      for (const block of found.blocks) {
        blocks.push(block);
        gathered += block.size + overhead(block.blockNum);
      }
      if (found.checkedTo < span.to || gathered >= PAGE_BYTES)
        return { blocks, noteBlocks, floor, checkedTo: found.checkedTo };
    }
  }
  return { blocks, noteBlocks, floor, checkedTo: to };
}

/** As many of one database's matches as fill `room`. `held` is what the request has in memory besides. */
async function manyMatches(search: Search, span: VolumeSpan, room: number, held: number): Promise<Matches> {
  const { hold, router, index, keys } = search;
  const { checkedTo, bytes } = await planPage(search, span, room);
  await hold(held + bytes);
  const params = [JSON.stringify(keys), ...positionsOf({ from: span.from, to: checkedTo })];
  const { rows, floor } = await router.query<[number, string, string]>(span.database, span.to, index.fetch, ...params);
  const ofKind = (kind: string) => fromRows(rows.filter((row) => row[2] === kind));
  return { ...byBlock(ofKind("record"), ofKind("block")), checkedTo, floor };
}

const positionsOf = ({ from, to }: BlockRange) => [positionOf(from, 0), lastPositionOf(to)];

/** The leading blocks that fit a page, at least one, and the last block that they account for. */
export function cutPage<Block extends { blockNum: number }>(
  blocks: Block[],
  checkedTo: number,
  sizeOf: (block: Block) => number,
  room = PAGE_BYTES,
): { blocks: Block[]; checkedTo: number; bytes: number } {
  let bytes = 0;
  for (let i = 0; i < blocks.length; i++) {
    const size = sizeOf(blocks[i]);
    if (i > 0 && bytes + size > room) {
      return { blocks: blocks.slice(0, i), checkedTo: blocks[i].blockNum - 1, bytes };
    }
    bytes += size;
  }
  return { blocks, checkedTo, bytes };
}

async function planPage(
  { router, index, keys, overhead }: Search,
  span: VolumeSpan,
  room: number,
): Promise<{ checkedTo: number; bytes: number }> {
  const { database, to } = span;
  const plan = await router.query<[string, string | null]>(
    database,
    to,
    index.plan,
    JSON.stringify(keys),
    ...positionsOf(span),
    index.planRows,
  );
  const rows = plan.rows[0][1]?.split(",") ?? [];
  const sizes = new Map<number, number>();
  for (const row of rows) {
    const [pos, length] = row.split(":").map(Number);
    const blockNum = blockAt(pos);
    sizes.set(blockNum, (sizes.get(blockNum) ?? overhead(blockNum)) + length);
  }
  const blocks = [...sizes].map(([blockNum, size]) => ({ blockNum, size })).sort((a, b) => a.blockNum - b.blockNum);
  if (rows.length < index.planRows) return cutPage(blocks, to, ({ size }) => size, room);

  // The plan may have stopped inside its last block. If that is also its first, nothing bounds the answer but the block.
  const { blockNum } = blocks[blocks.length - 1];
  if (blocks.length === 1) return { checkedTo: blockNum, bytes: Number.POSITIVE_INFINITY };
  return cutPage(blocks.slice(0, -1), blockNum - 1, ({ size }) => size, room);
}

function byBlock(records: Unpacked<number>, blockRows?: Unpacked<number>): Pick<Matches, "blocks" | "noteBlocks"> {
  const blocks: BlockMatches[] = [];
  const { labels: positions, values } = records;
  const inOrder = [...positions.keys()].sort((a, b) => positions[a] - positions[b]);
  for (const i of inOrder) addMatch(blocks, blockAt(positions[i]), values[i]);
  return { blocks, noteBlocks: new Map(blockRows?.labels.map((blockNum, i) => [blockNum, blockRows.values[i]])) };
}
