import { type Store, storeFailure } from "./store.ts";

const TABLE = "records";

/** An IndexedDB database of that name. It is open only during a call, so it never blocks a deletion. */
export function indexedDbStore(name: string): Store {
  /** `start` makes the requests, and returns what reads their results once the transaction has committed. */
  function transact<T>(mode: IDBTransactionMode, start: (table: IDBObjectStore) => () => T): Promise<T> {
    const open = new Promise<IDBDatabase>((resolve, reject) => {
      const request = indexedDB.open(name, 1);
      request.onupgradeneeded = () => request.result.createObjectStore(TABLE);
      request.onsuccess = () => resolve(request.result);
      request.onerror = () => reject(request.error);
    });
    const run = (database: IDBDatabase) =>
      new Promise<T>((resolve, reject) => {
        // By default a browser may report a commit before it has reached the disk.
        const transaction = database.transaction(TABLE, mode, { durability: "strict" });
        const result = start(transaction.objectStore(TABLE));
        transaction.oncomplete = () => resolve(result());
        transaction.onabort = () => reject(transaction.error);
      }).finally(() => database.close());
    return open.then(run).catch(storeFailure);
  }

  return {
    get: (key) =>
      transact("readonly", (table) => {
        const request = table.get(key);
        return () => request.result;
      }),
    getAll: () =>
      transact("readonly", (table) => {
        const [keys, values] = [table.getAllKeys(), table.getAll()];
        return () => new Map(keys.result.map((key, i) => [String(key), values.result[i]]));
      }),
    write: (changes, guard) =>
      transact("readwrite", (table) => {
        const current = table.get(guard.key);
        current.onsuccess = () => {
          if (current.result !== guard.value) return;
          for (const [key, value] of changes) {
            if (value === undefined) table.delete(key);
            else table.put(value, key);
          }
        };
        return () => current.result === guard.value;
      }),
  };
}
