import { applyChanges, type Store } from "./store.ts";

/** Lasts as long as something refers to it. */
export function memoryStore(): Store {
  const records = new Map<string, string>();
  /** The records under each prefix that ends in a slash, so that `getAll` need not pass over the others. */
  const folders = new Map<string, Map<string, string>>();
  return {
    get: async (key) => records.get(key),
    async getAll(prefix = "") {
      const name = prefix.slice(0, prefix.lastIndexOf("/") + 1);
      return new Map([...((name ? folders.get(name) : records) ?? [])].filter(([key]) => key.startsWith(prefix)));
    },
    async write(changes, guard) {
      if (!applyChanges(records, changes, guard)) return false;
      for (const [key, value] of changes) {
        for (const { index } of key.matchAll(/\//g)) {
          const name = key.slice(0, index + 1);
          const folder = folders.get(name) ?? new Map<string, string>();
          if (value !== undefined) folders.set(name, folder.set(key, value));
          else if (folder.delete(key) && folder.size === 0) folders.delete(name);
        }
      }
      return true;
    },
  };
}
