import { ClientError, messageOf } from "../errors.ts";

/** Text by key, with atomic conditional writes. That is all that clients need to share one store safely. */
export interface Store {
  get(key: string): Promise<string | undefined>;
  /** Every record, as of one moment. A store may leave out those whose keys do not start with `prefix`. */
  getAll(prefix?: string): Promise<Map<string, string>>;
  /**
   * Applies all of `changes`, where `undefined` deletes, if the record `guard.key` still holds `guard.value`.
   * Otherwise it applies none and resolves to false.
   */
  write(changes: Changes, guard: Guard): Promise<boolean>;
}

export type Changes = ReadonlyMap<string, string | undefined>;
export type Guard = { key: string; value: string | undefined };

/** `Store.write` on records in memory. */
export function applyChanges(records: Map<string, string>, changes: Changes, guard: Guard): boolean {
  if (records.get(guard.key) !== guard.value) return false;
  for (const [key, value] of changes) {
    if (value === undefined) records.delete(key);
    else records.set(key, value);
  }
  return true;
}

export function storeFailure(cause: unknown): never {
  if (cause instanceof ClientError) throw cause;
  throw new ClientError("store-failed", `the store failed: ${messageOf(cause)}`, { cause });
}
