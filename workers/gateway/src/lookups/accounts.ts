import { fromBinary } from "@bufbuild/protobuf";
import { concat, fromHex, wordToHex } from "#merkle/bytes";
import { accountIdOf, assetOf, isPublicAccount, readAsset } from "#protocol/account";
import { AccountVaultDetailsSchema } from "#protocol/messages";
import { FAUCET_SLOTS, type Faucet, readFaucet } from "#protocol/standards";
import { inParallel, PARALLEL_CALLS } from "#store/calls";
import type { AccountRecord } from "#store/format";
import { type ChainView, FIRST_QUERY_BYTES, readAccount } from "#store/read";
import { MAX_LISTED_ENTRIES } from "../methods/account.ts";
import type { Account, Asset, Tokens } from "./shapes.ts";

/** Each faucet that memory lacks takes a query. */
const MAX_TOKENS = 32;

export async function lookUpAccount(view: ChainView, id: string): Promise<Account | undefined> {
  const account = accountIdOf(id);
  const isPublic = isPublicAccount(account);
  const wanted = { record: isPublic, entries: isPublic };
  const { commitment, record, trees } = await readAccount(view, account, view.tip, wanted);
  if (!commitment) return undefined;
  const header = { id, blockNum: view.tip, commitment: wordToHex(commitment), isPublic };
  if (!record) return { ...header, tokens: {} };

  const { nonce, vault } = record;
  let assets: Asset[] | undefined;
  if (vault.entries <= MAX_LISTED_ENTRIES) {
    await trees.load([vault]);
    const listed = fromBinary(AccountVaultDetailsSchema, concat(trees.entries(vault))).assets;
    assets = listed.map((asset) => plainAsset(assetOf(readAsset(asset, "asset"))));
  }
  const faucet = faucetIn(record);
  return {
    ...header,
    details: { nonce, assetCount: vault.entries, assets },
    faucet: faucet && { ...faucet, supply: String(faucet.supply), maxSupply: String(faucet.maxSupply) },
    tokens: await tokensOf(view, assets ?? []),
  };
}

export async function tokensOf(view: ChainView, assets: readonly Asset[]): Promise<Tokens> {
  const ids = new Set(assets.filter(({ amount }) => amount !== undefined).map(({ faucet }) => faucet));
  const faucets = [...ids].slice(0, MAX_TOKENS).map(accountIdOf).filter(isPublicAccount);
  // Each read's hold replaces the one before, so this stands for the others that are under way.
  view.reader.setBaseHold(Math.max(0, Math.min(faucets.length, PARALLEL_CALLS) - 1) * FIRST_QUERY_BYTES);
  const found = await inParallel(faucets, async (id) => {
    const { record } = await readAccount(view, id, view.tip, { record: true, entries: false });
    const token = record && faucetIn(record);
    return token ? [[record.id, { symbol: token.symbol, decimals: token.decimals, name: token.name }] as const] : [];
  });
  return Object.fromEntries(found.flat());
}

function faucetIn({ slots }: AccountRecord): Faucet | undefined {
  const values = new Map(slots.flatMap((slot) => ("value" in slot ? [[slot.name, fromHex(slot.value)] as const] : [])));
  return readFaucet(FAUCET_SLOTS.map((name) => values.get(name)));
}

export const plainAsset = ({ faucet, amount, id, value }: Omit<Asset, "amount"> & { amount?: bigint }): Asset =>
  amount === undefined ? { faucet, id, value } : { faucet, amount: String(amount) };
