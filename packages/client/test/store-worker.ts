// A Durable Object that runs the calls of a store, for stores.test.ts. The path names the object.
import { durableObjectStore, type ObjectStorage } from "../src/stores/durable-object.ts";
import type { Guard } from "../src/stores/store.ts";

export interface Call {
  get?: string;
  prefix?: string;
  changes?: [string, string | null][];
  guard?: Guard;
  /** Keys that the application puts by itself. The answer is all that the object then holds. */
  own?: Record<string, unknown>;
}

export class Holder {
  readonly #storage: ObjectStorage;

  constructor({ storage }: { storage: ObjectStorage }) {
    this.#storage = storage;
  }

  async fetch(request: Request): Promise<Response> {
    const result = await this.#run(await request.json()).then(
      (value) => ({ value }),
      ({ code, message }) => ({ code, message }),
    );
    return Response.json(result);
  }

  async #run({ get, prefix, changes, guard, own }: Call) {
    const store = durableObjectStore(this.#storage);
    if (own) {
      for (const [key, value] of Object.entries(own)) this.#storage.kv.put(key, value);
      return Object.fromEntries(this.#storage.kv.list({ prefix: "" }));
    }
    if (guard) return store.write(new Map(changes?.map(([key, value]) => [key, value ?? undefined])), guard);
    return get === undefined ? [...(await store.getAll(prefix))] : store.get(get);
  }
}

export default {
  fetch: (request: Request, env: { HOLDER: { getByName(name: string): Holder } }) =>
    env.HOLDER.getByName(request.url).fetch(request),
};
