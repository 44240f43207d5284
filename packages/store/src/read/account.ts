// The parts of a GetAccount answer.
import { create, toBinary } from "@bufbuild/protobuf";
import { fromHex, type Word, ZERO_WORD } from "#merkle/bytes";
import { hashWords } from "#merkle/hash";
import { leafPath, openSmt, openSmtKeys } from "#merkle/smt";
import { type AccountId, accountIdOfTreeKey, accountIdToHex, accountTreeKey } from "#protocol/account";
import { PartialSmtSchema } from "#protocol/messages";
import { partialSmtMessage } from "#protocol/wire";
import { accountWitness } from "../answers/account.ts";
import { NOTHING, type Piece } from "../answers/wire.ts";
import { type AccountRecord, decodeAccount, type TreeRecord } from "../format/account-record.ts";
import { layoutOf } from "../format/checkpoint.ts";
import { StoreError } from "../format/errors.ts";
import { HOME, shardOf } from "../format/layout.ts";
import {
  ACCOUNT_TREE,
  accountEntries,
  accountKey,
  owner,
  pageKey,
  TOP_PAGE_DIGITS,
  treeEntries,
  treeOf,
  VAULT,
} from "../format/state-keys.ts";
import type { ChainView } from "./chain-view.ts";
import { HOLDING } from "./router.ts";
import { type Listed, pathPages, StateSnapshot } from "./state.ts";

/** The first query lists this many of an account's entries in the hope that they are all: most accounts are small. */
const FIRST_LISTING = 256;
const FIRST_QUERY_BYTES = 128 << 10;
/** An entry as D1 returns it, with its key; and the pages of one opening. */
const ENTRY_BYTES = 128;
const OPENING_BYTES = 8 << 10;

/** The prefixes that are shorter than `TOP_PAGE_DIGITS`. */
const TOP_PREFIXES = ["", ..."0123456789abcdef"];
/** What keeping a page costs beside its bytes. */
const PAGE_OVERHEAD = 256;

const CODE = `select ${HOLDING}, (select hex(code) from codes where commitment = unhex(?1)) code from commits`;

/** Some of a tree's raw keys: map keys, or asset IDs as Words. */
export interface KeyRequest {
  tree: TreeRecord;
  keys: readonly Word[];
}

/** One account as of one block, read in as few queries as the caller groups its needs into. */
export class AccountView {
  readonly #view: ChainView;
  readonly #id: AccountId;
  readonly #state: StateSnapshot;
  /** Each list is whole. */
  readonly #entries = new Map<number, Listed[]>();
  #listedAll = false;
  /** Unless they came with the rest. */
  #topPages: Map<string, Uint8Array> | undefined;

  private constructor(view: ChainView, id: AccountId, blockNum: number) {
    this.#view = view;
    this.#id = id;
    this.#state = new StateSnapshot(view.routed, blockNum);
  }

  /** One round trip: the witness's pages; with `record` the account's record; with `entries` those of a small account. */
  static async read(
    view: ChainView,
    id: AccountId,
    blockNum: number,
    wanted: { record: boolean; entries: boolean },
  ): Promise<AccountView> {
    const account = new AccountView(view, id, blockNum);
    const isInHome = shardOf(layoutOf(view.checkpoint), owner(id)) === HOME;
    const keys = pathPages(ACCOUNT_TREE, leafPath(accountTreeKey(id)), isInHome ? 0 : TOP_PAGE_DIGITS);
    if (wanted.record) keys.push(accountKey(id));
    const list = wanted.entries ? { prefixes: [accountEntries(id)], limit: FIRST_LISTING, tip: view.tip } : undefined;
    await view.reader.hold(FIRST_QUERY_BYTES);
    const [listed, top] = await Promise.all([
      account.#state.read({ keys, list }),
      isInHome ? undefined : readTopPages(view, blockNum),
    ]);
    account.#topPages = top;
    if (list && listed.length < FIRST_LISTING) {
      account.#keep(listed);
      account.#listedAll = true;
    }
    return account;
  }

  /** The fields of AccountWitness. Where another account has the same prefix, it is that account's, as on a node. */
  witness(): Piece[] {
    const key = accountTreeKey(this.#id);
    const lower = this.#state.pages(ACCOUNT_TREE);
    const { path, entries } = openSmt((prefix) => this.#topPages?.get(prefix) ?? lower(prefix), key);
    const [found, commitment] = entries[0] ?? [key, ZERO_WORD];
    return accountWitness({ id: accountIdOfTreeKey(found), commitment, path });
  }

  record(): AccountRecord | undefined {
    const bytes = this.#state.get(accountKey(this.#id));
    const record = bytes && decodeAccount(bytes);
    return record?.id === accountIdToHex(this.#id) ? record : undefined;
  }

  /** At most one query: what `entries` needs for the `whole` trees, and `partialSmt` for the `parts`. */
  async load(whole: readonly TreeRecord[], parts: readonly KeyRequest[] = []): Promise<void> {
    const unread = whole.filter((tree) => tree.entries > 0 && !this.#listedAll && !this.#entries.has(tree.number));
    if (unread.length === 0 && parts.length === 0) return;
    const keys = parts.flatMap(({ tree, keys }) => {
      const name = treeOf(this.#id, tree.number);
      return [...pathPages(name, ""), ...keys.flatMap((key) => pathPages(name, leafPath(hashWords([key])), 1))];
    });
    const limit = unread.reduce((sum, tree) => sum + tree.entries, 0);
    const openings = parts.reduce((sum, part) => sum + part.keys.length, 0);
    await this.#view.reader.hold(FIRST_QUERY_BYTES + limit * ENTRY_BYTES + openings * OPENING_BYTES);
    const prefixes = unread.map((tree) => treeEntries(treeOf(this.#id, tree.number)));
    this.#keep(await this.#state.read({ keys: [...new Set(keys)], list: { prefixes, limit, tip: this.#view.tip } }));
  }

  /** A ready-made field for each entry, in the node's order. */
  entries(tree: TreeRecord): Uint8Array[] {
    const entries = this.#entries.get(tree.number) ?? [];
    if (entries.length !== tree.entries) {
      throw new StoreError("unavailable", `storage holds ${entries.length} of a tree's ${tree.entries} entries`);
    }
    // A node reads a past vault through the present one, so the assets that have left it come last.
    const ordered = tree.number === VAULT ? entries.toSorted((a, b) => Number(a.isGone) - Number(b.isGone)) : entries;
    return ordered.map(({ value }) => value);
  }

  /** The PartialSmt message. It hashes the keys, to find their leaves, and one path for each that is absent. */
  partialSmt({ tree, keys }: KeyRequest): Uint8Array {
    const name = treeOf(this.#id, tree.number);
    const parts = openSmtKeys(
      this.#state.pages(name),
      keys.map((key) => hashWords([key])),
    );
    return toBinary(PartialSmtSchema, create(PartialSmtSchema, partialSmtMessage(parts)));
  }

  #keep(listed: Listed[]): void {
    const start = accountEntries(this.#id).length;
    for (const [tree, entries] of Map.groupBy(listed, ({ key }) => Number.parseInt(key.slice(start), 10))) {
      this.#entries.set(tree, entries);
    }
  }
}

/**
 * The account tree's pages that the home holds, by prefix. Every witness needs two of them, so an isolate reads them
 * all once for a block, and the home is not asked once for each call.
 */
function readTopPages(view: ChainView, blockNum: number): Promise<Map<string, Uint8Array>> {
  return view.reader.memory.cache.get(`${view.edge.genesis}/account-tree/${blockNum}`, async () => {
    const state = new StateSnapshot(view.routed, blockNum);
    await state.read({ keys: TOP_PREFIXES.map((prefix) => pageKey(ACCOUNT_TREE, prefix)) });
    const read = state.pages(ACCOUNT_TREE);
    const value = new Map(TOP_PREFIXES.map((prefix) => [prefix, read(prefix) ?? NOTHING]));
    return { value, size: value.values().reduce((sum, page) => sum + PAGE_OVERHEAD + page.length, 0) };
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
