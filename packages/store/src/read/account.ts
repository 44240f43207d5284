// An account as of one block: its place in the account tree, its record and its code.

import { equalBytes, type Word, ZERO_WORD } from "#merkle/bytes";
import { childRoot, leafPath, openSmt, pageRoot, type SmtOpening } from "#merkle/smt";
import { type AccountId, accountIdOfTreeKey, accountTreeKey } from "#protocol/account";
import { accountWitness } from "../answers/account.ts";
import type { Piece } from "../answers/wire.ts";
import { findCode } from "../db/lookups.ts";
import { type Listed, pathPages, StateSnapshot } from "../db/state.ts";
import { type AccountRecord, decodeAccount } from "../format/account-record.ts";
import { StoreError } from "../format/errors.ts";
import { ACCOUNT_TREE, accountEntries, accountKey, pageKey, TOP_PAGE_DIGITS } from "../format/state-keys.ts";
import { ENTRY_OVERHEAD } from "../memory/cache.ts";
import type { Pages } from "../memory/state-memory.ts";
import { AccountTrees, FIRST_QUERY_BYTES } from "./account-trees.ts";
import type { ChainView } from "./chain-view.ts";

/** The first query lists this many of an account's entries in the hope that they are all: most accounts are small. */
const FIRST_LISTING = 256;

/**
 * The first query seeks the pages of a path down to this many digits. A path goes deeper only where two accounts share
 * them all, as one in 270 does among a million (computed), and that takes a query more.
 */
const FIRST_DIGITS = 7;

/** The prefixes that are shorter than `TOP_PAGE_DIGITS`. */
const TOP_PREFIXES = ["", ..."0123456789abcdef"];

/** What a call needs beside the witness. With `entries`, those of a small account come in the same round trip. */
interface Wanted {
  record: boolean;
  entries: boolean;
}

interface Found {
  opening: SmtOpening;
  record?: Uint8Array;
  allEntries?: Listed[];
}

/**
 * From memory, else in one round trip, and rarely two. `witness` is the fields of an AccountWitness. Where another
 * account has the same prefix it is that account's, as on a node, and there is no `commitment`.
 */
export async function readAccount(
  view: ChainView,
  id: AccountId,
  blockNum: number,
  wanted: Wanted,
): Promise<{ witness: Piece[]; commitment?: Word; record?: AccountRecord; trees: AccountTrees }> {
  const known: Pages = new Map();
  const { opening, record, allEntries } =
    fromMemory(view, id, blockNum, wanted, known) ?? (await fromStorage(view, id, blockNum, wanted, known));
  const [key, commitment] = opening.entries[0] ?? [accountTreeKey(id), ZERO_WORD];
  return {
    witness: accountWitness({ id: accountIdOfTreeKey(key), commitment, path: opening.path }),
    commitment: commitmentIn(opening, accountTreeKey(id)),
    record: record && decodeAccount(record),
    trees: new AccountTrees(view, id, blockNum, allEntries),
  };
}

/** It leaves in `pages` the start of the account's path, as far as memory has that. */
function fromMemory(
  { memory }: ChainView,
  id: AccountId,
  blockNum: number,
  wanted: Wanted,
  pages: Pages,
): Found | undefined {
  const top = memory.cache.peek<Pages>(topPagesKey(blockNum))?.value;
  const root = top?.get("");
  if (!top || !root) return undefined;
  const key = accountTreeKey(id);
  const path = leafPath(key);
  for (let digits = 0; digits < TOP_PAGE_DIGITS; digits++) {
    const page = top.get(path.slice(0, digits));
    if (page) pages.set(path.slice(0, digits), page);
  }
  if (!memory.state.recallPath(pageRoot(root), path, pages)) return undefined;
  const opening = openSmt((prefix) => pages.get(prefix), key);
  const commitment = commitmentIn(opening, key);
  if (!wanted.record || !commitment) return { opening };
  const record = memory.state.recallRecord(commitment);
  return record && { opening, record };
}

async function fromStorage(
  view: ChainView,
  id: AccountId,
  blockNum: number,
  wanted: Wanted,
  known: Pages,
): Promise<Found> {
  const key = accountTreeKey(id);
  const path = leafPath(key);
  const lastDigits = known.size > FIRST_DIGITS ? path.length : FIRST_DIGITS;
  const pages = pathPages(ACCOUNT_TREE, path, Math.max(TOP_PAGE_DIGITS, known.size), lastDigits);
  const keys = wanted.record ? [...pages, accountKey(id)] : pages;
  const list = wanted.entries ? { prefixes: [accountEntries(id)], limit: FIRST_LISTING, tip: view.tip } : undefined;
  await view.reader.hold(FIRST_QUERY_BYTES);
  const state = new StateSnapshot(view.routed, blockNum);
  const [listed, top] = await Promise.all([state.read({ keys, list, isSmall: true }), readTopPages(view, blockNum)]);

  const lower = state.pages(ACCOUNT_TREE);
  const deepest = lower(path.slice(0, FIRST_DIGITS));
  if (deepest && childRoot(deepest, Number.parseInt(path[FIRST_DIGITS], 16))) {
    const deeper = pathPages(ACCOUNT_TREE, path, FIRST_DIGITS + 1);
    await state.read({ keys: deeper, isSmall: true });
    pages.push(...deeper);
  }
  const opening = openSmt((prefix) => known.get(prefix) ?? top.get(prefix) ?? lower(prefix), key);
  const commitment = commitmentIn(opening, key);
  const record = commitment && state.get(accountKey(id));
  view.memory.state.keepPages(pages.map((page) => state.get(page)));
  if (commitment && record) view.memory.state.keepRecord(commitment, record);
  return { opening, record, allEntries: list && listed.length < FIRST_LISTING ? listed : undefined };
}

/** Undefined if the account's leaf is empty, or is that of another account with the same prefix. */
function commitmentIn({ entries: [entry] }: SmtOpening, key: Word): Word | undefined {
  return entry && equalBytes(entry[0], key) ? entry[1] : undefined;
}

const topPagesKey = (blockNum: number) => `account-tree/${blockNum}`;

/**
 * The account tree's pages that the home holds. Every witness needs two of them, so an isolate reads them all once
 * for a block, and the home is not asked once for each call.
 */
function readTopPages(view: ChainView, blockNum: number): Promise<Pages> {
  return view.remembered(topPagesKey(blockNum), async () => {
    const state = new StateSnapshot(view.routed, blockNum);
    await state.read({ keys: TOP_PREFIXES.map((prefix) => pageKey(ACCOUNT_TREE, prefix)) });
    const value: Pages = new Map();
    for (const prefix of TOP_PREFIXES) {
      const page = state.pages(ACCOUNT_TREE)(prefix);
      if (page) value.set(prefix, page);
    }
    return { value, size: value.values().reduce((sum, page) => sum + ENTRY_OVERHEAD + page.length, ENTRY_OVERHEAD) };
  });
}

/** The AccountCode message with this commitment, given in hex. Many accounts share one, so memory keeps it. */
export function readCode(view: ChainView, commitment: string): Promise<Uint8Array> {
  return view.remembered(`code/${commitment}`, async () => {
    const value = await view.routed((router) => findCode(router, commitment, view.tip));
    if (!value) throw new StoreError("unavailable", "an account's code is missing from storage");
    return { value, size: ENTRY_OVERHEAD + value.length };
  });
}
