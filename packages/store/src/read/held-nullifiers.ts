// Fills an isolate's table of nullifiers, for a chain that has few enough of them.

import { lastPositionOf } from "../format/positions.ts";
import type { ChainView } from "./chain-view.ts";
import { MAX_HELD_NULLIFIERS, NullifierTable } from "./nullifier-table.ts";
import { PackedRows, packed } from "./packed-rows.ts";
import { HOLDING, type Router } from "./router.ts";

/** The digests answer for the blocks after a table. It is read again when those are this many, half of what they hold. */
const MAX_AGE_BLOCKS = 2048;
/** As hex they take 900 KB of the 2 MB that D1 allows a string. */
const ROWS_PER_QUERY = 8192;

/** The next ?4 rows after prefix ?1 and position ?2, of those up to position ?3: their prefixes, and the rows. */
const NEXT_ROWS = `select ${HOLDING}, prefixes, packed from commits, (
  select group_concat(key) prefixes, group_concat(${packed("pos", "record")}, '') packed from (
    select key, pos, record from nullifiers where (key, pos) > (?1, ?2) and pos <= ?3 order by key, pos limit ?4))`;

/** The isolate's table, if it has one. Call this for a range that needs it, since enough such calls start its load. */
export function heldNullifiers(view: ChainView): NullifierTable | undefined {
  const memory = view.chainMemory;
  const table = memory.nullifiers;
  if (table instanceof NullifierTable && view.tip - table.last <= MAX_AGE_BLOCKS) return table;
  // Each nullifier spends a note, so the count of notes rules out most large chains without a query.
  if (table === "too-many" || view.edge.totals.notes > MAX_HELD_NULLIFIERS) {
    memory.nullifiers = "too-many";
    return undefined;
  }
  memory.loadingNullifiers.missed(async () => {
    memory.nullifiers = await view.apart().routed((router) => readTable(router, view.tip));
  });
  return table;
}

async function readTable(router: Router, last: number): Promise<NullifierTable | "too-many"> {
  const table = new NullifierTable(last);
  for (const { database, to } of router.volumesOver(0, last)) {
    for (let after: number[] | undefined = [-1, 0]; after; ) {
      const params: number[] = [...after, lastPositionOf(to), ROWS_PER_QUERY];
      const answer = await router.query<[string, string | null, string]>(database, to, NEXT_ROWS, ...params);
      const [, list, hex] = answer.rows[0];
      if (list === null) break;
      const prefixes = list.split(",").map(Number);
      const rows = new PackedRows([hex]);
      table.add(prefixes, rows);
      if (table.count > MAX_HELD_NULLIFIERS) return "too-many";
      after = prefixes.length < ROWS_PER_QUERY ? undefined : greatest(prefixes, rows);
    }
  }
  return table;
}

/** The prefix and position of the last row by primary key. SQLite does not promise the order of an aggregate. */
function greatest(prefixes: readonly number[], rows: PackedRows): number[] {
  const prefix = Math.max(...prefixes);
  const offsets = rows.offsets().filter((_, i) => prefixes[i] === prefix);
  return [prefix, Math.max(...offsets.map((offset) => rows.positionAt(offset)))];
}
