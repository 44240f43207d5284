import { ClientError } from "../errors.ts";
import { type Store, storeFailure } from "./store.ts";

/** Each key of the store starts with this. The prefix by itself holds the version of this layout. */
const PREFIX = "ridgeline:";
const RECORDS = `${PREFIX}/`;
const FORMAT = 1;

/** What the store uses of `ctx.storage`, in a Durable Object whose class is backed by SQLite. */
export interface ObjectStorage {
  kv: {
    get(key: string): unknown;
    list(options: { prefix: string }): Iterable<[string, unknown]>;
    put(key: string, value: unknown): void;
    delete(key: string): unknown;
  };
  transactionSync<T>(run: () => T): T;
  sync(): Promise<void>;
}

/** The keys of a Durable Object that start with `ridgeline:`. Its other keys, its tables and its alarm stay yours. */
export function durableObjectStore(storage: ObjectStorage): Store {
  async function use<T>(run: (kv: ObjectStorage["kv"]) => T | Promise<T>): Promise<T> {
    try {
      if (!storage?.kv) throw new Error("it needs the ctx.storage of a Durable Object that is backed by SQLite");
      const format = storage.kv.get(PREFIX) ?? FORMAT;
      if (format === FORMAT) return await run(storage.kv);
      throw new ClientError(
        "upgrade-needed",
        `the object's store has format ${format}, and this release reads ${FORMAT}`,
      );
    } catch (error) {
      return storeFailure(error);
    }
  }

  return {
    get: (key) => use((kv) => kv.get(RECORDS + key) as string | undefined),
    getAll: (prefix = "") =>
      use((kv) => {
        const records = kv.list({ prefix: RECORDS + prefix });
        return new Map(Array.from(records, ([key, value]) => [key.slice(RECORDS.length), value as string]));
      }),
    write: (changes, guard) =>
      use(async (kv) => {
        if (kv.get(RECORDS + guard.key) !== guard.value) return false;
        storage.transactionSync(() => {
          if (!kv.get(PREFIX)) kv.put(PREFIX, FORMAT);
          for (const [key, value] of changes) {
            if (value === undefined) kv.delete(RECORDS + key);
            else kv.put(RECORDS + key, value);
          }
        });
        await storage.sync();
        return true;
      }),
  };
}
