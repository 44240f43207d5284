// Readers of what callers pass, which is often what people paste. Each returns the one spelling that the client uses.

import { toHex } from "#merkle/bytes";
import { accountIdOf, readAddress } from "#protocol/account";
import { cleaned, parseBaseUrl, parseWordHex, resembles } from "#protocol/input";
import { ClientError, messageOf } from "./errors.ts";

/** Hex in either case, with or without `0x`, or the Word's 32 bytes. */
export type WordInput = string | Uint8Array;

const MAX_U32 = 0xffff_ffff;
const MAX_KEY_LENGTH = 64;

export const mistake = (message: string): ClientError => new ClientError("invalid-argument", message);

export function invalid(name: string, wanted: string, given: unknown): ClientError {
  const shown =
    typeof given === "string"
      ? JSON.stringify(given.slice(0, 120))
      : String(given).slice(0, 120) + (typeof given === "bigint" ? "n" : "");
  return mistake(`${name} must be ${wanted}, not ${shown}`);
}

/** Runs a reader of the protocol package on a caller's value, so that its complaint blames no server. */
export function argument<T>(read: () => T): T {
  try {
    return read();
  } catch (cause) {
    throw new ClientError("invalid-argument", messageOf(cause), { cause });
  }
}

/**
 * Refuses an unknown key that resembles one of `known` which was left out, since passing over it would silently do
 * something else. Other unknown keys are allowed, so that one object can serve several calls. That object may have
 * methods, so a key that holds a function is compared only with `callbacks`.
 */
export function checkKeys(name: string, given: unknown, known: string[], callbacks: string[] = []): void {
  if (typeof given !== "object" || given === null || Symbol.iterator in given) throw invalid(name, "an object", given);
  const all = [...known, ...callbacks];
  for (const [key, value] of Object.entries(given)) {
    if (value === undefined || all.includes(key) || key.length > MAX_KEY_LENGTH) continue;
    const candidates = typeof value === "function" ? callbacks : all;
    const meant = candidates.find((each) => Reflect.get(given, each) === undefined && resembles(key, each));
    if (meant) throw mistake(`there is no ${JSON.stringify(key)} in ${name}: did you mean "${meant}"?`);
  }
}

/** Refuses every unknown key, for a call such as a payment, where passing over one would do something else than was meant. */
export function checkAllKeys(name: string, given: object, known: string[]): void {
  checkKeys(name, given, known);
  const unknown = Object.keys(given).find((key) => !known.includes(key));
  if (unknown !== undefined) {
    throw mistake(
      `there is no ${JSON.stringify(unknown.slice(0, 64))} in ${name}, which takes ${known.join(", ") || "nothing"}`,
    );
  }
}

export function parseWord(input: WordInput, name: string): string {
  return parseWordHex(input instanceof Uint8Array ? toHex(input) : input, (wanted) => invalid(name, wanted, input));
}

export function parseInteger(value: unknown, name: string, min = 0, max = MAX_U32): number {
  if (typeof value === "number" && Number.isInteger(value) && value >= min && value <= max) return value;
  throw invalid(name, `a whole number from ${min} to ${max}`, value);
}

/** Digits alone are decimal. Hex has `0x`, or else all eight digits with a letter among them. */
export function parseTag(input: number | string, name: string): number {
  if (typeof input === "number") return parseInteger(input, name);
  const text = typeof input === "string" && !/\w\s+\w/.test(input) ? cleaned(input) : "";
  let tag = Number.NaN;
  if (/^(\d+|0x[0-9a-f]+)$/.test(text)) tag = Number(text);
  else if (/^[0-9a-f]{8}$/.test(text)) tag = Number.parseInt(text, 16);
  if (!(tag <= MAX_U32)) throw invalid(name, "a 32-bit number, in decimal or as 0x and hex", input);
  return tag;
}

/** See `readAddress`. */
export function parseAddress(input: string, name: string): { id: string; tag: number } {
  const address = readAddress(input);
  if (address) return address;
  throw invalid(name, "an account ID of Miden 0.18, as 30 hex digits or a bech32 address", input);
}

/**
 * The tags on which payments to an address arrive. Miden's standard notes take the default length whatever the address
 * asks for (`NoteTag::with_account_target` in miden-standards, note/p2id.rs), so there may be two.
 */
export const tagsOf = ({ id, tag }: { id: string; tag: number }): number[] => [tag, parseAddress(id, "ID").tag];

export function accountIdMessage(hex: string) {
  const { prefix, suffix } = accountIdOf(hex);
  return { version: { case: "v1" as const, value: { prefix: { value: prefix }, suffix: { value: suffix } } } };
}

export function parseUrl(input: string | URL, name: string): string {
  return parseBaseUrl(
    String(input).trim(),
    // The text may hold a password, so it is not shown.
    () => mistake(`${name} must be an http or https URL without a password, a ? or a #`),
  );
}
