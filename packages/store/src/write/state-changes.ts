import { compareWords, type Word } from "#merkle/bytes";
import { isBranchPage, type PageReader, pageSpine, type SmtUpdate, updateSmt } from "#merkle/smt";
import type { EntryFragments } from "../answers/records.ts";
import { NOTHING } from "../answers/wire.ts";
import { positionOf } from "../format/positions.ts";
import * as schema from "../format/schema.ts";
import { HISTORY_BLOCKS, pageKey } from "../format/state-keys.ts";
import type { Query } from "../read/query.ts";
import { pathPages, StateSnapshot } from "../read/state.ts";
import { insertRows, type Statement } from "./bulk.ts";

/** A little more than is served, for the isolate whose checkpoint is a moment old. */
export const RETAINED_BLOCKS = HISTORY_BLOCKS + 32;

/** A spine is twenty times its page. Past this many bytes they are dropped, and hashed again as they are written. */
const KEPT_SPINE_BYTES = 8 << 20;
/** An update returns every spine that it makes, 2 KB a key, so a large one is taken in parts. */
const WRITES_PER_UPDATE = 1024;
const KEYS_PER_QUERY = 8192;
const KEYS_PER_EXPIRY_ROW = 4096;
/** A commit prunes by this many more expiry rows than it adds: a backlog shrinks, but never lands on one transaction. */
const EXTRA_EXPIRY_ROWS = 4;
/** Paths are read in these stretches of digits, each only where the last ended on a branch. */
const STRETCHES = [
  [0, 3],
  [4, 7],
  [8, 16],
] as const;

interface Version {
  block: number;
  /** Absent for an entry, which the follower never reads back. */
  value?: Uint8Array;
  /** For a page. */
  prefix?: string;
  spine?: Uint8Array;
  /** For an entry: its row in `writes`. Its bytes are made as they are written, since a block can hold 56,000. */
  write?: { key: string; pos: number; fragments: () => EntryFragments };
}

export interface LeafRef {
  tree: string;
  path: string;
}

/**
 * The state that blocks `first` to `last` read and write. It holds the rows on the paths that they touch and nothing
 * else, so its size follows the blocks' and not the chain's.
 */
export class StateChanges {
  readonly #stored: StateSnapshot | undefined;
  readonly #first: number;
  readonly #last: number;
  /** No reader will ask for a block at or below this. */
  readonly #horizon: number;
  readonly #versions = new Map<string, Version[]>();
  #spineBytes = 0;
  #writes = { block: -1, count: 0 };

  /** `announced` is the published tip. It is below `first`, unless D1 was restored to an earlier time. */
  constructor(query: Query, first: number, last: number, announced = -1) {
    this.#stored = first > 0 ? new StateSnapshot(query, first - 1) : undefined;
    this.#first = first;
    this.#last = last;
    this.#horizon = (announced < first ? last : Math.min(last, announced)) - RETAINED_BLOCKS;
  }

  /** Reads rows that `get` will be asked for. */
  async load(keys: Iterable<string>): Promise<void> {
    const unique = [...new Set(keys)];
    for (let at = 0; at < unique.length; at += KEYS_PER_QUERY) {
      await this.#stored?.read({ keys: unique.slice(at, at + KEYS_PER_QUERY) });
    }
  }

  /** Reads the pages that `update` will need for these leaves: one round trip, or two in a tree of thousands. */
  async loadPaths(leaves: readonly LeafRef[]): Promise<void> {
    let open = leaves;
    for (const [from, to] of STRETCHES) {
      await this.load(open.flatMap(({ tree, path }) => pathPages(tree, path, from, to)));
      open = open.filter(({ tree, path }) => {
        const page = this.#stored?.get(pageKey(tree, path.slice(0, to)));
        return page !== undefined && isBranchPage(page);
      });
    }
  }

  get(key: string): Uint8Array | undefined {
    const value = this.#versions.get(key)?.at(-1)?.value ?? this.#stored?.get(key);
    return value?.length ? value : undefined;
  }

  /** An empty value deletes. */
  set(key: string, block: number, value: Uint8Array): void {
    this.#add(key, { block, value });
  }

  setEntry(key: string, block: number, writesKey: string, fragments: () => EntryFragments): void {
    if (this.#writes.block !== block) this.#writes = { block, count: 0 };
    const write = { key: writesKey, pos: positionOf(block, this.#writes.count++), fragments };
    this.#add(key, { block, write });
  }

  update(tree: string, block: number, writes: readonly (readonly [Word, Word])[]): Pick<SmtUpdate, "root" | "growth"> {
    const read: PageReader = (prefix) => this.get(pageKey(tree, prefix));
    // In key order, two parts share only the pages of one path.
    const sorted = writes.toSorted(([a], [b]) => compareWords(a, b));
    for (let at = 0, growth = 0; ; at += WRITES_PER_UPDATE) {
      const part = updateSmt(read, sorted.slice(at, at + WRITES_PER_UPDATE));
      growth += part.growth;
      for (const [prefix, value] of part.pages) {
        const spine = this.#spineBytes < KEPT_SPINE_BYTES ? part.spines.get(prefix) : undefined;
        this.#spineBytes += spine?.length ?? 0;
        this.#add(pageKey(tree, prefix), { block, value, prefix, spine });
      }
      if (at + WRITES_PER_UPDATE >= sorted.length) return { root: part.root, growth };
    }
  }

  /** The new versions. Each is true of its own block, so it may be written ahead of the commit. */
  *inserts(): Generator<Statement> {
    yield* insertRows(schema.state, this.#stateRows());
    const writes = this.#versions.values().flatMap((versions) => versions.flatMap(({ write }) => write ?? []));
    yield* insertRows(
      schema.writes,
      writes.map(({ key, pos, fragments }) => ({ key, pos, record: fragments().synced })),
    );
    yield* insertRows(schema.expiry, this.#expiryRows());
  }

  /** How many expiry rows the commit of these changes should prune by. */
  get pruningQuota(): number {
    return Math.ceil(this.#versions.size / KEYS_PER_EXPIRY_ROW) + EXTRA_EXPIRY_ROWS;
  }

  get isEmpty(): boolean {
    return this.#versions.size === 0;
  }

  #add(key: string, version: Version): void {
    const versions = this.#versions.get(key);
    if (!versions) return void this.#versions.set(key, [version]);
    // Nobody will read between two versions of one block, or two that are both past the horizon.
    if (version.block <= this.#horizon || version.block === versions.at(-1)?.block) {
      this.#spineBytes -= versions.pop()?.spine?.length ?? 0;
    }
    versions.push(version);
  }

  *#stateRows(): Generator<typeof schema.state.$inferInsert> {
    for (const [key, versions] of this.#versions) {
      for (const { block, prefix, spine, write, value = write?.fragments().listed ?? NOTHING } of versions) {
        const isLeafPage = prefix !== undefined && value.length > 0 && !isBranchPage(value);
        yield {
          key,
          block,
          value,
          writeKey: write?.key,
          writePos: write?.pos,
          spine: isLeafPage ? (spine ?? pageSpine(prefix, value)) : null,
        };
      }
    }
  }

  *#expiryRows(): Generator<typeof schema.expiry.$inferInsert> {
    const newest = [...this.#versions].map(([key, versions]) => [key, versions[versions.length - 1].block] as const);
    for (let part = 0; part * KEYS_PER_EXPIRY_ROW < newest.length; part++) {
      const versions = newest.slice(part * KEYS_PER_EXPIRY_ROW, (part + 1) * KEYS_PER_EXPIRY_ROW);
      // Named by both ends, since an unfinished batch that was cut otherwise may have left rows with this `block`.
      const name = { block: this.#last, part: positionOf(this.#first, part) };
      yield { ...name, versions: JSON.stringify(Object.fromEntries(versions)) };
    }
  }
}

const DUE = "select rowid from expiry where block <= ?1 order by block, part limit ?2";
const EXPIRED = `expiry e cross join json_each(e.versions) v cross join state s on e.rowid in (${DUE}) and s.key = v.key`;

/**
 * Deletes what no read at `floor` or above can see: superseded versions, their writes, and deletion marks. It goes by
 * the oldest `quota` expiry rows.
 */
export function pruneState(floor: number, quota: number): Statement[] {
  return [
    `delete from writes where (key, pos) in
      (select s.write_key, s.write_pos from ${EXPIRED} and s.block < v.value where s.write_key is not null)`,
    `delete from state where rowid in
      (select s.rowid from ${EXPIRED} and s.block <= v.value where s.block < v.value or length(s.value) = 0)`,
    `delete from expiry where rowid in (${DUE})`,
  ].map((sql) => ({ sql, params: [floor, quota] }));
}
