// How the page writes numbers, sizes and times.

import { messageOf } from "#protocol/wire";

/** The light client refuses an older tip too, by default. */
export const MAX_TIP_AGE_MS = 600_000;
const MAX_SENTENCE_LENGTH = 400;

/** Text that the gateway sent in place of a number comes out as "NaN". */
export const number: (value: number) => string = new Intl.NumberFormat("en-US").format;

export const counted = (count: number, one: string, many = `${one}s`): string =>
  `${number(count)} ${count === 1 ? one : many}`;

export function size(bytes: number): string {
  const units = ["B", "KB", "MB", "GB", "TB"];
  const rounded = Number(bytes.toPrecision(3));
  const step = Math.min(units.length - 1, Math.floor(Math.log10(Math.max(1, rounded)) / 3));
  return `${rounded / 1000 ** step} ${units[step]}`;
}

export function age(milliseconds: number): string {
  const seconds = Math.max(0, Math.floor(milliseconds / 1000));
  if (seconds < 120) return `${seconds} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  if (seconds < 172_800) return `${Math.floor(seconds / 3600)} h`;
  return counted(Math.floor(seconds / 86_400), "day");
}

export const date = (seconds: number): string =>
  `${new Date(seconds * 1000).toISOString().slice(0, 19).replace("T", " ")} UTC`;

/** Errors are clauses, here and in the gateway. The gateway's may be of any length, and may try to reorder text. */
export function sentence(reason: unknown): string {
  const whole = messageOf(reason);
  const clause = whole.slice(0, MAX_SENTENCE_LENGTH).replace(/\p{Cf}/gu, "\ufffd");
  const end = whole.length > MAX_SENTENCE_LENGTH ? "…" : ".";
  return clause.replace(/^(?!https?:)./, (letter) => letter.toUpperCase()) + end;
}
