// The Cache API, through which the isolates of one data centre pass on what they have read from R2. Its calls are free,
// but it promises nothing: an entry can vanish, a put can be dropped or land late, and behind Cloudflare Access there
// is no cache at all. So R2 must always be able to give the same, and a failure here is only a miss.

import type { KeepAlive } from "../calls/shared-loads.ts";

/** A cache of its own name is out of reach of every request from outside, so it may hold what tokens guard. */
const CACHE_NAME = "chain";
/** A cache that has failed or been too slow is left alone for this long, so that few requests wait for it in vain. */
const REST_MS = 10_000;

/** Which entry is meant. The cache outlives deploys and is shared by a zone's Workers, so each names its storage. */
export interface EntryKey {
  /** The request on whose behalf the cache is used. Cloudflare asks for keys on the Worker's own host. */
  request: { readonly url: string };
  storageId: string;
  name: string;
}

const urlOf = ({ request, storageId, name }: EntryKey): string =>
  `${new URL(request.url).origin}/${name}?storage=${encodeURIComponent(storageId)}`;

export class DataCentreCache {
  readonly #patienceMs: number;
  readonly #keepAlive: KeepAlive;
  readonly #onFailure: (error: unknown) => void;
  #restsUntil = Number.NEGATIVE_INFINITY;

  constructor(patienceMs: number, keepAlive: KeepAlive, onFailure: (error: unknown) => void) {
    this.#patienceMs = patienceMs;
    this.#keepAlive = keepAlive;
    this.#onFailure = onFailure;
  }

  /** What `read` makes of the entry. Undefined if there is none, or if finding and reading it fails or takes too long. */
  async get<Value>(key: EntryKey, read: (entry: Response) => Promise<Value>): Promise<Value | undefined> {
    if (Date.now() < this.#restsUntil) return undefined;
    const { promise: tooLate, reject } = Promise.withResolvers<never>();
    const timer = setTimeout(() => reject(new Error(`no answer in ${this.#patienceMs} ms`)), this.#patienceMs);
    const find = async () => {
      const entry = await (await caches.open(CACHE_NAME)).match(urlOf(key));
      return entry && read(entry);
    };
    try {
      return await Promise.race([find(), tooLate]);
    } catch (error) {
      this.#fail(error);
      return undefined;
    } finally {
      clearTimeout(timer);
    }
  }

  /** Stores an entry in the background. The cache counts its life in whole seconds, and from the put. */
  put(key: EntryKey, bytes: Uint8Array, seconds: number, headers: Record<string, string> = {}): void {
    if (Date.now() < this.#restsUntil) return;
    const store = async () => {
      const init = { headers: { ...headers, "cache-control": `max-age=${seconds}` } };
      await (await caches.open(CACHE_NAME)).put(urlOf(key), new Response(bytes as Uint8Array<ArrayBuffer>, init));
    };
    this.#keepAlive(store().catch((error) => this.#fail(error)));
  }

  #fail(error: unknown): void {
    if (Date.now() >= this.#restsUntil) this.#onFailure(error);
    this.#restsUntil = Date.now() + REST_MS;
  }
}
