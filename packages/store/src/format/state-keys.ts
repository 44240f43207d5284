// Keys of the `state` table. A public account's trees are numbered: its vault is 0, and each map that it creates takes
// the next number, so a map that is removed or created anew leaves its old rows unreachable, to be deleted later.

import { toHex, type Word } from "#merkle/bytes";
import { type AccountId, accountIdToHex } from "#protocol/account";
import { SHARD_KEY_DIGITS, type ShardKey } from "./layout.ts";

/** Blocks below the tip at which accounts can be read. */
export const HISTORY_BLOCKS = 128;

export const ACCOUNT_TREE = "";
export const VAULT = 0;

/** The account tree's pages with a shorter prefix, 17 in all, lie on the paths of all shards. The home holds them. */
export const TOP_PAGE_DIGITS = 2;

/** An account's prefix, which is its leaf in the account tree and its shard key. No two accounts share one. */
export const owner = (id: AccountId): ShardKey => id.prefix.toString(16).padStart(16, "0");

export const treeOf = (id: AccountId, number: number): string => `${owner(id)}:${number}`;

export const accountKey = (id: AccountId): string => `a:${owner(id)}`;

export const pageKey = (tree: string, prefix: string): string => `p:${tree}:${prefix}`;

/** The start of every entry key of one tree, and of one account. */
export const treeEntries = (tree: string): string => `e:${tree}:`;
export const accountEntries = (id: AccountId): string => `e:${owner(id)}:`;

/** Entry keys sort as a node lists them. A map goes by raw key in Word order, which is by bytes from the last. */
export const mapEntryKey = (tree: string, rawKey: Word): string => treeEntries(tree) + toHex(rawKey.toReversed());

/** A vault goes by hashed key: by the little-endian bytes of its leaf index, then in Word order. */
export const vaultEntryKey = (tree: string, hashedKey: Word): string =>
  treeEntries(tree) + toHex(hashedKey.subarray(24)) + toHex(hashedKey.subarray(0, 24).toReversed());

/** The key of an account's rows in `writes`. */
export const writesKey = (kind: "vault" | "maps", id: AccountId): string => `${kind}:${accountIdToHex(id)}`;

export const shardKeyOfWrites = (key: string): ShardKey => key.slice(key.indexOf("0x") + 2);

/** Where a key of the `state` table lies among the shards. Undefined for a page that the home holds. */
export function shardKeyOfState(key: string): ShardKey | undefined {
  const accountPages = pageKey(ACCOUNT_TREE, "");
  if (!key.startsWith(accountPages)) return key.slice(2, 2 + SHARD_KEY_DIGITS);
  return key.length < accountPages.length + TOP_PAGE_DIGITS ? undefined : key.slice(accountPages.length);
}
