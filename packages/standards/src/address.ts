// An address is an account ID in bech32m, as src/address of miden-protocol 0.18 writes it. After a `_` it may carry
// routing parameters, which tell a sender how to reach the account.

import { bech32m } from "@scure/base";
import { checkKeys, invalid, parseInteger, parseAddress as readAddress } from "#client/internal";
import { fromHex } from "#merkle/bytes";

const PREFIXES = new Map([
  ["mainnet", "mm"],
  ["testnet", "mtst"],
  ["devnet", "mdev"],
]);
const ACCOUNT_ADDRESS_TYPE = 232;
const MAX_TAG_BITS = 32;

export interface AddressOptions {
  /** Declares a basic wallet, and asks senders to put this many of the ID's first bits in a note's tag. */
  tagBits?: number;
}

/** `network` is "mainnet", "testnet", "devnet", or the prefix itself: Miden's client gives other networks "mcst". */
export function formatAddress(account: string, network: string, options: AddressOptions = {}): string {
  checkKeys("the options of formatAddress", options, ["tagBits"]);
  const { tagBits } = options;
  const prefix = PREFIXES.get(network) ?? network;
  if (typeof prefix !== "string" || !/^[a-z]{1,16}$/.test(prefix)) {
    throw invalid("network", "mainnet, testnet, devnet or a prefix of up to 16 small letters", network);
  }
  const address = encode(prefix, ACCOUNT_ADDRESS_TYPE, ...fromHex(parseAddress(account).slice(2)));
  if (tagBits === undefined) return address;
  // Parameter 0 has 16 bits: six for the tag's length, then ten for the interface, which is 0 for a basic wallet.
  const routing = encode("mrp", 0, parseInteger(tagBits, "tagBits", 0, MAX_TAG_BITS) << 2, 0);
  return `${address}_${routing.slice("mrp1".length)}`;
}

/** The account ID in hex, from an address of any network or from an ID in any spelling. */
export function parseAddress(address: string): string {
  return readAddress(address, "an account").id;
}

const encode = (prefix: string, ...bytes: number[]): string =>
  bech32m.encode(prefix, bech32m.toWords(Uint8Array.from(bytes)));
