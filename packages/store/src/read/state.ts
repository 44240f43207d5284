import { fromHex } from "../../../merkle/src/bytes.ts";
import type { PageReader } from "../../../merkle/src/smt-page.ts";
import { StoreError } from "../errors.ts";
import { pageKey } from "../state-keys.ts";
import { checkCommitted, type Query } from "./query.ts";

// One seek for each key finds its newest version at or below block ?1. A listing streams the versions that no later
// one, up to that block, supersedes.
const STATE = `select '', last, floor from commits
  union all
  select s.key, hex(s.value), iif(?3, hex(s.spine), '') from json_each(?2) k cross join state s
    on s.rowid = (select rowid from state where key = k.value and block <= ?1 order by block desc limit 1)
  union all
  select * from (select s.key, hex(s.value), null from json_each(?4) p cross join state s
    on s.key > p.value and s.key < p.value || '~' and s.block <= ?1
    where length(s.value) > 0
      and not exists (select 1 from state where key = s.key and block > s.block and block <= ?1)
    limit ?5)`;

type StateRow = [key: "", last: number, floor: number] | [key: string, value: string, spine: string | null];

export interface StateRequest {
  keys?: Iterable<string>;
  /** Whether leaf pages come with their spines, which only openings need. */
  spines?: boolean;
  /** Lists the keys that start with any of `prefixes`, up to `limit` in all. */
  list?: { prefixes: readonly string[]; limit: number };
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
  async read({ keys = [], spines = false, list }: StateRequest): Promise<[key: string, value: Uint8Array][]> {
    const params = [JSON.stringify([...keys]), Number(spines), JSON.stringify(list?.prefixes ?? []), list?.limit ?? 0];
    const rows = await this.#query<StateRow>(STATE, this.#blockNum, ...params);
    const listed: [string, Uint8Array][] = [];
    let last: number | undefined;
    for (const [key, value, extra] of rows) {
      if (typeof value === "number") {
        last = value;
        if (Number(extra) > this.#blockNum) throw new StoreError("pruned", `block ${this.#blockNum} has been pruned`);
      } else if (extra === null) {
        listed.push([key, fromHex(value)]);
      } else if (value !== "") {
        this.#values.set(key, fromHex(value));
        if (extra !== "") this.#spines.set(key, String(extra));
      }
    }
    checkCommitted(last, this.#blockNum);
    return listed.sort(([a], [b]) => (a < b ? -1 : 1));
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
