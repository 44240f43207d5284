// The chain counts in whole base units, and people in tokens with decimals. No floating-point number is involved.

import { invalid, parseInteger } from "#client/internal";
import { MAX_FUNGIBLE_AMOUNT } from "#protocol/wire";

/** A faucet's metadata, or just its decimals. */
export interface Unit {
  decimals: number;
  symbol?: string;
}

const decimalsOf = (unit: Unit): number => parseInteger(unit?.decimals, "decimals", 0, 12);

/** With every decimal place, as Miden's client writes it: 1500000n of a token with six is "1.500000 TOK". */
export function formatAmount(baseUnits: bigint | string, unit: Unit): string {
  const decimals = decimalsOf(unit);
  if (typeof baseUnits === "number" || !/^\d+$/.test(String(baseUnits))) {
    throw invalid("an amount", "a whole number of base units, as a bigint or in digits", baseUnits);
  }
  const digits = String(BigInt(baseUnits)).padStart(decimals + 1, "0");
  const number = decimals === 0 ? digits : `${digits.slice(0, -decimals)}.${digits.slice(-decimals)}`;
  return unit.symbol ? `${number} ${unit.symbol}` : number;
}

/** Base units from "1.5", ".5" or "1.5 TOK". It never rounds, and takes no comma, which means two things to people. */
export function parseAmount(text: string, unit: Unit): bigint {
  const decimals = decimalsOf(unit);
  const refuse = (wanted: string) => invalid("an amount", wanted, text);
  const parts = typeof text === "string" && /^(?=\.?\d)(\d{0,40})(?:\.(\d{0,40}))?\s*([A-Za-z]*)$/.exec(text.trim());
  if (!parts) throw refuse('text with digits and at most one point, such as "1500.25"');
  const [, whole, places = "", symbol] = parts;
  if (symbol && symbol.toUpperCase() !== unit.symbol) throw refuse(unit.symbol ? `in ${unit.symbol}` : "a bare number");
  if (/[^0]/.test(places.slice(decimals))) throw refuse(`a number with at most ${decimals} decimal places`);
  const amount = BigInt(whole + places.slice(0, decimals).padEnd(decimals, "0"));
  if (amount > MAX_FUNGIBLE_AMOUNT) throw refuse(`at most ${formatAmount(MAX_FUNGIBLE_AMOUNT, unit)}`);
  return amount;
}
