// The reads of the look-up indexes. These may still lack the rows of early blocks (format/indexes.ts), so each read
// fails where a missing row could change its answer. IDs are `0x` and hex, and `tip` is the last block whose rows count.

import { inParallel } from "../calls/parallel.ts";
import { StoreError } from "../format/errors.ts";
import { completeFrom, type IndexName } from "../format/indexes.ts";
import { shardOf } from "../format/layout.ts";
import { blockAt, lastPositionOf } from "../format/positions.ts";
import { HOLDING, limitOf, type Router } from "./router.ts";

/** A transaction, with what it takes to find its record. */
export interface TransactionPlace {
  id: string;
  blockNum: number;
  account: string;
}

export interface PaymentRow {
  pos: number;
  noteId: string;
  /** The one that created the note. */
  transaction: string;
}

const hexOf = (column: string) => `'0x' || lower(hex(${column}))`;
const digitsOf = (id: string) => id.slice(2);

function requireFrom({ layout }: Router, index: IndexName, blockNum: number): void {
  const from = completeFrom(layout, index);
  if (from <= blockNum) return;
  const state = `the index of ${index} is still being filled, and has only the blocks from ${from} on`;
  throw new StoreError("unfilled", `${state}: ask again later`);
}

const TRANSACTION = `select ${HOLDING}, block, ${hexOf("account")} from commits
  left join transaction_ids on id = unhex(?1) and block <= ?2 order by block limit 1`;

export async function findTransaction(router: Router, id: string, tip: number): Promise<TransactionPlace | undefined> {
  const key = digitsOf(id);
  const { rows } = await router.query<[string, number | null, string]>(
    shardOf(router.layout, key),
    tip,
    TRANSACTION,
    key,
    tip,
  );
  const [[, blockNum, account]] = rows;
  if (blockNum !== null) return { id, blockNum, account };
  requireFrom(router, "transactions", 0);
}

const SPENDS = `select ${HOLDING}, null, null, null from commits union all
  select k.value, s.block, ${hexOf("s.account")}, ${hexOf("s.transaction_id")} from json_each(?1) k
  cross join spends s on s.note_id = unhex(k.value) and s.is_erased = ?2 and s.block =
    (select min(block) from spends where note_id = unhex(k.value) and is_erased = ?2 and block <= ?3)`;

/**
 * The transaction that consumed each note, by the note's ID. It looks for erased copies, or else for spends that
 * published a nullifier. A note's `blockNum` is the first block that can have consumed it. One query for each shard.
 */
export async function findSpends(
  router: Router,
  notes: readonly { id: string; blockNum: number }[],
  kind: "erased" | "spent",
  tip: number,
): Promise<Map<string, TransactionPlace>> {
  const byShard = Map.groupBy(
    notes.map(({ id }) => digitsOf(id)),
    (key) => shardOf(router.layout, key),
  );
  const answers = await inParallel(byShard, ([shard, keys]) => {
    const params = [JSON.stringify(keys), Number(kind === "erased"), tip];
    return router.query<[string, number, string, string]>(shard, tip, SPENDS, ...params);
  });
  const rows = answers.flatMap(({ rows }) => rows.slice(1));
  const spends = new Map(rows.map(([key, blockNum, account, id]) => [`0x${key}`, { id, blockNum, account }]));
  for (const { id, blockNum } of notes) if (!spends.has(id)) requireFrom(router, "spends", blockNum);
  return spends;
}

const PAYMENTS = `select ${HOLDING}, null, null from commits union all select * from
  (select pos, ${hexOf("note_id")}, ${hexOf("transaction_id")} from payments
    where target = unhex(?1) and pos <= ?2 order by pos desc ${limitOf("?3")})`;

/** Up to `limit` of the payments to an account, from position `last` backwards. `next` is where the following begin. */
export async function findPayments(
  router: Router,
  { target, last, limit }: { target: string; last: number; limit: number },
  tip: number,
): Promise<{ payments: PaymentRow[]; next?: number }> {
  const key = digitsOf(target);
  const params = [key, Math.min(last, lastPositionOf(tip)), limit + 1];
  const { rows } = await router.query<[number, string, string]>(shardOf(router.layout, key), tip, PAYMENTS, ...params);
  const found = rows.slice(1).map(([pos, noteId, transaction]) => ({ pos, noteId, transaction }));
  const next = found.at(limit)?.pos;
  requireFrom(router, "payments", blockAt(next ?? 0));
  return { payments: found.slice(0, limit), next };
}
