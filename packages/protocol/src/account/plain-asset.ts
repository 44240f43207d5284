// An asset as applications see it.

import { element, type Word, wordToHex } from "#merkle/bytes";
import { accountIdToHex } from "./account-id.ts";
import { isFungible, issuerOf } from "./asset.ts";

export interface Asset {
  /** The asset's ID, as a Word. */
  id: string;
  faucet: string;
  value: string;
  /** Only for a fungible asset. */
  amount?: bigint;
}

export function assetOf([id, value]: readonly [Word, Word]): Asset {
  const faucet = accountIdToHex(issuerOf(id));
  return { id: wordToHex(id), faucet, value: wordToHex(value), ...(isFungible(id) && { amount: element(value, 0) }) };
}
