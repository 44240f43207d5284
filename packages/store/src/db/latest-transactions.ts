// Plans a page of an account's transactions that runs backwards. `findMatches` then reads the page's blocks.

import { type BlockRange, blockAt, lastPositionOf, positionOf } from "../format/positions.ts";
import { HOLDING, limitOf, type Router } from "./router.ts";
import { SMALL_ANSWER_BYTES } from "./sync-index.ts";

/** A page ends after this many volumes, even if it is short. */
const MAX_VOLUMES = 12;

const SIZES = `select ${HOLDING}, null from commits union all select * from
  (select pos, length(record) from transactions where key = ?1 and pos between ?2 and ?3
    order by pos desc ${limitOf("?4")})`;

/**
 * The whole blocks, from `last` backwards, that have up to `limit` of the account's transactions and make a small
 * answer. The newest block is taken whatever its size. `next` is the block at which the following page begins.
 */
export async function planLatestTransactions(
  router: Router,
  { account, last, limit }: { account: string; last: number; limit: number },
): Promise<{ range?: BlockRange; next?: number }> {
  const volumes = router.volumesOver(0, last).reverse();
  const blocks: number[] = [];
  const page = (next?: number) => {
    const taken = blocks.filter((blockNum) => blockNum !== next);
    return { range: taken.length > 0 ? { from: taken[taken.length - 1], to: taken[0] } : undefined, next };
  };
  let bytes = 0;
  for (const { database, from, to } of volumes.slice(0, MAX_VOLUMES)) {
    const params = [account, positionOf(from, 0), lastPositionOf(to), limit + 1 - blocks.length];
    const { rows } = await router.query<[number, number]>(database, to, SIZES, ...params);
    for (const [pos, length] of rows.slice(1)) {
      const blockNum = blockAt(pos);
      bytes += length;
      const isFull = blocks.length === limit || (blocks.length > 0 && bytes > SMALL_ANSWER_BYTES);
      if (isFull) return page(blockNum === blocks[0] ? blockNum - 1 : blockNum);
      blocks.push(blockNum);
    }
  }
  return page(volumes.at(MAX_VOLUMES)?.to);
}
