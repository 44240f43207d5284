// The account state that an isolate remembers. Each piece is kept under the hash that commits to it: a tree's page under
// its top node, an account's record under the account's commitment, and a tree's entries under its root. A reader
// starts from the account tree's root at its block and follows hashes, so it can only reach pieces that are true of
// that block. Nothing has to be dropped when a block changes an account: what it replaced is no longer asked for.

import { concat, toHex, type Word } from "#merkle/bytes";
import { childRoot, pageRoot } from "#merkle/smt";
import type { TreeRecord } from "../format/account-record.ts";
import { VAULT } from "../format/state-keys.ts";
import { Cache, ENTRY_OVERHEAD } from "./cache.ts";

/** A tree's pages by prefix. */
export type Pages = Map<string, Uint8Array>;

export class StateMemory {
  readonly #cache: Cache;

  constructor(bytes: number) {
    this.#cache = new Cache(bytes);
  }

  /**
   * Adds to `pages` those that lie on a leaf's path in the tree with this root, and returns whether it has them all.
   * The tree must not be empty.
   */
  recallPath(root: Word, leafPath: string, pages: Pages): boolean {
    let top: Word | undefined = root;
    for (let digits = 0; top; digits++) {
      const prefix = leafPath.slice(0, digits);
      const page: Uint8Array | undefined = pages.get(prefix) ?? this.#recall(`page/${toHex(top)}`);
      if (!page) return false;
      pages.set(prefix, page);
      top = childRoot(page, Number.parseInt(leafPath[digits], 16));
    }
    return true;
  }

  /** Takes what was read for each prefix of a path, where most prefixes have no page. */
  keepPages(pages: readonly (Uint8Array | undefined)[]): void {
    for (const page of pages) if (page) this.#keep(`page/${toHex(pageRoot(page))}`, page.slice());
  }

  /** A commitment covers the nonce, which every change raises. So it names one version of the record. */
  recallRecord(commitment: Word): Uint8Array | undefined {
    return this.#recall(`record/${toHex(commitment)}`);
  }

  keepRecord(commitment: Word, record: Uint8Array): void {
    this.#keep(`record/${toHex(commitment)}`, record.slice());
  }

  /** The fields of all of a tree's entries, in the order of their keys. */
  recallEntries(tree: TreeRecord): Uint8Array | undefined {
    return this.#recall(entriesKey(tree));
  }

  keepEntries(tree: TreeRecord, entries: readonly Uint8Array[]): void {
    this.#keep(entriesKey(tree), concat(entries));
  }

  #recall(key: string): Uint8Array | undefined {
    return this.#cache.peek<Uint8Array>(key)?.value;
  }

  /** `value` must have its buffer to itself. What D1 returned is a view, which would keep its whole answer alive. */
  #keep(key: string, value: Uint8Array): void {
    this.#cache.keep(key, { value, size: ENTRY_OVERHEAD + value.length });
  }
}

/** A vault and a map could have the same root, and their entries are encoded differently. */
const entriesKey = ({ number, root }: TreeRecord) => `${number === VAULT ? "vault" : "map"}/${root}`;
