// How the page writes numbers, sizes and times.

import { messageOf } from "#protocol/wire";

export const number = (value: number): string => value.toLocaleString("en-US");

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

/** Errors are clauses, here and in the gateway. */
export function sentence(reason: unknown): string {
  const clause = messageOf(reason);
  return `${clause.charAt(0).toUpperCase()}${clause.slice(1)}.`;
}
