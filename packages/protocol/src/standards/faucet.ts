// A faucet is the account that issues a token. The standard one describes its token in three storage slots, as laid
// out in src/account/faucets of miden-standards 0.18.

import { element, type Word } from "#merkle/bytes";

/** The token's configuration, then the two halves of its name. */
export const FAUCET_SLOTS = [
  "miden::standards::faucets::fungible::token_config",
  "miden::standards::faucets::token_name_0",
  "miden::standards::faucets::token_name_1",
];

export const MAX_DECIMALS = 12;
export const MAX_SYMBOL_LENGTH = 12;
export const MAX_NAME_BYTES = 32;

/** What a faucet calls its token. Anyone can make a faucet with any symbol, so only its ID identifies a token. */
export interface Token {
  /** From 1 to 12 capital letters. */
  symbol: string;
  /** One token is 10 to this power of base units. From 0 to 12. */
  decimals: number;
  /** Any text of up to 32 bytes, control characters included. Empty if the faucet has no valid name. */
  name: string;
}

export interface Faucet extends Token {
  /** The base units that are in circulation, and the most that can be, as the faucet records them. */
  supply: bigint;
  maxSupply: bigint;
}

/** Takes the values of `FAUCET_SLOTS`. Undefined unless they describe a token. */
export function readFaucet([config, ...name]: readonly (Word | undefined)[]): Faucet | undefined {
  if (!config) return undefined;
  const [supply, maxSupply, decimals, encodedSymbol] = [0, 1, 2, 3].map((i) => element(config, i));
  const symbol = readSymbol(encodedSymbol);
  if (!symbol || decimals > MAX_DECIMALS) return undefined;
  return { symbol, decimals: Number(decimals), name: readName(name), supply, maxSupply };
}

/** The digits in base 26 are the letters, with A as zero, and then their number (`TokenSymbol` in miden-protocol). */
function readSymbol(encoded: bigint): string {
  const length = encoded % 26n;
  let rest = encoded / 26n;
  let symbol = "";
  for (; symbol.length < length; rest /= 26n) symbol = String.fromCharCode(65 + Number(rest % 26n)) + symbol;
  return rest === 0n && length <= MAX_SYMBOL_LENGTH ? symbol : "";
}

/** A length byte and then UTF-8, in the low seven bytes of each element. */
function readName(words: readonly (Word | undefined)[]): string {
  const [length, ...bytes] = words.flatMap((word) => [...(word ?? [])]).filter((_, i) => i % 8 < 7);
  return length <= MAX_NAME_BYTES ? new TextDecoder().decode(Uint8Array.from(bytes.slice(0, length))) : "";
}
