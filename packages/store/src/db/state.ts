import type { PageReader } from "#merkle/smt";
import { inParallel } from "../calls/parallel.ts";
import { StoreError } from "../format/errors.ts";
import { shardOf } from "../format/layout.ts";
import { pageKey, shardKeyOfState } from "../format/state-keys.ts";
import { fromRows, packed, type Unpacked, unpack } from "./packed-rows.ts";
import { HOLDING, limitOf, type Routed, type Router, sharedStatement } from "./router.ts";

const newest = (column: string, key: string, block: string) =>
  `(select ${column} from state where key = ${key} and block <= ${block} order by block desc limit 1)`;

/** One seek for each key finds its version at a block. */
const versionsOf = (keys: string, block: string) =>
  `json_each(${keys}) k cross join state s on s.rowid = ${newest("rowid", "k.value", block)}`;

/** It streams the versions that are the newest at a block. The key of one that is gone by `tip` gets a "-" ahead of it. */
const listingOf = (prefixes: string, block: string, tip: string, limit: string) =>
  `(select iif(${tip} > ${block} and ${newest("length(value) = 0", "s.key", tip)}, '-', '') || s.key label, s.value
    from json_each(${prefixes}) p
    cross join state s on s.key > p.value and s.key < p.value || '~' and s.block = ${newest("block", "s.key", block)}
    where length(s.value) > 0 ${limitOf(limit)})`;

// In both statements, a key's value is labelled with the key's place in the request.
const SMALL_STATE = sharedStatement(
  ["keys", "prefixes", "at", "tip"],
  `(select ${packed("k.key", "s.value")} from ${versionsOf("asked.keys", "asked.at")}) || ' ' ||
    (select ${packed("label", "value")} from ${listingOf("asked.prefixes", "asked.at", "asked.tip", "?2")})`,
);

const LARGE_STATE = `select ${HOLDING}, null, null from commits
  union all select k.key, hex(s.value), 'key' from ${versionsOf("?1", "?3")}
  union all select label, hex(value), 'listed' from ${listingOf("?2", "?3", "?4", "?5")}`;

type StateRow = [place: number, hex: string, kind: "key"] | [label: string, hex: string, kind: "listed"];

export interface Listed {
  key: string;
  value: Uint8Array;
  /** Deleted between the snapshot's block and the listing's `tip`. */
  isGone: boolean;
}

export interface StateRequest {
  keys?: readonly string[];
  /** Whether the answer is small enough to share a round trip with other calls. */
  isSmall?: boolean;
  /** Lists the keys that start with any of `prefixes`, up to `limit` in all. They are all of one account. */
  list?: { prefixes: readonly string[]; limit: number; tip: number };
}

/** State as of one block, as far as it has been read. */
export class StateSnapshot {
  readonly #routed: Routed;
  readonly #blockNum: number;
  readonly #values = new Map<string, Uint8Array>();

  constructor(routed: Routed, blockNum: number) {
    this.#routed = routed;
    this.#blockNum = blockNum;
  }

  /** One query for each database that has any of it. The keys' values join the snapshot; the listing is returned. */
  async read({ keys = [], list, isSmall }: StateRequest): Promise<Listed[]> {
    const blockNum = this.#blockNum;
    const answers = await this.#routed((router) => {
      const databaseOf = (key: string) => shardOf(router.layout, shardKeyOfState(key));
      const keysIn = Map.groupBy(keys, databaseOf);
      const lister = list?.prefixes.length ? databaseOf(list.prefixes[0]) : undefined;
      if (lister !== undefined && !keysIn.has(lister)) keysIn.set(lister, []);
      const ask = ([database, some]: [number, string[]]) =>
        stateIn(router, database, blockNum, { keys: some, list: database === lister ? list : undefined, isSmall });
      return inParallel(keysIn, ask, router.width);
    });

    const listed: Listed[] = [];
    for (const { keys, found, listing, floor } of answers) {
      if (floor > blockNum) throw new StoreError("pruned", `block ${blockNum} has been pruned`);
      for (const [i, value] of found.values.entries())
        if (value.length > 0) this.#values.set(keys[found.labels[i]], value);
      for (const [i, label] of listing.labels.entries()) {
        const isGone = label.startsWith("-");
        listed.push({ key: isGone ? label.slice(1) : label, value: listing.values[i], isGone });
      }
    }
    return listed.sort((a, b) => (a.key < b.key ? -1 : 1));
  }

  get(key: string): Uint8Array | undefined {
    return this.#values.get(key);
  }

  pages(tree: string): PageReader {
    return (prefix) => this.#values.get(pageKey(tree, prefix));
  }
}

/** The part of a request that one database has. */
async function stateIn(
  router: Router,
  database: number,
  blockNum: number,
  { keys = [], list, isSmall }: StateRequest,
): Promise<{ keys: readonly string[]; found: Unpacked<number>; listing: Unpacked<string>; floor: number }> {
  const { prefixes = [], limit = 0, tip = 0 } = list ?? {};
  if (isSmall) {
    const question = [keys, prefixes, blockNum, tip];
    const { answer, floor } = await router.sharedQuery(database, blockNum, SMALL_STATE, question, limit);
    const [found, listing] = unpack<[number, string]>(String(answer));
    return { keys, found, listing, floor };
  }
  const params = [JSON.stringify(keys), JSON.stringify(prefixes), blockNum, tip, limit];
  const { rows, floor } = await router.query<StateRow>(database, blockNum, LARGE_STATE, ...params);
  const found = fromRows(rows.filter((row) => row[2] === "key"));
  return { keys, found, listing: fromRows(rows.filter((row) => row[2] === "listed")), floor };
}

/** The keys of the pages that may lie on a leaf's path, from `from` digits deep to `to`. */
export function pathPages(tree: string, leafPath: string, from = 0, to = leafPath.length): string[] {
  const keys: string[] = [];
  for (let digits = from; digits <= to; digits++) keys.push(pageKey(tree, leafPath.slice(0, digits)));
  return keys;
}
