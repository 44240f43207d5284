// An asset is two Words: an ID, which names the faucet that issued it, and a value, which for a fungible asset is the
// amount. The source is `asset/vault/asset_id.rs` in the crate miden-protocol.

import type { MessageInitShape } from "@bufbuild/protobuf";
import { element, type Word, wordOf } from "#merkle/bytes";
import type { Asset, AssetId, AssetIdSchema } from "../gen/asset_pb.ts";
import type { Word as WordMessage } from "../gen/primitives_pb.ts";
import { ProtocolError, UnknownVersionError } from "../wire/errors.ts";
import { checkVersion, readFelt, readWord, required } from "../wire/fields.ts";
import { MAX_FUNGIBLE_AMOUNT } from "../wire/limits.ts";
import { type AccountId, checkAccountId, readAccountId } from "./account-id.ts";

// As a Word, an asset ID is [class suffix, class prefix, faucet suffix, faucet prefix]. The low byte of an account ID's
// suffix is always zero, so here it holds the version in its low four bits and, above them, whether it is fungible.
const KIND_OFFSET = 16;
const NON_FUNGIBLE = 0x01;
const FUNGIBLE = 0x11;

export function isFungible(assetId: Word): boolean {
  return assetId[KIND_OFFSET] === FUNGIBLE;
}

/** The key under which a vault keeps its balance of this faucet's token. */
export function fungibleAssetId(faucet: AccountId): Word {
  return wordOf(0, 0, faucet.suffix | BigInt(FUNGIBLE), faucet.prefix);
}

export function assetIdWord(message: AssetId | undefined, path: string): Word {
  const { version, faucetId, composition } = required(message, path);
  checkVersion(version, `${path}.version`);
  const faucet = readAccountId(faucetId, `${path}.faucet_id`);
  switch (composition.case) {
    case "fungible":
      return fungibleAssetId(faucet);
    case "nonFungible":
      return wordOf(
        readFelt(composition.value.suffix, `${path}.non_fungible.suffix`),
        readFelt(composition.value.prefix, `${path}.non_fungible.prefix`),
        faucet.suffix | BigInt(NON_FUNGIBLE),
        faucet.prefix,
      );
    case "custom":
      throw new ProtocolError(`${path}.custom`, "Miden 0.18 has no assets of custom composition");
    default:
      throw new ProtocolError(`${path}.composition`, "is missing");
  }
}

/** The inverse of `assetIdWord`, for a Word that is known to be an asset ID. */
export function assetIdFromWord(assetId: Word): MessageInitShape<typeof AssetIdSchema> {
  const felt = (i: number) => ({ value: element(assetId, i) });
  return {
    version: 1,
    faucetId: { version: { case: "v1", value: { suffix: { value: element(assetId, 2) & ~0xffn }, prefix: felt(3) } } },
    composition: isFungible(assetId)
      ? { case: "fungible", value: {} }
      : { case: "nonFungible", value: { suffix: felt(0), prefix: felt(1) } },
  };
}

/** The faucet that issues an asset. */
export function issuerOf(assetId: Word): AccountId {
  return { prefix: element(assetId, 3), suffix: element(assetId, 2) & ~0xffn };
}

/** Reads an asset ID that travels in its Word form. */
export function readAssetIdWord(message: Pick<WordMessage, "encoded"> | undefined, path: string): Word {
  const assetId = readWord(message, path);
  const kind = assetId[KIND_OFFSET];
  if ((kind & 0xf) > 1) throw new UnknownVersionError(path, kind & 0xf);
  if (kind !== FUNGIBLE && kind !== NON_FUNGIBLE) throw new ProtocolError(path, "is not an asset ID");
  if (kind === FUNGIBLE && !isZero(assetId, 0, KIND_OFFSET)) {
    throw new ProtocolError(path, "a fungible asset cannot have a class");
  }
  checkAccountId(issuerOf(assetId), path);
  return assetId;
}

export function readAssetValue(assetId: Word, message: Pick<WordMessage, "encoded"> | undefined, path: string): Word {
  const value = readWord(message, path);
  if (isFungible(assetId) && !(isZero(value, 8, 32) && element(value, 0) <= MAX_FUNGIBLE_AMOUNT)) {
    throw new ProtocolError(path, `is not an amount from 0 to ${MAX_FUNGIBLE_AMOUNT}`);
  }
  return value;
}

export function readAsset(message: Asset | undefined, path: string): [assetId: Word, value: Word] {
  const asset = required(message, path);
  const assetId = assetIdWord(asset.assetId, `${path}.asset_id`);
  return [assetId, readAssetValue(assetId, asset.value, `${path}.value`)];
}

function isZero(bytes: Uint8Array, from: number, to: number): boolean {
  for (let i = from; i < to; i++) if (bytes[i] !== 0) return false;
  return true;
}
