import { StoreError } from "../format/errors.ts";

export type Param = string | number;

/** Runs one statement and returns its rows as arrays. */
export type Query = <Row extends unknown[]>(sql: string, ...params: Param[]) => Promise<Row[]>;

/** It never retries. D1 has already tried a read three times when it reports a passing failure. */
export function queryOn(db: Pick<D1Database, "prepare">, onQuery: () => void): Query {
  return (sql, ...params) => {
    onQuery();
    return db
      .prepare(sql)
      .bind(...params)
      .raw();
  };
}

/** Every statement that serves a request selects this beside its rows, and passes it to `checkCommitted`. */
export const LAST_COMMITTED = "(select last from commits)";

/** The bookmark makes a replica wait, but nothing else would notice a database that was restored to an earlier time. */
export function checkCommitted(last: number | null | undefined, needed: number): void {
  if ((last ?? -1) < needed) throw new StoreError("unavailable", `the index has not reached block ${needed} yet`);
}
