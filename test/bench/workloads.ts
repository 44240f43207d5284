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
const { method } = NodeService;

export interface Workload {
  name: string;
  /** The least ratio to the node that counts as met. */
  target: number;
  requests: HttpRequest[];
}

export interface Keys {
  tags: number[];
  prefixes: number[];
  accounts: AccountId[];
}

/** The distinct keys of every seventh block, so busier ones are likelier to be there: five tags match about 100 KB. */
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

/** The cold calls cover blocks 0 to `coldTo`: on a longer chain, that keeps their answers the same size. */
export function workloads(keys: Keys, tip: number, coldTo = tip): Workload[] {
  const dice = new Dice(1);
  const some = <T>(items: readonly T[], count: number) => times(count, () => dice.pick(items));
  const publics = keys.accounts.filter((id) => isPublicAccount(readAccountId(id, "account_id")));
  const notes = (blockFrom: number, blockTo: number) =>
    call(method.syncNotes, { blockRange: { blockFrom, blockTo }, noteTags: some(keys.tags, 5) });
  const transactions = (blockFrom: number, blockTo: number) =>
    call(method.syncTransactions, { blockRange: { blockFrom, blockTo }, accountIds: some(keys.accounts, 3) });
  const nullifiers = (blockFrom: number, blockTo: number) =>
    call(method.syncNullifiers, {
      blockRange: { blockFrom, blockTo },
      prefixLen: 16,
      nullifiers: some(keys.prefixes, 50),
    });
  const poll = () => {
    const height = tip - 1 - dice.below(3);
    const sync = [notes, transactions, nullifiers].map((make) => make(height + 1, tip));
    return [call(method.syncChainMmr, { currentClientBlockHeight: height }), ...sync];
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
    { name: "Poll", target: 2, requests: times(REQUESTS / 4, poll).flat() },
    { name: "Cold SyncNotes", target: 3, requests: times(REQUESTS, () => notes(0, coldTo)) },
    { name: "Cold SyncTransactions", target: 1.5, requests: times(REQUESTS, () => transactions(0, coldTo)) },
    { name: "Cold SyncNullifiers", target: 0.3, requests: times(REQUESTS, () => nullifiers(0, coldTo)) },
    { name: "Header with its path", target: 1, requests: times(5 * REQUESTS, header) },
    { name: "GetAccount", target: 0.3, requests: times(REQUESTS, account) },
  ];
}

/** Full pages of the tag under which a `huge` chain drops its notes. */
export const airdropPages = (tip: number): HttpRequest[] =>
  times(200, (blockFrom) =>
    call(method.syncNotes, { blockRange: { blockFrom, blockTo: tip }, noteTags: [0xa1d0_0000] }),
  );
