import { fromHex } from "#merkle/bytes";
import type { PageReader } from "#merkle/smt";
import { StoreError } from "../format/errors.ts";
import { pageKey } from "../format/state-keys.ts";
import { checkCommitted, type Query } from "./query.ts";

const newest = (column: string, key: string, block: string) =>
  `(select ${column} from state where key = ${key} and block <= ${block} order by block desc limit 1)`;

// One seek for each key finds its version at block ?1. A listing streams the versions that are the newest at that block.
const STATE = `select '', last, floor from commits
  union all
  select s.key, hex(s.value), iif(?3, hex(s.spine), '') from json_each(?2) k
    cross join state s on s.rowid = ${newest("rowid", "k.value", "?1")}
  union all
  select * from (
    select s.key, hex(s.value), iif(?6 > ?1, ${newest("length(value) = 0", "s.key", "?6")}, 0) from json_each(?4) p
    cross join state s on s.key > p.value and s.key < p.value || '~' and s.block = ${newest("block", "s.key", "?1")}
    where length(s.value) > 0 limit ?5)`;

type StateRow =
  | [key: "", last: number, floor: number]
  | [key: string, value: string, spine: string]
  | [key: string, value: string, isGone: number];

export interface Listed {
  key: string;
  value: Uint8Array;
  /** Deleted between the snapshot's block and the listing's `tip`. */
  isGone: boolean;
}

export interface StateRequest {
  keys?: Iterable<string>;
  /** Whether leaf pages come with their spines, which only openings need. */
  spines?: boolean;
  /** Lists the keys that start with any of `prefixes`, up to `limit` in all. */
  list?: { prefixes: readonly string[]; limit: number; tip: number };
}

/** State as of one block, as far as it has been read. */
export class StateSnapshot {
  readonly #query: Query;
  readonly #blockNum: number;
  readonly #values = new Map<string, Uint8Array>();
  readonly #spines = new Map<string, string>();

  constructor(query: Query, blockNum: number) {
    this.#query = query;
    this.#blockNum = blockNum;
  }

  /** One query. The keys' values join the snapshot; the listing is returned, in key order. */
  async read({ keys = [], spines = false, list }: StateRequest): Promise<Listed[]> {
    const listing = [JSON.stringify(list?.prefixes ?? []), list?.limit ?? 0, list?.tip ?? 0];
    const rows = await this.#query<StateRow>(
      STATE,
      this.#blockNum,
      JSON.stringify([...keys]),
      Number(spines),
      ...listing,
    );
    const listed: Listed[] = [];
    let last: number | undefined;
    for (const [key, value, extra] of rows) {
      if (typeof value === "number") {
        last = value;
        if (Number(extra) > this.#blockNum) throw new StoreError("pruned", `block ${this.#blockNum} has been pruned`);
      } else if (typeof extra === "number") {
        listed.push({ key, value: fromHex(value), isGone: extra === 1 });
      } else if (value !== "") {
        this.#values.set(key, fromHex(value));
        if (extra !== "") this.#spines.set(key, extra);
      }
    }
    checkCommitted(last, this.#blockNum);
    return listed.sort((a, b) => (a.key < b.key ? -1 : 1));
  }

  get(key: string): Uint8Array | undefined {
    return this.#values.get(key);
  }

  pages(tree: string): PageReader {
    return (prefix) => this.#values.get(pageKey(tree, prefix));
  }

  spines(tree: string): PageReader {
    return (prefix) => fromHex(this.#spines.get(pageKey(tree, prefix)) ?? "");
  }
}

/** The keys of the pages that may lie on a leaf's path, from `from` digits deep to `to`. */
export function pathPages(tree: string, leafPath: string, from = 0, to = leafPath.length): string[] {
  const keys: string[] = [];
  for (let digits = from; digits <= to; digits++) keys.push(pageKey(tree, leafPath.slice(0, digits)));
  return keys;
}
