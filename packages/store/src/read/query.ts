import { StoreError } from "../errors.ts";

export type Param = string | number;

/** Runs one statement and returns its rows as arrays. */
export type Query = <Row extends unknown[]>(sql: string, ...params: Param[]) => Promise<Row[]>;

/** D1 documents these failures as passing. A read changes nothing, so it is tried once more. */
const TRANSIENT =
  /Network connection lost|reset because its code was updated|caused object to be reset|transient issue/;

export function queryOn(db: Pick<D1Database, "prepare">, onQuery: () => void): Query {
  const run: Query = (sql, ...params) => {
    onQuery();
    return db
      .prepare(sql)
      .bind(...params)
      .raw();
  };
  return async (sql, ...params) => {
    try {
      return await run(sql, ...params);
    } catch (error) {
      if (error instanceof Error && TRANSIENT.test(error.message)) return run(sql, ...params);
      throw error;
    }
  };
}

/** Every statement that serves a request selects this beside its rows, and passes it to `checkCommitted`. */
export const LAST_COMMITTED = "(select last from commits)";

/** The bookmark makes a replica wait, but nothing else would notice a database that was restored to an earlier time. */
export function checkCommitted(last: number | null | undefined, needed: number): void {
  if ((last ?? -1) < needed) throw new StoreError("unavailable", `the index has not reached block ${needed} yet`);
}
