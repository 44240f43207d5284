// A Durable Object that takes payments, for long-chain.test.ts. Each request starts afresh from its storage.
import { durableObjectStore, type ObjectStorage, Payments } from "#payments";

export class Till {
  readonly #storage: ObjectStorage;

  constructor({ storage }: { storage: ObjectStorage }) {
    this.#storage = storage;
  }

  async fetch(request: Request): Promise<Response> {
    const { url, genesis, accounts } = await request.json();
    const store = durableObjectStore(this.#storage);
    const payments = new Payments({ url, genesis, store, maxAge: Number.POSITIVE_INFINITY });
    await payments.follow({ accounts });
    await payments.sync();
    return Response.json((await payments.events()).map(({ payment }) => [payment?.id, payment?.status]));
  }
}

export default {
  fetch: (request: Request, env: { TILL: { getByName(name: string): Till } }) =>
    env.TILL.getByName("shop").fetch(request),
};
