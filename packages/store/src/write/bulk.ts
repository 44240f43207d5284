import { getTableColumns, getTableName } from "drizzle-orm";
import type { SQLiteTable } from "drizzle-orm/sqlite-core";
import { toHex } from "#merkle/bytes";
import type { Param } from "../read/query.ts";

export interface Statement {
  sql: string;
  params: Param[];
}

/** D1 takes 100 parameters a statement and 2,000,000 bytes a value, so rows travel as one JSON parameter. */
export const MAX_VALUE_BYTES = 2_000_000;
const STATEMENT_BYTES = 500_000;

/** Statements that insert `rows`, ignoring those already there. Rows are drawn only as the statements are. */
export function* insertRows<Table extends SQLiteTable>(
  table: Table,
  rows: Iterable<Table["$inferInsert"]>,
): Generator<Statement> {
  const columns = Object.entries(getTableColumns(table));
  const values = columns.map(([, column], i) =>
    column.getSQLType() === "blob" ? `unhex(value ->> ${i})` : `value ->> ${i}`,
  );
  // `where true` ends the select for the parser. Unlike `or ignore`, this clause lets every other constraint fail.
  const sql = `insert into ${getTableName(table)} (${columns.map(([, { name }]) => `"${name}"`)})
    select ${values} from json_each(?1) where true on conflict do nothing`;

  let pending: string[] = [];
  let size = 0;
  for (const row of rows as Iterable<Record<string, unknown>>) {
    const json = `[${columns.map(([property]) => jsonOf(row[property]))}]`;
    if (json.length + 2 > MAX_VALUE_BYTES) {
      throw new RangeError(`a row of ${getTableName(table)} takes ${json.length} bytes, over D1's ${MAX_VALUE_BYTES}`);
    }
    if (size > 0 && size + json.length > STATEMENT_BYTES) {
      yield { sql, params: [`[${pending}]`] };
      pending = [];
      size = 0;
    }
    pending.push(json);
    size += json.length + 1;
  }
  if (size > 0) yield { sql, params: [`[${pending}]`] };
}

const jsonOf = (value: unknown) => (value instanceof Uint8Array ? `"${toHex(value)}"` : JSON.stringify(value ?? null));
