// The state in a store, and atomic changes to it. An update holds its turn only while it uses the store, never while it
// waits for a server, so an invoice can be created in the middle of a long sync or an outage.

import { ClientError, type Store } from "#client";
import { parse, sleep, storeFailure, stringify } from "#client/internal";
import { backoffMs } from "#protocol/retry";
import type { PaymentEvent } from "../types.ts";
import { emptyTables, FORMAT, keyOf, META, type Meta, STATE, type State } from "./state.ts";
import type { Changes } from "./table.ts";

/** How often an update is worked out afresh because another process wrote to the store first. */
const MAX_CONFLICTS = 20;
const CONFLICT_WAITS = { firstMs: 10, maxMs: 300 };

type Unnumbered<Event> = Event extends unknown ? Omit<Event, "seq"> : never;

/** The state, and the records that are not kept in memory. What an update does to it is stored in one write. */
export interface Draft extends State {
  get<T>(key: string): Promise<T | undefined>;
  /** `undefined` deletes. */
  set(key: string, record: unknown): void;
  /** Returns the event's `seq`. */
  emit(event: Unnumbered<PaymentEvent>): number;
}

export class Ledger {
  /** Each is called after a write that has added events. */
  readonly listeners = new Set<() => void>();
  readonly #store: Store;
  readonly #genesis: string;
  readonly #startTime: number | undefined;
  readonly #changes: Changes = new Map();
  /** An update changes this in place. If its write does not take place, this is dropped and read again. */
  #loaded: { draft: Draft; metaText: string | undefined } | undefined;
  #queue: Promise<unknown> = Promise.resolve();

  /** A store that is empty keeps `startTime` with its first write. */
  constructor(store: Store, genesis: string, startTime?: number) {
    this.#startTime = startTime;
    this.#store = store;
    this.#genesis = genesis;
  }

  /** Sees only what has been stored. */
  read<T>(look: (state: Omit<Draft, "set" | "emit">) => T | Promise<T>): Promise<T> {
    return this.#inTurn(async () => look((await this.#load()).draft));
  }

  /** Every record of one kind, which takes time and memory by their number. */
  async list<T>(prefix: string): Promise<T[]> {
    const records = await this.#store.getAll(prefix).catch(storeFailure);
    return [...records].flatMap(([key, text]) => (key.startsWith(prefix) ? [parsed(text)] : []));
  }

  /** `change` may be called again, if another process writes first. */
  update<T>(change: (draft: Draft) => T | Promise<T>): Promise<T> {
    return this.#inTurn(async () => {
      for (let conflicts = 0; conflicts < MAX_CONFLICTS; conflicts++) {
        const loaded = await this.#load();
        const { meta } = loaded.draft;
        const [before, { seq }] = [stringify(meta), meta];
        const isChanged = () => this.#changes.size > 0 || stringify(meta) !== before;
        let isStored = false;
        try {
          const result = await change(loaded.draft);
          isStored = !isChanged() || (await this.#write(loaded));
          if (isStored && meta.seq > seq) for (const listener of this.listeners) listener();
          if (isStored) return result;
        } finally {
          if (!isStored && isChanged()) this.#loaded = undefined;
          this.#changes.clear();
        }
        await sleep(backoffMs(conflicts, CONFLICT_WAITS));
      }
      throw new ClientError(
        "store-failed",
        `other processes changed the store ${MAX_CONFLICTS} times during one update`,
      );
    });
  }

  /** Makes that first write if nothing else has, so that a first sync which fails does not move the start. */
  async keepStartTime(): Promise<void> {
    if (this.#startTime === undefined) return;
    await this.update(({ meta }) => {
      meta.revision ??= "";
    });
  }

  #inTurn<T>(run: () => Promise<T>): Promise<T> {
    const result = this.#queue.then(run);
    this.#queue = result.catch(() => {});
    return result;
  }

  async #write(loaded: { draft: Draft; metaText: string | undefined }): Promise<boolean> {
    const { meta } = loaded.draft;
    meta.revision = crypto.randomUUID();
    if ([...this.#changes.keys()].some((key) => key.startsWith(STATE))) meta.tablesRevision = meta.revision;
    const guard = { key: META, value: loaded.metaText };
    loaded.metaText = stringify(meta);
    return this.#store.write(new Map(this.#changes).set(META, loaded.metaText), guard).catch(storeFailure);
  }

  async #load() {
    const loaded = this.#loaded;
    if (loaded) {
      const metaText = await this.#store.get(META).catch(storeFailure);
      if (metaText === loaded.metaText) return loaded;
      const meta = this.#metaIn(metaText);
      if (meta.tablesRevision === loaded.draft.meta.tablesRevision) {
        loaded.draft.meta = meta;
        return Object.assign(loaded, { metaText });
      }
    }
    const records = await this.#store.getAll(STATE).catch(storeFailure);
    const metaText = records.get(META);
    const meta = this.#metaIn(metaText);
    const tables = emptyTables(this.#changes);
    for (const [name, table] of Object.entries(tables)) {
      const prefix = `${STATE}${name}/`;
      for (const [key, text] of records) if (key.startsWith(prefix)) table.load(key.slice(prefix.length), parsed(text));
    }
    const draft: Draft = {
      ...tables,
      meta,
      get: async (key) => {
        const text = this.#changes.has(key) ? this.#changes.get(key) : await this.#store.get(key).catch(storeFailure);
        return text === undefined ? undefined : parsed(text);
      },
      set: (key, record) => this.#changes.set(key, record === undefined ? undefined : stringify(record)),
      emit(event) {
        const seq = ++draft.meta.seq;
        draft.set(keyOf("event", seq), { seq, ...event });
        return seq;
      },
    };
    this.#loaded = { draft, metaText };
    return this.#loaded;
  }

  #metaIn(text: string | undefined): Meta {
    const genesis = this.#genesis;
    const startTime = this.#startTime;
    if (text === undefined)
      return { format: FORMAT, genesis, startTime, turn: 0, seq: 0, prunedSeq: 0, searches: [], lastSearchId: 0 };
    const meta: Meta = parsed(text);
    if (meta.format !== FORMAT) {
      throw new ClientError("upgrade-needed", `the store has format ${meta.format}, and this release reads ${FORMAT}`);
    }
    // Until a server has confirmed the genesis, it may have been mistyped.
    if (!meta.chain) return { ...meta, genesis };
    if (meta.genesis !== genesis) {
      throw new ClientError(
        "wrong-chain",
        `the store belongs to the chain with genesis ${meta.genesis}, not ${genesis}`,
      );
    }
    return meta;
  }
}

function parsed(text: string) {
  try {
    return parse(text);
  } catch (error) {
    return storeFailure(error);
  }
}
