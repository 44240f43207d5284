import { getTableColumns, getTableName } from "drizzle-orm";
import { toHex } from "#merkle/bytes";
import { blockAtSql, CHECKPOINT_KEY, encodeEdge, HISTORY_BLOCKS, schema } from "#store/format";
import type { StorageCall } from "../support/workerd/probe.ts";
import { bindings, publishedCheckpoint } from "../support/workerd/rig.ts";

const OLDEST = `(select last - ${HISTORY_BLOCKS} from commits)`;
const READABLE_STATE = `(block > ${OLDEST} or length(value) > 0 and not exists
  (select 1 from state newer where newer.key = state.key and newer.block > state.block and newer.block <= ${OLDEST}))`;
/** What else these tables hold depends on how the batches were cut, and no read can tell. */
const READABLE: Record<string, string> = {
  expiry: "false",
  state: READABLE_STATE,
  writes: `${blockAtSql("pos")} > ${OLDEST} or (key, pos) in (select write_key, write_pos from state where ${READABLE_STATE})`,
};

async function digest(bytes: Uint8Array): Promise<string> {
  return toHex(new Uint8Array(await crypto.subtle.digest("SHA-256", bytes)));
}

/** Everything that a reader can see, as a digest for each table and object. */
export async function storedState(): Promise<Record<string, string>> {
  const tables = Object.values(schema);
  const results = await bindings.DB.batch<{ row: string }>(
    tables.map((table) => {
      const name = getTableName(table);
      const columns = name === "commits" ? ["last", "edge"] : Object.values(getTableColumns(table)).map((c) => c.name);
      const row = columns.map((column) => `quote("${column}")`).join(" || ' ' || ");
      return bindings.DB.prepare(`select ${row} row from ${name} where ${READABLE[name] ?? "true"} order by 1`);
    }),
  );
  const state: Record<string, string> = {};
  for (const [i, { results: rows }] of results.entries()) {
    const text = new TextEncoder().encode(rows.map(({ row }) => row).join());
    state[getTableName(tables[i])] = `${rows.length} rows, ${await digest(text)}`;
  }
  for (const { key, etag } of (await bindings.BUCKET.list()).objects) state[key] = etag;
  const edge = (await publishedCheckpoint())?.edge;
  state[CHECKPOINT_KEY] = edge ? await digest(encodeEdge(edge)) : "no block";
  return state;
}

/** Names a write as `block/4`, `headers/0`, `proof/1`, `rows` (ahead of a commit), `commit`, `pin` or `checkpoint`. */
export function nameOf({ service, method, isWrite, key = "", statements }: StorageCall): string | undefined {
  if (!isWrite || method === "delete") return undefined;
  if (service === "durable-object") return "pin";
  if (service === "r2") return key.replace(/^0x\w+\//, "").replace(/\/0+(?=\d)/, "/");
  return statements.some(({ sql }) => sql.startsWith("delete from commits")) ? "commit" : "rows";
}

/** Copies the database, and returns what puts the copy back, as D1's Time Travel would. */
export async function backUpDatabase(): Promise<() => Promise<unknown>> {
  const { DB } = bindings;
  const names = Object.values(schema).map((table) => getTableName(table));
  const run = (statements: string[]) => DB.batch(statements.map((sql) => DB.prepare(sql)));
  await run(names.map((name) => `create table old_${name} as select * from ${name}`));
  return () => run(names.flatMap((name) => [`delete from ${name}`, `insert into ${name} select * from old_${name}`]));
}
