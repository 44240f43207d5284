// The parts of a GetAccount answer.
import { create, toBinary } from "@bufbuild/protobuf";
import { equalBytes, fromHex, type Word, ZERO_WORD } from "#merkle/bytes";
import { hashWords } from "#merkle/hash";
import { leafPath, openSmt, openSmtKeys, pageRoot, type SmtOpening } from "#merkle/smt";
import { type AccountId, accountIdOfTreeKey, accountTreeKey } from "#protocol/account";
import { accountFingerprint } from "#protocol/live";
import { PartialSmtSchema } from "#protocol/messages";
import { partialSmtMessage } from "#protocol/wire";
import { accountWitness } from "../answers/account.ts";
import type { Piece } from "../answers/wire.ts";
import { type AccountRecord, decodeAccount, type TreeRecord } from "../format/account-record.ts";
import { StoreError } from "../format/errors.ts";
import { shardOf } from "../format/layout.ts";
import {
  ACCOUNT_TREE,
  accountEntries,
  accountKey,
  pageKey,
  TOP_PAGE_DIGITS,
  treeEntries,
  treeOf,
  VAULT,
} from "../format/state-keys.ts";
import type { ChainView } from "./chain-view.ts";
import { searchDigests } from "./recent-blocks.ts";
import { HOLDING } from "./router.ts";
import { type Listed, pathPages, StateSnapshot } from "./state.ts";
import { type Pages, PIECE_OVERHEAD, type StateMemory } from "./state-memory.ts";
import { SMALL_ANSWER_BYTES } from "./sync-index.ts";

/** The first query lists this many of an account's entries in the hope that they are all: most accounts are small. */
const FIRST_LISTING = 256;
const FIRST_QUERY_BYTES = 128 << 10;
/** An entry as D1 returns it, with its key; and the pages of one opening. */
const ENTRY_BYTES = 128;
const OPENING_BYTES = 8 << 10;

/** The prefixes that are shorter than `TOP_PAGE_DIGITS`. */
const TOP_PREFIXES = ["", ..."0123456789abcdef"];

const CODE = `select ${HOLDING}, (select hex(code) from codes where commitment = unhex(?1)) code from commits`;

/** Some of a tree's raw keys: map keys, or asset IDs as Words. */
export interface KeyRequest {
  tree: TreeRecord;
  keys: readonly Word[];
}

/**
 * One account as of one block. What the isolate remembers of it (state-memory.ts) is not read again, and the rest is read
 * in as few queries as the caller groups its needs into.
 */
export class AccountView {
  readonly #view: ChainView;
  readonly #id: AccountId;
  readonly #blockNum: number;
  readonly #memory: StateMemory;
  readonly #state: StateSnapshot;
  /** By tree number, as read from D1. Each list is whole. */
  readonly #listed = new Map<number, Listed[]>();
  #listedAll = false;
  /** By tree number, what memory had: all of a tree's entries, and the pages on the paths of the keys asked for. */
  readonly #recalledEntries = new Map<number, Uint8Array>();
  readonly #recalledPages = new Map<number, Pages>();
  #opening!: SmtOpening;
  #record: Uint8Array | undefined;

  private constructor(view: ChainView, id: AccountId, blockNum: number) {
    this.#view = view;
    this.#id = id;
    this.#blockNum = blockNum;
    this.#memory = view.chainMemory.state;
    this.#state = new StateSnapshot(view.routed, blockNum);
  }

  /** At most one round trip: the witness; with `record` the account's record; with `entries` those of a small account. */
  static async read(
    view: ChainView,
    id: AccountId,
    blockNum: number,
    wanted: { record: boolean; entries: boolean },
  ): Promise<AccountView> {
    const account = new AccountView(view, id, blockNum);
    if (!account.#recall(wanted.record)) await account.#fetch(wanted);
    return account;
  }

  /** The fields of AccountWitness. Where another account has the same prefix, it is that account's, as on a node. */
  witness(): Piece[] {
    const { path, entries } = this.#opening;
    const [found, commitment] = entries[0] ?? [accountTreeKey(this.#id), ZERO_WORD];
    return accountWitness({ id: accountIdOfTreeKey(found), commitment, path });
  }

  record(): AccountRecord | undefined {
    return this.#record && decodeAccount(this.#record);
  }

  /** At most one query: what `entries` needs for the `whole` trees, and `partialSmt` for the `parts`. */
  async load(whole: readonly TreeRecord[], parts: readonly KeyRequest[] = []): Promise<void> {
    const unread: TreeRecord[] = [];
    for (const tree of whole) {
      if (tree.entries === 0 || this.#listedAll || this.#listed.has(tree.number)) continue;
      const recalled = this.#memory.recallEntries(tree);
      if (recalled && (await this.#isInKeyOrder(tree))) this.#recalledEntries.set(tree.number, recalled);
      else unread.push(tree);
    }
    const unopened = parts.filter((part) => !this.#recallPaths(part));
    if (unread.length === 0 && unopened.length === 0) return;

    const keys = unopened.flatMap(({ tree, keys }) => {
      const name = treeOf(this.#id, tree.number);
      return [...pathPages(name, ""), ...keys.flatMap((key) => pathPages(name, leafPath(hashWords([key])), 1))];
    });
    const limit = unread.reduce((sum, tree) => sum + tree.entries, 0);
    const openings = unopened.reduce((sum, part) => sum + part.keys.length, 0);
    const bytes = FIRST_QUERY_BYTES + limit * ENTRY_BYTES + openings * OPENING_BYTES;
    await this.#view.reader.hold(bytes);
    const prefixes = unread.map((tree) => treeEntries(treeOf(this.#id, tree.number)));
    const list = { prefixes, limit, tip: this.#view.tip };
    const pages = [...new Set(keys)];
    this.#groupByTree(await this.#state.read({ keys: pages, list, isSmall: bytes <= SMALL_ANSWER_BYTES }));
    this.#keepPages(pages);
  }

  /** The ready-made fields of a tree's entries, in the node's order. */
  entries(tree: TreeRecord): Uint8Array[] {
    const recalled = this.#recalledEntries.get(tree.number);
    if (recalled) return [recalled];
    const entries = this.#listed.get(tree.number) ?? [];
    if (entries.length !== tree.entries) {
      throw new StoreError("unavailable", `storage holds ${entries.length} of a tree's ${tree.entries} entries`);
    }
    const values = (listed: Listed[]) => listed.map(({ value }) => value);
    this.#memory.keepEntries(tree, values(entries));
    // A node reads a past vault through the present one, so the assets that have left it come last.
    return values(tree.number === VAULT ? entries.toSorted((a, b) => Number(a.isGone) - Number(b.isGone)) : entries);
  }

  /** The PartialSmt message. It hashes the keys, to find their leaves, and one path for each that is absent. */
  partialSmt({ tree, keys }: KeyRequest): Uint8Array {
    const recalled = this.#recalledPages.get(tree.number);
    const parts = openSmtKeys(
      recalled ? (prefix) => recalled.get(prefix) : this.#state.pages(treeOf(this.#id, tree.number)),
      keys.map((key) => hashWords([key])),
    );
    return toBinary(PartialSmtSchema, create(PartialSmtSchema, partialSmtMessage(parts)));
  }

  /** Whether memory has the witness, and the record too if that is wanted. */
  #recall(wantsRecord: boolean): boolean {
    const top = knownTopPages(this.#view, this.#blockNum);
    const root = top?.get("");
    if (!top || !root) return false;
    const key = accountTreeKey(this.#id);
    const path = leafPath(key);
    const pages: Pages = new Map();
    for (let digits = 0; digits < TOP_PAGE_DIGITS; digits++) {
      const page = top.get(path.slice(0, digits));
      if (page) pages.set(path.slice(0, digits), page);
    }
    if (!this.#memory.recallPath(pageRoot(root), path, pages)) return false;
    this.#opening = openSmt((prefix) => pages.get(prefix), key);
    const commitment = this.#commitment;
    if (!wantsRecord || !commitment) return true;
    this.#record = this.#memory.recallRecord(commitment);
    return this.#record !== undefined;
  }

  async #fetch(wanted: { record: boolean; entries: boolean }): Promise<void> {
    const [view, id] = [this.#view, this.#id];
    const key = accountTreeKey(id);
    const pages = pathPages(ACCOUNT_TREE, leafPath(key), TOP_PAGE_DIGITS);
    const keys = wanted.record ? [...pages, accountKey(id)] : pages;
    const list = wanted.entries ? { prefixes: [accountEntries(id)], limit: FIRST_LISTING, tip: view.tip } : undefined;
    await view.reader.hold(FIRST_QUERY_BYTES);
    const [listed, top] = await Promise.all([
      this.#state.read({ keys, list, isSmall: true }),
      readTopPages(view, this.#blockNum),
    ]);
    if (list && listed.length < FIRST_LISTING) {
      this.#groupByTree(listed);
      this.#listedAll = true;
    }
    const lower = this.#state.pages(ACCOUNT_TREE);
    this.#opening = openSmt((prefix) => top.get(prefix) ?? lower(prefix), key);
    this.#keepPages(pages);
    const commitment = this.#commitment;
    this.#record = commitment && this.#state.get(accountKey(id));
    if (commitment && this.#record) this.#memory.keepRecord(commitment, this.#record);
  }

  /** Undefined if the account's leaf is empty, or is that of another account with the same prefix. */
  get #commitment(): Word | undefined {
    const [entry] = this.#opening.entries;
    return entry && equalBytes(entry[0], accountTreeKey(this.#id)) ? entry[1] : undefined;
  }

  /** Whether memory has every page that the keys' proof needs. */
  #recallPaths({ tree, keys }: KeyRequest): boolean {
    const pages: Pages = new Map();
    // A proof of no keys still names the root, which any one path has.
    const paths = keys.length > 0 ? keys.map((key) => leafPath(hashWords([key]))) : [leafPath(ZERO_WORD)];
    const root = fromHex(tree.root);
    const hasAll = tree.entries === 0 || paths.every((path) => this.#memory.recallPath(root, path, pages));
    if (hasAll) this.#recalledPages.set(tree.number, pages);
    return hasAll;
  }

  /** Only a past vault can be listed in another order (see `entries`), and only if the account has changed since. */
  async #isInKeyOrder({ number, entries }: TreeRecord): Promise<boolean> {
    const { tip } = this.#view;
    if (number !== VAULT || entries === 1 || this.#blockNum === tip) return true;
    const since = { from: this.#blockNum + 1, to: tip };
    return (await searchDigests(this.#view, "accounts", [accountFingerprint(this.#id)], since))?.blocks.length === 0;
  }

  #keepPages(keys: readonly string[]): void {
    for (const key of keys) {
      const page = this.#state.get(key);
      if (page) this.#memory.keepPage(page);
    }
  }

  #groupByTree(listed: Listed[]): void {
    const start = accountEntries(this.#id).length;
    for (const [tree, entries] of Map.groupBy(listed, ({ key }) => Number.parseInt(key.slice(start), 10))) {
      this.#listed.set(tree, entries);
    }
  }
}

const topPagesKey = (view: ChainView, blockNum: number) => `${view.edge.genesis}/account-tree/${blockNum}`;

const knownTopPages = (view: ChainView, blockNum: number): Pages | undefined =>
  view.reader.memory.cache.peek<Pages>(topPagesKey(view, blockNum))?.value;

/**
 * The account tree's pages that the home holds. Every witness needs two of them, so an isolate reads them all once
 * for a block, and the home is not asked once for each call.
 */
function readTopPages(view: ChainView, blockNum: number): Promise<Pages> {
  return view.reader.memory.cache.get(topPagesKey(view, blockNum), async () => {
    const state = new StateSnapshot(view.routed, blockNum);
    await state.read({ keys: TOP_PREFIXES.map((prefix) => pageKey(ACCOUNT_TREE, prefix)) });
    const value: Pages = new Map();
    for (const prefix of TOP_PREFIXES) {
      const page = state.pages(ACCOUNT_TREE)(prefix);
      if (page) value.set(prefix, page);
    }
    return { value, size: value.values().reduce((sum, page) => sum + PIECE_OVERHEAD + page.length, PIECE_OVERHEAD) };
  });
}

/** The AccountCode message with this commitment, given in hex. Many accounts share one, so it is cached. */
export function readCode(view: ChainView, commitment: string): Promise<Uint8Array> {
  return view.reader.memory.cache.get(`${view.edge.genesis}/code/${commitment}`, async () => {
    const { rows } = await view.routed((router) =>
      router.query<[string, string]>(shardOf(router.layout, commitment), view.tip, CODE, commitment),
    );
    if (!rows[0][1]) throw new StoreError("unavailable", "an account's code is missing from storage");
    const value = fromHex(rows[0][1]);
    return { value, size: value.length };
  });
}
