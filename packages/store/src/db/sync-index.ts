// The statements behind the five range calls. Each takes the keys as a JSON array and a range of positions, which but
// for `small` are ?1, ?2 and ?3.
import { getTableName } from "drizzle-orm";
import type { SyncRecords } from "../format/block-body.ts";
import { blockAtSql } from "../format/positions.ts";
import * as schema from "../format/schema.ts";
import { packed, packedAsOne, ROW_PREAMBLE_BYTES } from "./packed-rows.ts";
import { HOLDING, limitOf, sharedStatement } from "./router.ts";

/** An answer up to this size takes one query. As hex it is well under D1's 2 MB for a string. */
export const SMALL_ANSWER_BYTES = 512 << 10;

/** A block's header and lowest siblings take at most this, with five validators and an upgrade scheduled. */
const MAX_NOTE_BLOCK_BYTES = 800;

export interface SyncIndex {
  /** Where a block's body has the same records, if it does. */
  section?: keyof SyncRecords;
  /** How many rows a plan covers. */
  planRows: number;
  /** The most matches that an answer of `bytes` can have, and one more. */
  tooManyRows: (bytes: number) => number;
  /** Shared. Every match and `note_blocks` row, packed, or null if they are over `bytes` or reach the limit of rows. */
  small: string;
  /** One row: `pos:length` of the first ?4 matches in chain order. */
  plan: string;
  /** Every match and `note_blocks` row, each by itself, with its kind last. */
  fetch: string;
}

function syncIndex(
  table: typeof schema.notes | typeof schema.nullifiers | typeof schema.transactions | typeof schema.writes,
  options: { section?: keyof SyncRecords; planRows: number; minRecordBytes: number },
): SyncIndex {
  const name = getTableName(table);
  const hasBlockRows = table === schema.notes;
  // `cross join` fixes the order of the loops: one seek for each key.
  const matchesOf = (keys: string, first: string, last: string) =>
    `json_each(${keys}) k cross join ${name} r on r.key = k.value and r.pos between ${first} and ${last}`;
  const blockRowsOf = (matches: string) => `note_blocks where block in (select ${blockAtSql("r.pos")} from ${matches})`;
  const blockRow = schema.noteBlocks.pathAndHeader.name;
  const [matches, asked] = [matchesOf("?1", "?2", "?3"), matchesOf("asked.keys", "asked.low", "asked.high")];
  const overhead = ROW_PREAMBLE_BYTES + (hasBlockRows ? MAX_NOTE_BLOCK_BYTES : 0);

  const fits = (size: string) => `count(*) < ?2 and total(${size}) + count(*) * ${overhead} <= asked.bytes`;
  const first = (columns: string) => `(select ${columns} from ${asked} ${limitOf("?2")})`;
  const blockRows = hasBlockRows ? `|| ' ' || (select ${packed("block", blockRow)} from ${blockRowsOf(asked)})` : "";
  // Nullifiers are tiny and many, so SQLite orders and joins them faster than the isolate could.
  const records = table === schema.nullifiers ? packedAsOne("asked.low", "record", "pos") : packed("pos", "record");
  // Records are packed before `fits` can refuse them, so those that could pass D1's 2 MB by then are measured first.
  const smallAnswer =
    table === schema.transactions || table === schema.writes
      ? `iif((select ${fits("size")} from ${first("length(r.record) size")}),
          (select ${packed("r.pos", "r.record")} from ${asked}), null)`
      : `(select iif(${fits("length(record)")}, ${records} ${blockRows}, null)
          from ${first("r.pos, r.record")})`;
  const next = (key: string, from: string) =>
    `coalesce((select min(pos) from ${name} where key = ${key} and pos >= ${from}), ?3 + 1)`;

  return {
    ...options,
    tooManyRows: (bytes) => Math.ceil(bytes / (options.minRecordBytes + overhead)),
    small: sharedStatement(["keys", "low", "high", "bytes"], smallAnswer),
    // A k-way merge: ordering a recursive query makes its queue a heap, so the rows read follow the limit, however
    // many lie under each key.
    plan: `with recursive merged(pos, key) as (
        select ${next("k.value", "?2")}, k.value from json_each(?1) k
        union all
        select ${next("m.key", "m.pos + 1")}, m.key from merged m where m.pos <= ?3
        order by 1 ${limitOf("?4")})
      select ${HOLDING}, (
        select group_concat(m.pos || ':' || (select length(record) from ${name} where key = m.key and pos = m.pos))
        from merged m where m.pos <= ?3) plan
      from commits`,
    fetch: `select ${HOLDING}, null, null from commits
      union all select r.pos, hex(r.record), 'record' from ${matches}
      ${hasBlockRows ? `union all select block, hex(${blockRow}), 'block' from ${blockRowsOf(matches)}` : ""}`,
  };
}

/** With its share of a header, a note takes over 256 bytes of a page: this plan always covers a full one. */
export const NOTES = syncIndex(schema.notes, { section: "notes", planRows: 16_384, minRecordBytes: 90 });
export const NULLIFIERS = syncIndex(schema.nullifiers, { section: "nullifiers", planRows: 65_536, minRecordBytes: 43 });
export const TRANSACTIONS = syncIndex(schema.transactions, {
  section: "transactions",
  planRows: 8192,
  minRecordBytes: 140,
});
export const WRITES = syncIndex(schema.writes, { planRows: 32_768, minRecordBytes: 38 });
