// Seeded requests drawn from what a chain holds.
import { create, type DescMethod, fromBinary, type MessageInitShape, toBinary } from "@bufbuild/protobuf";
import { ZERO_WORD } from "#merkle/bytes";
import { isPublicAccount, readAccountId } from "#protocol/account";
import { frame } from "#protocol/grpc-web";
import { type AccountId, NodeService, SignedBlockSchema } from "#protocol/messages";
import { nullifierPrefix } from "#protocol/note";
import { Dice, times } from "../reference/dice.ts";
import type { ChainBlock } from "../support/chains.ts";
import type { HttpRequest } from "./wrk.ts";

const REQUESTS = 8000;
/** An hour of blocks. */
const HOUR = 1200;
const { method } = NodeService;

export interface Workload {
  name: string;
  /** The least ratio to the node that counts as met, on the chain of `npm run bench`. */
  target: number;
  requests: HttpRequest[];
  /** For a kind of sync: how many of the requests, one after another, make one. */
  calls?: number;
}

export interface Keys {
  tags: number[];
  prefixes: number[];
  accounts: AccountId[];
}

/** The distinct keys of every seventh block, so busier ones are likelier to be there. */
export function keysOf(blocks: readonly ChainBlock[]): Keys {
  const [tags, prefixes, accounts] = [new Set<number>(), new Set<number>(), new Map<bigint, AccountId>()];
  for (const { block } of blocks.filter((_, blockNum) => blockNum % 7 === 0)) {
    const { transactions = [] } = fromBinary(SignedBlockSchema, block).body ?? {};
    for (const { accountId, inputNotes, outputNotes } of transactions) {
      if (accountId) accounts.set(readAccountId(accountId, "account_id").prefix, accountId);
      for (const { metadata } of outputNotes) tags.add(metadata?.tag ?? 0);
      for (const { nullifier } of inputNotes) prefixes.add(nullifierPrefix(nullifier?.encoded ?? ZERO_WORD));
    }
  }
  return { tags: [...tags], prefixes: [...prefixes], accounts: [...accounts.values()] };
}

function call<Method extends DescMethod>(rpc: Method, request: MessageInitShape<Method["input"]>): HttpRequest {
  return { path: `/${NodeService.typeName}/${rpc.name}`, body: frame(toBinary(rpc.input, create(rpc.input, request))) };
}

/** How many keys of each kind a call names. */
const LARGE = { tags: 5, accounts: 3, prefixes: 50 };
const PHONE = { tags: 1, accounts: 1, prefixes: 5 };

/** The first is the poll. Every key is one that the chain has, so far more of these calls find something than a wallet's do. */
export function workloads(keys: Keys, tip: number): Workload[] {
  const dice = new Dice(1);
  const some = <T>(items: readonly T[], count: number) => times(count, () => dice.pick(items));
  const publics = keys.accounts.filter((id) => isPublicAccount(readAccountId(id, "account_id")));
  const from = (blockFrom: number) => ({ blockFrom, blockTo: tip });
  const notes = (first: number, wallet = LARGE) =>
    call(method.syncNotes, { blockRange: from(first), noteTags: some(keys.tags, wallet.tags) });
  const transactions = (first: number, wallet = LARGE) =>
    call(method.syncTransactions, { blockRange: from(first), accountIds: some(keys.accounts, wallet.accounts) });
  const nullifiers = (first: number, wallet = LARGE) =>
    call(method.syncNullifiers, {
      blockRange: from(first),
      prefixLen: 16,
      nullifiers: some(keys.prefixes, wallet.prefixes),
    });
  /** The four calls of a wallet that has the blocks up to `height()`. */
  const syncs = (wallet: typeof LARGE, height: () => number) => {
    const sync = (at: number) => [
      call(method.syncChainMmr, { currentClientBlockHeight: at }),
      ...[notes, transactions, nullifiers].map((make) => make(at + 1, wallet)),
    ];
    return { calls: 4, requests: times(REQUESTS / 4, () => sync(height())).flat() };
  };
  const header = () => call(method.getBlockHeaderByNumber, { blockNum: dice.below(tip + 1), includeMmrProof: true });
  const account = () =>
    call(method.getAccount, {
      accountId: dice.pick(publics),
      details: {
        vaultRequest: { case: "assetVaultCommitment", value: { encoded: ZERO_WORD } },
        storageRequest: { case: "allStorageMaps", value: true },
      },
    });

  return [
    { name: "Poll", target: 2, ...syncs(LARGE, () => tip - 1 - dice.below(3)) },
    { name: "Wallet back after an hour", target: 1.2, ...syncs(PHONE, () => tip - HOUR) },
    { name: "Wallet restored from genesis", target: 2.4, ...syncs(PHONE, () => 0) },
    { name: "SyncNotes from genesis", target: 4.5, requests: times(REQUESTS, () => notes(0)) },
    { name: "SyncTransactions from genesis", target: 2.8, requests: times(REQUESTS, () => transactions(0)) },
    { name: "SyncNullifiers from genesis", target: 1, requests: times(REQUESTS, () => nullifiers(0)) },
    { name: "Header with its path", target: 0.31, requests: times(5 * REQUESTS, header) },
    { name: "GetAccount", target: 1, calls: 1, requests: times(REQUESTS, account) },
  ];
}

/** Full pages of the tag under which a `huge` chain drops its notes. */
export const airdropPages = (tip: number): HttpRequest[] =>
  times(200, (blockFrom) =>
    call(method.syncNotes, { blockRange: { blockFrom, blockTo: tip }, noteTags: [0xa1d0_0000] }),
  );
