import type { Feed } from "#live/internal";
import { element, isZeroWord, wordFromHex, wordToHex } from "#merkle/bytes";
import { accountIdOf, checkSlotName, fungibleAssetId } from "#protocol/account";
import { backoffMs } from "#protocol/retry";
import { FAUCET_SLOTS, type Faucet, readFaucet } from "#protocol/standards";
import { sleep, until } from "./async.ts";
import { type Cursor, Cursors } from "./cursors.ts";
import { ClientError } from "./errors.ts";
import { argument, checkKeys, parseAddress, parseInteger, parseWord, type WordInput } from "./input.ts";
import { Listener } from "./live/listener.ts";
import { type ClientOptions, MAX_TIMER_MS, readOptions, type Settings } from "./options.ts";
import { type History, type HistoryOptions, history } from "./payments/history.ts";
import { writeNoteFile } from "./payments/note-file.ts";
import { paymentReceipt } from "./payments/receipt.ts";
import { AccountReader } from "./reads/accounts.ts";
import { lookUpNotes, noteScript, type Reading, transactionInputs } from "./reads/note-reads.ts";
import { type FoundTransaction, findTransaction } from "./reads/transaction.ts";
import type { Rpc } from "./rpc/rpc.ts";
import { loadWebAssembly, PASSING, pauseAfter, Servers } from "./servers.ts";
import { load, type State, type Stored, save } from "./state.ts";
import { Chain } from "./sync/chain.ts";
import { draftFrom } from "./sync/start.ts";
import { syncState } from "./sync/sync.ts";
import { type TrackOptions, track, type UntrackOptions, untrack } from "./tracking.ts";
import { Receiver } from "./transport/receive.ts";
import { postNote } from "./transport/send.ts";
import type { Account, Note, Snapshot, SyncProgress, SyncSummary, TransactionInputs } from "./types.ts";
import { hasNews, noteView, snapshotOf } from "./views.ts";

export interface CallOptions {
  /** Ends the call, which then rejects with the signal's reason. */
  signal?: AbortSignal;
}

export interface SyncOptions extends CallOptions {
  onProgress?: (progress: SyncProgress) => void;
}

export interface WatchOptions extends SyncOptions {
  /** The pause between two syncs, which a pushed block cuts short: 3,000 by default, which is Miden's block time. */
  intervalMs?: number;
  /** Whether to listen to a gateway's live feed. On by default, unless the client has a `fetch` of its own. */
  live?: boolean;
  /** Takes the errors that may pass with time, and the watch goes on. Without it, they end the watch as others do. */
  onError?: (error: ClientError) => void;
}

/** How often an update is worked out afresh because another client wrote to the store first. */
const MAX_CONFLICTS = 10;
const CONFLICT_WAITS = { firstMs: 15, maxMs: 8000 };
/** Thrown within an update, which catches it. */
const CONFLICT = Symbol();

/** What a summary says of the sync itself, and not of the state that it reached. */
type Circumstances = Pick<SyncSummary, "transportError" | "server" | "serverErrors">;

/** A verifying light client. Reads answer as of its last synced block. docs/client.md says what is proven. */
export class Client {
  readonly #settings: Settings;
  readonly #servers: Servers;
  #stored: Stored | undefined;
  readonly #cursors = new Cursors();
  /** Settles when every update that has been asked for has. */
  #queue: Promise<unknown> = Promise.resolve();

  /** Checks the options. The store and the server are first used by a call that needs them. */
  constructor(options: ClientOptions) {
    this.#settings = readOptions(options);
    this.#servers = new Servers(this.#settings.endpoints);
  }

  /** Follows more from the next sync on, which also searches the earlier blocks for it. */
  async track(what: TrackOptions): Promise<void> {
    await this.#update(async (state) => track(state, what));
  }

  async untrack(what: UntrackOptions): Promise<void> {
    await this.#update(async (state) => untrack(state, what));
  }

  /**
   * Moves to the server's tip. If it rejects, nothing that the client shows has changed, but the next call resumes a long
   * scan. Overlapping calls take turns. The summary has what the last one did not, whatever a watch has yielded meanwhile.
   */
  async sync(options: SyncOptions = {}): Promise<SyncSummary> {
    checkKeys("the options of sync", options, ["signal"], ["onProgress"]);
    const read = this.#cursors.forSync();
    const [state, circumstances] = await this.#sync(options, new Receiver());
    return { ...read(state), ...circumstances };
  }

  /**
   * Syncs again and again. Yields the first summary, then each that has a new block or other news. Aborting ends it.
   * From this call on it misses nothing, whatever else syncs the client.
   */
  watch(options: WatchOptions = {}): AsyncGenerator<SyncSummary, void> {
    return this.#watch(options, this.#cursors.forWatch());
  }

  /** Everything that the client holds, from its store alone. */
  async snapshot(): Promise<Snapshot> {
    return snapshotOf((await this.#load()).state, this.#settings.pin.genesis);
  }

  /** The account with all of its vault and maps, or `undefined` if it is proven not to exist. */
  getAccount(account: string, options?: CallOptions): Promise<Account | undefined> {
    return this.#read(options, (reading) => readerOf(reading, account).account());
  }

  /** A public account's amount of a faucet's fungible asset. Zero is proven too. */
  getBalance(account: string, faucet: string, options?: CallOptions): Promise<bigint> {
    return this.#read(options, async (reading) => {
      const assetId = fungibleAssetId(accountIdOf(parseAddress(faucet, "faucet").id));
      return element(await readerOf(reading, account).value(assetId), 0);
    });
  }

  /** A value in a public account's storage map, or `undefined` if the key is proven absent. */
  getMapEntry(account: string, slot: string, key: WordInput, options?: CallOptions): Promise<string | undefined> {
    return this.#read(options, async (reading) => {
      argument(() => checkSlotName(slot, "slot"));
      const value = await readerOf(reading, account).value(wordFromHex(parseWord(key, "key")), slot);
      return isZeroWord(value) ? undefined : wordToHex(value);
    });
  }

  /** `undefined` means that the server knows no such note, which nothing proves. Only tracked notes show their spend. */
  getNote(id: WordInput, options?: CallOptions): Promise<Note | undefined> {
    return this.#read(options, async (reading) => {
      const noteId = parseWord(id, "id");
      const stored = (await lookUpNotes(reading, [noteId])).get(noteId);
      return stored && structuredClone(noteView(reading.state, stored));
    });
  }

  /** A faucet's token and supply, or `undefined` if the account is private, absent or no standard fungible faucet. */
  getFaucet(faucet: string, options?: CallOptions): Promise<Faucet | undefined> {
    return this.#read(options, async (reading) => readFaucet(await readerOf(reading, faucet).slotValues(FAUCET_SLOTS)));
  }

  /** An account's transactions up to the client's block, for a private account too. */
  getHistory(account: string, options: CallOptions & HistoryOptions = {}): Promise<History> {
    return this.#read(options, (reading) => {
      checkKeys("the options of getHistory", options, ["from", "quick"], ["onProgress"]);
      return history(reading, parseAddress(account, "account").id, options);
    });
  }

  /** A transaction by its ID alone, proven against its block. `undefined` is only the gateway's word that there is none. */
  getTransaction(id: WordInput, options?: CallOptions): Promise<FoundTransaction | undefined> {
    return this.#read(options, (reading) => findTransaction(reading, parseWord(id, "id"), this.#settings.scan));
  }

  /**
   * A receipt for `verifyProof`, of a public note or one whose details were tracked. With `symbols`, a private note's
   * receipt proves the symbols of all its tokens, which tells the gateway what they are.
   */
  getReceipt(note: WordInput, options?: CallOptions & { symbols?: boolean }): Promise<Uint8Array> {
    return this.#read(options, (reading) => {
      checkKeys("the options of getReceipt", options ?? {}, ["symbols"]);
      return paymentReceipt(reading, parseWord(note, "note"), options?.symbols);
    });
  }

  /** An encoded `note.NoteScript` with this root, if the server has one. It needs no sync. */
  getNoteScript(root: WordInput, options?: CallOptions): Promise<Uint8Array | undefined> {
    return this.#servers.ask((rpc) => {
      checkKeys("the options", options ?? {}, ["signal"]);
      return noteScript(rpc, parseWord(root, "root"));
    }, options?.signal);
  }

  /** A note that the client holds or expects, as the fullest `.mno` file that it can make. It makes no request. */
  async getNoteFile(note: WordInput): Promise<Uint8Array> {
    const id = parseWord(note, "note");
    const { notes, expected } = (await this.#load()).state;
    const known = notes.get(id)?.note ?? expected.get(id);
    if (!known) throw new ClientError("not-found", `the client holds no note ${id}`);
    return writeNoteFile(known, notes.get(id)?.proof);
  }

  /** Posts a private note to the note transport, where anyone can read it. The client must hold it with its details. */
  async postNote(note: WordInput, options: CallOptions = {}): Promise<void> {
    checkKeys("the options", options, ["signal"]);
    await loadWebAssembly();
    const transports = this.#settings.transportsOf(this.#servers.current);
    await postNote(transports, options.signal, (await this.#load()).state, parseWord(note, "note"));
  }

  /** What a transaction that consumes these notes needs of the chain, with the client's block as its reference. */
  getTransactionInputs(notes: readonly WordInput[] = [], options?: CallOptions): Promise<TransactionInputs> {
    return this.#read(options, (reading) =>
      transactionInputs(
        reading,
        notes.map((id) => parseWord(id, "a note's ID")),
      ),
    );
  }

  async #sync(options: SyncOptions, receiver: Receiver, feed?: Feed): Promise<[State, Circumstances]> {
    const { signal, onProgress = () => {} } = options;
    let used: Circumstances | undefined;
    const state = await this.#update((stored, write) => {
      // If a server fails, the next one goes on from the last draft.
      let before = stored;
      const keepDraft = async (draft: State) => {
        before = await write({ ...before, draft });
      };
      const work = (rpc: Rpc, serverErrors: ClientError[]) => {
        if (this.#settings.isList) used = { server: rpc.endpoint.url, serverErrors };
        return syncState(rpc, before, this.#settings, onProgress, receiver, keepDraft);
      };
      return this.#servers.sync(work, before.chain, signal, feed);
    }, signal);
    return [state, { ...used, ...(receiver.error && { transportError: receiver.error }) }];
  }

  async *#watch(options: WatchOptions, cursor: Cursor): AsyncGenerator<SyncSummary, void> {
    checkKeys("the options of watch", options, ["signal", "intervalMs", "live"], ["onProgress", "onError"]);
    const { intervalMs = 3000, onError, signal, live = this.#settings.listens } = options;
    parseInteger(intervalMs, "intervalMs", 0, MAX_TIMER_MS);
    const listener = new Listener(this.#servers, this.#settings.scan);
    const receiver = new Receiver();
    const release = this.#cursors.run(cursor);
    // An abort ends the watch even if it is never resumed to see that.
    const end = () => {
      listener.close();
      release();
    };
    signal?.addEventListener("abort", end);
    try {
      for (let last: SyncSummary | undefined; !signal?.aborted; ) {
        let pause = intervalMs;
        const synced = await this.#sync(options, receiver, listener.feed).catch((error) => {
          if (signal?.aborted) return;
          if (!onError || !(error instanceof ClientError) || !PASSING.includes(error.code)) throw error;
          pause = pauseAfter(error, pause);
          onError(error);
        });
        const summary = synced && { ...this.#cursors.read(cursor, synced[0]), ...synced[1] };
        if (summary && hasNews(summary, last)) {
          last = { ...summary };
          yield summary;
        }
        // After a failure the whole pause is due, whatever is pushed meanwhile.
        if (live && summary && !signal?.aborted) await listener.pause(pause);
        else await sleep(pause, signal).catch(() => {});
      }
    } finally {
      signal?.removeEventListener("abort", end);
      end();
    }
  }

  async #load(): Promise<Stored> {
    const { store, pin } = this.#settings;
    const stored = await load(store, pin.genesis, pin.blockNum, this.#stored);
    this.#stored = stored;
    this.#cursors.begin(stored.state);
    return stored;
  }

  /**
   * Stores `change(state)`, or starts again if the store has changed meanwhile. `change` must leave `state` as it is, and
   * can `write` states on the way.
   */
  #update(
    change: (state: State, write: (state: State) => Promise<State>) => Promise<State>,
    signal?: AbortSignal,
  ): Promise<State> {
    const { store, pin, startTime } = this.#settings;
    const turn = this.#queue;
    const run = async () => {
      await until(turn, signal);
      await loadWebAssembly();
      let before: Stored | undefined;
      for (let tries = 0, conflicts = 0; conflicts < MAX_CONFLICTS; tries++) {
        let stored = await this.#load();
        // Another client that is saving a long scan's progress writes many times, but only until it reaches the tip.
        if (!stored.state.draft || stored.meta === before?.meta) conflicts++;
        before = stored;
        const write = async (state: State) => {
          // The last moment to stop: once the write starts, the call runs to its end.
          signal?.throwIfAborted();
          const written = await save(store, pin.genesis, stored, state);
          if (!written) throw CONFLICT;
          this.#stored = stored = written;
          return written.state;
        };
        try {
          if (startTime !== undefined && !stored.meta) await write({ ...stored.state, draft: draftFrom(startTime) });
          return await write(await change(stored.state, write));
        } catch (error) {
          if (error !== CONFLICT) throw error;
        }
        await sleep(backoffMs(tries, CONFLICT_WAITS), signal);
      }
      throw new ClientError("store-failed", `other clients changed the store ${MAX_CONFLICTS} times during one update`);
    };
    const result = run();
    this.#queue = Promise.allSettled([turn, result]).then(() => {});
    return result;
  }

  async #read<T>(options: CallOptions | undefined, run: (reading: Reading) => Promise<T>): Promise<T> {
    checkKeys("the options", options ?? {}, ["signal"]);
    const { state } = await until(this.#load(), options?.signal);
    const stored = state.chain;
    if (!stored) throw new ClientError("not-synced", "the client has no block to read at: call sync() first");
    return this.#servers.ask((rpc) => run({ rpc, state, stored, chain: Chain.restore(stored) }), options?.signal);
  }
}

function readerOf({ rpc, chain }: Reading, account: string): AccountReader {
  return new AccountReader(rpc, chain.tip, parseAddress(account, "account").id);
}
