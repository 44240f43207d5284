// Answers a range call without D1, where an isolate knows enough. Each way gives every match of its range, or nothing.

import type { DigestList } from "#protocol/live";
import { PARALLEL_CALLS } from "../calls/parallel.ts";
import type { IndexKey, SyncRecords } from "../format/block-body.ts";
import type { ChainView } from "./chain-view.ts";
import { heldNullifiers } from "./held-nullifiers.ts";
import { addMatch, type BlockMatches, type BlockRange } from "./matches.ts";
import { blocksOf, digestKeyOf, RECENT_BLOCKS, readRecords, searchDigests } from "./recent-blocks.ts";

type Section = keyof SyncRecords;
type Keys = ReadonlySet<IndexKey>;

const DIGEST_LIST: Record<Section, DigestList> = { notes: "tags", nullifiers: "nullifiers", transactions: "accounts" };

/**
 * The records of blocks whose digests have this many keys, about 4,000 transactions, take half of the isolate's cache.
 * In a busier range, records that were read for one wallet would be dropped before the next wallet needs them.
 */
const QUIET_KEYS = 12_000;

export const isPoll = (view: ChainView, range: BlockRange): boolean => range.from > view.tip - RECENT_BLOCKS;

/** For a poll. All wallets ask for the same few blocks, so their records are read whatever the keys. */
export function polledMatches(view: ChainView, section: Section, keys: Keys, range: BlockRange) {
  return matchesIn(view, blocksOf(range), section, keys, RECENT_BLOCKS);
}

/** For a range that is no poll. Nullifiers come from the isolate's table as far as that goes, and the rest by digests. */
export async function rememberedMatches(
  view: ChainView,
  section: Section,
  keys: Keys,
  range: BlockRange,
): Promise<BlockMatches[] | undefined> {
  const listed = Array.from(keys, digestKeyOf);
  const needsTable = section === "nullifiers" && range.from <= view.chainMemory.digests.startAt(view.tip);
  const table = needsTable ? heldNullifiers(view) : undefined;
  if (table && range.to <= table.last) return table.search(listed, range);

  const rest = { from: Math.max(range.from, (table?.last ?? -1) + 1), to: range.to };
  const found = await searchDigests(view, DIGEST_LIST[section], listed, rest);
  if (!found) return undefined;
  const newer = await matchesIn(view, found.blocks, section, keys, found.activity <= QUIET_KEYS ? PARALLEL_CALLS : 0);
  return table && newer ? [...table.search(listed, { from: range.from, to: table.last }), ...newer] : newer;
}

/** Undefined if memory lacks the records of over `maxReads` blocks, or if R2 does not give those that it lacks. */
function matchesIn(
  view: ChainView,
  blocks: readonly number[],
  section: Section,
  keys: Keys,
  maxReads: number,
): BlockMatches[] | undefined | Promise<BlockMatches[] | undefined> {
  const match = (all: (SyncRecords | undefined)[]) => {
    const matches: BlockMatches[] = [];
    for (const [i, records] of all.entries()) {
      if (!records) return undefined;
      for (const { key, record } of records[section]) if (keys.has(key)) addMatch(matches, blocks[i], record);
    }
    return matches;
  };
  const known = blocks.map((blockNum) => view.knownSyncRecords(blockNum));
  const missing = blocks.filter((_, i) => !known[i]);
  if (missing.length === 0) return match(known);
  if (missing.length > maxReads) return undefined;
  return readRecords(view, missing).then((read) => match(known.map((records) => records ?? read.shift())));
}
