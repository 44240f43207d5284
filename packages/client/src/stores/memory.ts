import { applyChanges, type Store } from "./store.ts";

/** Lasts as long as something refers to it. */
export function memoryStore(): Store {
  const records = new Map<string, string>();
  return {
    get: async (key) => records.get(key),
    getAll: async () => new Map(records),
    write: async (changes, guard) => applyChanges(records, changes, guard),
  };
}
