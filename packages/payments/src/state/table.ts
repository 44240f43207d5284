import { stringify } from "#client/internal";

/** The records that an update has changed, by their keys in the store. `undefined` deletes. */
export type Changes = Map<string, string | undefined>;

type IndexKey = string | number;

/**
 * Records of one kind, in memory, with indexes. So the work for a block follows what it changes and looks up, and not
 * how many records there are. A record is replaced, never changed.
 */
export class Table<T, Index extends string = never> {
  readonly #rows = new Map<string, T>();
  readonly #prefix: string;
  readonly #changes: Changes;
  readonly #indexes = new Map<string, { keysOf(row: T): IndexKey[]; ids: Map<IndexKey, Set<string>> }>();

  constructor(prefix: string, changes: Changes, indexes: Record<Index, (row: T) => IndexKey[]>) {
    this.#prefix = prefix;
    this.#changes = changes;
    for (const name in indexes) this.#indexes.set(name, { keysOf: indexes[name], ids: new Map() });
  }

  get rows(): ReadonlyMap<string, T> {
    return this.#rows;
  }

  get(id: string): T | undefined {
    return this.#rows.get(id);
  }

  set(id: string, row: T | undefined): void {
    this.load(id, row);
    this.#changes.set(this.#prefix + id, row && stringify(row));
  }

  /** As `set`, for a record that the store already has. */
  load(id: string, row: T | undefined): void {
    const old = this.#rows.get(id);
    for (const { keysOf, ids } of this.#indexes.values()) {
      for (const key of old ? keysOf(old) : []) if (ids.get(key)?.delete(id) && !ids.get(key)?.size) ids.delete(key);
      for (const key of row ? keysOf(row) : []) ids.set(key, (ids.get(key) ?? new Set<string>()).add(id));
    }
    if (row) this.#rows.set(id, row);
    else this.#rows.delete(id);
  }

  /** The IDs of the records that have each key of an index. */
  index(name: Index): ReadonlyMap<IndexKey, ReadonlySet<string>> {
    return this.#indexes.get(name)?.ids ?? new Map();
  }

  where(name: Index, key: IndexKey): T[] {
    return Array.from(this.index(name).get(key) ?? [], (id) => this.#rows.get(id) as T);
  }

  /** The records whose key in an index of numbers is at most `limit`. */
  upTo(name: Index, limit: number): T[] {
    const due: number[] = [];
    for (const key of this.index(name).keys()) if ((key as number) <= limit) due.push(key as number);
    return due.sort((a, b) => a - b).flatMap((key) => this.where(name, key));
  }
}
