/** Reading and updating a paged sparse Merkle tree (page.ts). Its proofs are in opening.ts. */

import type { Word } from "../bytes/word.ts";
import { applyWrites, leafIndexOf, type SmtEntry, type SmtWrite, sortWrites, valueIn } from "./leaf.ts";
import {
  buildBranchPage,
  buildLeafPage,
  childOf,
  decodeBranchPage,
  decodeLeafPage,
  isBranchPage,
  type PageReader,
  pageRoot,
  readChildPage,
  readRootPage,
} from "./page.ts";

export interface SmtUpdate {
  root: Word;
  /** The pages that changed, by prefix. One of no bytes is deleted. */
  pages: Map<string, Uint8Array>;
  /** Entries added, less entries removed. */
  growth: number;
}

/** A subtree's page, or nothing if it is empty. */
type Subtree = Uint8Array | undefined;

/**
 * What `writes` do to a tree; of several to one key the last counts. Changes nothing itself, reads only pages on the
 * keys' paths, and hashes each changed node once. A branch that is left with one leaf stays a branch, since
 * collapsing it would take a read off those paths.
 */
export function updateSmt(read: PageReader, writes: Iterable<SmtWrite>): SmtUpdate {
  const pages = new Map<string, Uint8Array>();
  let growth = 0;

  const store = (prefix: string, page: Subtree): Subtree => {
    pages.set(prefix, page ?? new Uint8Array());
    return page;
  };

  /** Reads nothing: what a store may hold below a leaf page or an empty subtree is stale. */
  const build = (prefix: string, entries: SmtEntry[]): Subtree => {
    if (entries.length === 0) return store(prefix, undefined);
    if (leafIndexOf(entries[0][0]) === leafIndexOf(entries[entries.length - 1][0])) {
      return store(prefix, buildLeafPage(prefix, entries));
    }
    const children = new Map<number, Subtree>();
    for (const [child, below] of byChild(prefix, entries)) {
      children.set(child, build(prefix + child.toString(16), below));
    }
    return store(prefix, buildBranchPage(prefix, [], children));
  };

  /** Returns `page` itself if the writes change nothing. */
  const update = (prefix: string, page: Subtree, sorted: SmtWrite[]): Subtree => {
    if (!page || !isBranchPage(page)) {
      const before = page ? decodeLeafPage(page) : [];
      const after = applyWrites(before, sorted);
      growth += after.length - before.length;
      return after === before ? page : build(prefix, after);
    }
    const nodes = decodeBranchPage(page);
    const changed = new Map<number, Subtree>();
    for (const [child, below] of byChild(prefix, sorted)) {
      const before = readChildPage(read, prefix, nodes, child);
      const after = update(prefix + child.toString(16), before, below);
      if (after !== before) changed.set(child, after);
    }
    return changed.size === 0 ? page : store(prefix, buildBranchPage(prefix, nodes, changed));
  };

  // A copy, so that holding the root does not hold its page.
  const root = Uint8Array.from(pageRoot(update("", readRootPage(read), sortWrites(writes))));
  return { root, pages, growth };
}

function byChild<T extends SmtWrite>(prefix: string, items: T[]): Map<number, T[]> {
  return Map.groupBy(items, ([key]) => childOf(prefix, key));
}

/** Every entry of the leaf where `key` is or would be. */
export function smtLeafEntries(read: PageReader, key: Word): SmtEntry[] {
  const index = leafIndexOf(key);
  let prefix = "";
  let page = readRootPage(read);
  while (page && isBranchPage(page)) {
    const child = childOf(prefix, key);
    page = readChildPage(read, prefix, decodeBranchPage(page), child);
    prefix += child.toString(16);
  }
  const entries = page ? decodeLeafPage(page) : [];
  return entries.length > 0 && leafIndexOf(entries[0][0]) === index ? entries : [];
}

/** The value of `key`; zero if it is absent. */
export function smtValue(read: PageReader, key: Word): Word {
  return valueIn(smtLeafEntries(read, key), key);
}
