// Reading an account as people paste it. An address is its ID in bech32m (`address/` in the crate miden-protocol).

import { MODULUS, toHex } from "#merkle/bytes";
import { cleaned } from "../input/text.ts";
import { accountIdOf, accountIdToHex, checkAccountId } from "./account-id.ts";
import { bech32mBytes } from "./bech32m.ts";

const ACCOUNT_ADDRESS_TYPE = 232;
const DEFAULT_TAG_BITS = 14;
const ABSENT_TAG_BITS = 63;

/**
 * Takes hex or an address, also after the `miden:` of a wallet's QR code, and is undefined for anything else. `tag` is
 * the one that the address asks senders to use.
 */
export function readAddress(input: string): { id: string; tag: number } | undefined {
  const text = cleaned(input).replace(/^miden:(\/\/)?/, "");
  try {
    const { digits, tagBits } = /^(0x)?[0-9a-f]{30}$/.test(text)
      ? { digits: text.slice(-30), tagBits: DEFAULT_TAG_BITS }
      : decodeAddress(text);
    const id = checkAccountId(accountIdOf(`0x${digits}`), "");
    if (id.prefix >= MODULUS) return undefined;
    const dropped = BigInt(32 - tagBits);
    return { id: accountIdToHex(id), tag: Number((id.prefix >> (32n + dropped)) << dropped) };
  } catch {
    return undefined;
  }
}

/** The ID, then optionally `_` and routing parameters, which are bech32m too but lack their prefix, `mrp1`. */
function decodeAddress(text: string): { digits: string; tagBits: number } {
  const [address, routing, ...rest] = text.split("_");
  const bytes = bech32mBytes(address);
  // The first parameter has key 0, and the tag's length in the top six bits of its value.
  const [key, profile] = routing === undefined ? [0, ABSENT_TAG_BITS << 2] : bech32mBytes(`mrp1${routing}`);
  const tagBits = profile >> 2 === ABSENT_TAG_BITS ? DEFAULT_TAG_BITS : profile >> 2;
  if (bytes.length !== 16 || bytes[0] !== ACCOUNT_ADDRESS_TYPE || key !== 0 || tagBits > 32 || rest.length > 0) {
    throw new RangeError();
  }
  return { digits: toHex(bytes.subarray(1)), tagBits };
}
