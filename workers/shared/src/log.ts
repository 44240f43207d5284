export type Level = "info" | "warn" | "error";

/** One JSON line. Nothing of a wallet's request goes in, nor a token or an upstream's URL, which may hold one. */
export function log(
  level: Level,
  event: string,
  message: string,
  fields: Record<string, number | string | undefined> = {},
): void {
  console[level](JSON.stringify({ level, event, message, ...fields }));
}
