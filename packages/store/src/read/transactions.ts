// Transactions by their ID, by their account, and by the notes that they consumed. IDs are `0x` and hex.

import { fromBinary } from "@bufbuild/protobuf";
import { SyncTransactionsResponseSchema, type TransactionRecord } from "#protocol/messages";
import { findSpends, findTransaction, type TransactionPlace } from "../db/filled-indexes.ts";
import { planLatestTransactions } from "../db/latest-transactions.ts";
import { TRANSACTIONS } from "../db/sync-index.ts";
import type { BlockRange } from "../format/positions.ts";
import type { ChainView } from "./chain-view.ts";
import { readMatches } from "./matches.ts";

export const readTransactionPlace = (view: ChainView, id: string): Promise<TransactionPlace | undefined> =>
  view.routed((router) => findTransaction(router, id, view.tip));

/** See `findSpends`. */
export const readSpends = (
  view: ChainView,
  notes: readonly { id: string; blockNum: number }[],
  kind: "erased" | "spent",
): Promise<Map<string, TransactionPlace>> => view.routed((router) => findSpends(router, notes, kind, view.tip));

/**
 * An account's records in one block, or in a range that is known to fit a page. Each is decoded only when it is reached,
 * as it then takes over ten times its bytes.
 */
export async function readTransactionRecords(
  view: ChainView,
  account: string,
  range: BlockRange,
): Promise<IteratorObject<TransactionRecord>> {
  const { blocks } = await readMatches(view, TRANSACTIONS, new Set([account]), range);
  return blocks
    .values()
    .flatMap(({ records }) => records)
    .map((record) => fromBinary(SyncTransactionsResponseSchema, record).transactions[0]);
}

/** The records of the page that `planLatestTransactions` plans, in the order of their blocks. */
export async function readLatestTransactions(
  view: ChainView,
  page: { account: string; last: number; limit: number },
): Promise<{ records: Iterable<TransactionRecord>; next?: number }> {
  const last = Math.min(page.last, view.tip);
  const { range, next } = await view.routed((router) => planLatestTransactions(router, { ...page, last }));
  return { records: range ? await readTransactionRecords(view, page.account, range) : [], next };
}
