// Fills an isolate's digests, and searches them. A warm isolate makes the digest of each new block from its records,
// which it reads for the polls anyway. The older ones come from D1, in the background.

import { fromHex } from "#merkle/bytes";
import { TILE_WIDTH } from "#merkle/mmr";
import { type DigestKeys, type DigestList, digestKeys, fingerprintOfHex } from "#protocol/live";
import { isStorageFailure } from "../calls/retry.ts";
import type { IndexKey, SyncRecords } from "../format/block-body.ts";
import { MAX_DIGEST_BYTES } from "../format/digests.ts";
import { StoreError } from "../format/errors.ts";
import { bundleOf } from "../format/header-bundle.ts";
import type { ChainView } from "./chain-view.ts";
import type { BlockDigest, DigestWindow } from "./digest-window.ts";
import type { BlockRange } from "./matches.ts";
import { HOLDING } from "./router.ts";

/** A range that starts this close to the tip is a poll. It is answered from the records of all its blocks. */
export const RECENT_BLOCKS = 16;

/** As many as a stored digest can have, where a key takes at least two bytes. */
const MAX_KEYS = MAX_DIGEST_BYTES / 2;

const DIGESTS = `select ${HOLDING}, block, hex(digest) from commits left join digests on block between ?1 and ?2`;

export const blocksOf = ({ from, to }: BlockRange): number[] => {
  const blocks: number[] = [];
  for (let blockNum = from; blockNum <= to; blockNum++) blocks.push(blockNum);
  return blocks;
};

/** The key under which a digest lists a record. Only an account's differs from the key in its index. */
export const digestKeyOf = (key: IndexKey): number => (typeof key === "string" ? fingerprintOfHex(key) : key);

/** The records of each block, or undefined where they are too many for memory or R2 fails. D1 has the same records. */
export function readRecords(view: ChainView, blocks: readonly number[]): Promise<(SyncRecords | undefined)[]> {
  const fallBackToD1 = (error: unknown): undefined => {
    if (!isStorageFailure(error) && !(error instanceof StoreError)) throw error;
  };
  return Promise.all(blocks.map((blockNum) => view.syncRecords(blockNum).catch(fallBackToD1)));
}

/** As `DigestWindow.search`, for a range that ends by the view's tip. It never waits for D1. */
export async function searchDigests(
  view: ChainView,
  list: DigestList,
  keys: readonly number[],
  range: BlockRange,
): Promise<ReturnType<DigestWindow["search"]>> {
  const { digests, loadingDigests } = view.chainMemory;
  if (range.from < digests.startAt(view.tip)) return undefined;
  if (digests.last >= 0 && digests.last < range.to && view.tip - digests.last <= RECENT_BLOCKS)
    await addNewBlocks(view);
  const found = digests.search(list, keys, range);
  if (!found) loadingDigests.missed(() => loadDigests(view.apart()));
  return found;
}

async function addNewBlocks(view: ChainView): Promise<void> {
  const { digests } = view.chainMemory;
  const blocks = blocksOf({ from: digests.last + 1, to: view.tip });
  const records = await readRecords(view, blocks);
  for (const [i, blockNum] of blocks.entries()) {
    digests.add({ from: blockNum, to: blockNum }, [{ blockNum, keys: keysOf(records[i]) }]);
  }
}

function keysOf(records: SyncRecords | undefined): DigestKeys | undefined {
  if (!records) return undefined;
  const distinct = (some: { key: IndexKey }[]) => [...new Set(some.map(({ key }) => digestKeyOf(key)))];
  const [tags, nullifiers, accounts] = [records.notes, records.nullifiers, records.transactions].map(distinct);
  return tags.length + nullifiers.length + accounts.length > MAX_KEYS ? undefined : { tags, nullifiers, accounts };
}

/** Reads what the window lacks, the newest first. A header bundle costs one query, and one read of the bundle. */
async function loadDigests(view: ChainView): Promise<void> {
  const { digests } = view.chainMemory;
  for (let bundle = bundleOf(view.tip); bundle >= bundleOf(digests.startAt(view.tip)); bundle--) {
    const range = { from: digests.nextIn(bundle), to: Math.min(view.tip, (bundle + 1) * TILE_WIDTH - 1) };
    if (range.from <= range.to) digests.add(range, await readDigests(view, range));
  }
}

/** The header bundle says which blocks are not empty, so a block that lacks its row is never taken for an empty one. */
async function readDigests(view: ChainView, range: BlockRange): Promise<BlockDigest[]> {
  const bundle = await view.bundle(bundleOf(range.from));
  const blocks = blocksOf(range).filter((blockNum) => bundle.recordsLength(blockNum) > 0);
  if (blocks.length === 0) return [];
  const stored = new Map<number | null, string>();
  await view.routed(async (router) => {
    for (const { database, from, to } of router.volumesOver(range.from, range.to)) {
      const { rows } = await router.query<[string, number | null, string]>(database, to, DIGESTS, from, to);
      for (const [, blockNum, hex] of rows) stored.set(blockNum, hex);
    }
  });
  return blocks.map((blockNum) => {
    const hex = stored.get(blockNum);
    return { blockNum, keys: hex ? digestKeys(fromHex(hex)) : undefined };
  });
}
