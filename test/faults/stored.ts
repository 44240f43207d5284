import { getTableColumns, getTableName } from "drizzle-orm";
import { expect } from "vitest";
import { fromHex, toHex } from "#merkle/bytes";
import {
  blockAtSql,
  bytesOfPart,
  CHECKPOINT_KEY,
  type ChainEdge,
  decodeCheckpoint,
  decodeEdge,
  encodeEdge,
  HeaderBundle,
  HISTORY_BLOCKS,
  type PublishedCheckpoint,
  readPackTable,
  schema,
} from "#store/format";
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
      const columns = name === "commits" ? ["last"] : Object.values(getTableColumns(table)).map((c) => c.name);
      const row = columns.map((column) => `quote("${column}")`).join(" || ' ' || ");
      return bindings.DB.prepare(`select ${row} row from ${name} where ${READABLE[name] ?? "true"} order by 1`);
    }),
  );
  const state: Record<string, string> = {};
  for (const [i, { results: rows }] of results.entries()) {
    const text = new TextEncoder().encode(rows.map(({ row }) => row).join());
    state[getTableName(tables[i])] = `${rows.length} rows, ${await digest(text)}`;
  }
  return { ...state, ...(await storedObjects()) };
}

/**
 * Packs depend on how the batches were cut, so each part is listed by itself, and a header entry is digested without
 * its place once that place is seen to be the part's.
 */
async function storedObjects(): Promise<Record<string, string>> {
  const state: Record<string, string> = {};
  const places = new Map<number, string>();
  const placeless = (bundle: HeaderBundle, first: number) => {
    const entries = bundle.entries().map((entry, slot) => {
      const { pack, offset } = bundle.place(first + slot);
      if (entry.blockLength > 0) expect(`${pack} at ${offset}`).toBe(places.get(first + slot));
      return { ...entry, packSlot: 0, packOffset: 0 };
    });
    return HeaderBundle.of(bundle.tile, entries);
  };
  const digestEdge = async (edge: ChainEdge | undefined) =>
    edge
      ? digest(encodeEdge({ ...edge, bundle: placeless(edge.bundle, edge.blockNum + 1 - edge.bundle.count) }))
      : "no block";

  // Bodies are listed before the bundles that point to them.
  for (const { key } of (await bindings.BUCKET.list({ prefix: "0x" })).objects) {
    const [, kind, index] = key.split("/");
    const bytes = (await (await bindings.BUCKET.get(key))?.bytes()) ?? new Uint8Array();
    if (kind === "tile") state[key] = await digest(bytes);
    else if (kind === "headers") state[key] = await digest(placeless(new HeaderBundle(bytes), 256 * +index).bytes);
    else {
      for (const part of readPackTable(bytes, Number(index))) {
        expect(state, "a block is in one pack only").not.toHaveProperty([`${kind}/${part.blockNum}`]);
        state[`${kind}/${part.blockNum}`] = await digest(bytesOfPart(bytes, part));
        if (kind === "block") places.set(part.blockNum, `${Number(index)} at ${part.offset}`);
      }
    }
  }
  const committed = await bindings.DB.prepare("select hex(edge) edge from commits").first<string>("edge");
  state.committed = await digestEdge(committed ? decodeEdge(fromHex(committed)) : undefined);
  state[CHECKPOINT_KEY] = await digestEdge((await publishedCheckpoint())?.edge);
  return state;
}

/**
 * Names a write as `block/4`, `headers/0`, `proof/1`, `rows` (ahead of a commit), `commit`, `checkpoint`; one of
 * the Durable Object's: `pin`, `batch-size` and `backoff`; or a step of a growing pool: `layout`, `measure`,
 * `copy-read`, `copy` and `delete`.
 */
export function nameOf({ service, method, isWrite, key = "", statements }: StorageCall): string | undefined {
  if (!isWrite || method === "delete") return undefined;
  if (service === "durable-object") return key === "checkpoint" ? "pin" : key;
  if (service === "r2") return key.replace(/^0x\w+\//, "").replace(/\/0+(?=\d)/, "/");
  const has = (start: string) => statements.some(({ sql }) => sql.startsWith(start));
  const [layout, edge] = statements.find(({ sql }) => sql.startsWith("update commits"))?.params.slice(-2) ?? [];
  if (layout) return edge ? "commit" : "layout";
  if (has("select floor from commits")) return "copy-read";
  if (has("select")) return "measure";
  if (has("delete from public_nullifiers")) return "delete";
  return has("insert or replace") ? "copy" : "rows";
}

/** What a put of the checkpoint is about to publish. */
export const checkpointOf = ({ bytes = new Uint8Array() }: StorageCall): PublishedCheckpoint => decodeCheckpoint(bytes);

/** Copies the database, and returns what puts the copy back, as D1's Time Travel would. */
export async function backUpDatabase(db = bindings.DB): Promise<() => Promise<unknown>> {
  const run = (statements: string[]) => db.batch<{ row: string }>(statements.map((sql) => db.prepare(sql)));
  const tables = Object.values(schema).map((table) => ({
    name: getTableName(table),
    columns: Object.values(getTableColumns(table)),
  }));
  const copies = await run(
    tables.map(({ name, columns }) => {
      const values = columns.map(
        (column) => `iif(typeof("${column.name}") = 'blob', hex("${column.name}"), "${column.name}")`,
      );
      return `select json_array(${values}) row from ${name}`;
    }),
  );
  return () =>
    db.batch(
      tables.flatMap(({ name, columns }, i) => {
        const values = columns.map((column, at) => `${column.getSQLType() === "blob" ? "unhex" : ""}(value ->> ${at})`);
        const insert = `insert into ${name} (${columns.map((column) => `"${column.name}"`)}) select ${values} from json_each(?1)`;
        return [
          db.prepare(`delete from ${name}`),
          db.prepare(insert).bind(`[${copies[i].results.map(({ row }) => row)}]`),
        ];
      }),
    );
}
