import { type CallOptions, ClientError, type SyncOptions, type WordInput } from "#client";
import {
  Chain,
  checkAllKeys,
  checkKeys,
  Listener,
  least,
  loadWebAssembly,
  MAX_TIMER_MS,
  mistake,
  noteBytesOf,
  parseAddress,
  parseInteger,
  parseWord,
  type Rpc,
  readNoteFile,
  readOptions,
  receiptOf,
  Servers,
  type Settings,
  sleep,
  until,
} from "#client/internal";
import type { Feed } from "#live/internal";
import { backoffMs } from "#protocol/retry";
import { formatAddress } from "#standards";
import { prune, readEvents } from "./events.ts";
import { type Checkout, createInvoice, invoiceView, readInvoiceOptions } from "./invoices/invoices.ts";
import { addNoteFile, noteFileOf } from "./note-files.ts";
import { checkPayeeCount, follow } from "./payees.ts";
import { Ledger } from "./state/ledger.ts";
import { keyOf, type State, type StoredPayment } from "./state/state.ts";
import { paymentView } from "./statuses.ts";
import type { View } from "./sync/blocks.ts";
import { Deliveries } from "./sync/deliveries.ts";
import { Overtaken } from "./sync/round.ts";
import { sync } from "./sync/sync.ts";
import type {
  Invoice,
  InvoiceOptions,
  Payment,
  PaymentEvent,
  PaymentsOptions,
  PaymentsStatus,
  PaymentsSummary,
  UndeliveredNote,
} from "./types.ts";
import { type Watcher, Watchers } from "./watchers.ts";

export interface FollowOptions {
  /** IDs or addresses. */
  accounts: readonly string[];
  /** The first block to search for them. By default it is genesis, the checkpoint, or where `startNow` began. */
  from?: number;
}

export interface EventsOptions {
  /** The `seq` of the last event that the reader has dealt with. By default it starts at the oldest that is stored. */
  after?: number;
}

export interface PaymentsWatchOptions extends EventsOptions, SyncOptions {
  /** With `false` the watch only reads the store, which something else must sync. */
  sync?: boolean;
  /** The pause between two syncs, which a pushed block cuts short: 3,000 by default. */
  intervalMs?: number;
  /** Whether to listen to a gateway's live feed. On by default, unless there is a `fetch` option. */
  live?: boolean;
  onSync?: (summary: PaymentsSummary) => void;
  /** Takes the errors that may pass with time. The watch outlasts them with or without it. */
  onError?: (error: ClientError) => void;
}

const MAX_EVENTS = 1000;
const OVERTAKEN_WAITS = { firstMs: 10, maxMs: 1000 };
/** Any account will do, to check a network's name. */
const SOME_ACCOUNT = "0x5588be333624a5915ac49437c0803c";

const parseSeq = (seq: number, name: string) => parseInteger(seq, name, 0, Number.MAX_SAFE_INTEGER);

/** The payments to a set of accounts, as a numbered list of events that outlasts a crash. docs/payments.md is the manual. */
export class Payments {
  readonly #settings: Settings;
  readonly #checkout: Checkout;
  readonly #servers: Servers;
  readonly #ledger: Ledger;
  readonly #deliveries = new Deliveries();
  readonly #watchers: Watchers;
  /** Settles when every sync that has been asked for has. */
  #syncs: Promise<unknown> = Promise.resolve();

  /** Checks the options. The store and the server are first used by a call that needs them. */
  constructor(options: PaymentsOptions) {
    const settings = readOptions(options);
    checkKeys("the options of Payments", options, ["network"]);
    if (!settings.reveals("notes")) {
      throw mistake('a scan for payments must reveal "notes", since the blocks do not show whom a note pays');
    }
    const { network = "testnet" } = options;
    formatAddress(SOME_ACCOUNT, network);
    const hasTransport = options.noteTransport !== false && settings.reveals("transport");
    this.#settings = settings;
    this.#checkout = { network, noteType: hasTransport ? "private" : "public" };
    this.#servers = new Servers(settings.endpoints);
    this.#ledger = new Ledger(settings.store, settings.pin.genesis, settings.startTime);
    this.#watchers = new Watchers(
      (signal, onProgress, feed) => this.#sync({ signal, onProgress }, false, feed),
      () => new Listener(this.#servers, settings.scan),
    );
  }

  /** Adds payees, also while a sync runs. The next one searches the earlier blocks for them. It makes no request. */
  async follow(options: FollowOptions): Promise<void> {
    checkKeys("the argument of follow", options, ["accounts", "from"]);
    const { accounts, from } = options;
    if (!Array.isArray(accounts)) throw mistake("accounts must be a list: put it in [brackets]");
    checkPayeeCount(accounts.length);
    if (from !== undefined) parseInteger(from, "from");
    const addresses = accounts.map((account) => parseAddress(account, "an account"));
    await this.#ledger.update((draft) => {
      for (const address of addresses) follow(draft, address, from, this.#settings.pin.blockNum);
    });
  }

  /** Has the next sync search again from a block on, for what a server may have left out. Nothing is reported twice. */
  async rescan(options: { from?: number } = {}): Promise<void> {
    checkAllKeys("the options of rescan", options, ["from"]);
    const { from } = options;
    if (from !== undefined) parseInteger(from, "from");
    await this.#ledger.update(({ meta, payees }) => {
      if (!meta.chain) return;
      const starts = from === undefined ? Array.from(payees.rows.values(), (payee) => payee.from) : [from];
      meta.next = Math.min(least(starts), meta.next ?? 0);
      meta.turn++;
    });
  }

  /** Moves to the server's tip, and stores the events that this brings. If it fails, it keeps the progress that it has made. */
  async sync(options: SyncOptions = {}): Promise<PaymentsSummary> {
    checkKeys("the options of sync", options, ["signal"], ["onProgress"]);
    return this.#sync(options, true);
  }

  /** The stored events that follow `after`, in order: up to `limit`, which is 1,000 at most. It makes no request. */
  async events(options: EventsOptions & { limit?: number } = {}): Promise<PaymentEvent[]> {
    checkKeys("the options of events", options, ["after", "limit"]);
    const { after, limit = MAX_EVENTS } = options;
    if (after !== undefined) parseSeq(after, "after");
    return readEvents(this.#ledger, after, parseInteger(limit, "limit", 1, MAX_EVENTS));
  }

  /** Every event that follows `after`, until `signal` aborts. It syncs meanwhile, and all watches share those syncs. */
  async *watch(options: PaymentsWatchOptions = {}): AsyncGenerator<PaymentEvent, void> {
    const keys = ["after", "signal", "sync", "intervalMs", "live"];
    checkKeys("the options of watch", options, keys, ["onProgress", "onSync", "onError"]);
    const { signal, intervalMs = 3000, live = this.#settings.listens } = options;
    parseInteger(intervalMs, "intervalMs", 0, MAX_TIMER_MS);
    let { after } = options;
    // A number that does not fit the store is refused before a sync can make it fit.
    await this.events({ after, limit: 1 });

    let news = new AbortController();
    const failures: unknown[] = [];
    const wake = () => news.abort();
    const watcher: Watcher = {
      ...options,
      intervalMs,
      live,
      fail(error) {
        failures.push(error);
        wake();
      },
    };
    // An abort ends the syncs even if the watch is never resumed to see that.
    const end = () => {
      this.#watchers.remove(watcher);
      this.#ledger.listeners.delete(wake);
      signal?.removeEventListener("abort", end);
      wake();
    };
    if (signal?.aborted) return;
    signal?.addEventListener("abort", end);
    this.#ledger.listeners.add(wake);
    if (options.sync !== false) this.#watchers.add(watcher);
    try {
      while (!signal?.aborted) {
        news = new AbortController();
        const hadFailed = failures.length > 0;
        const events = await this.events({ after });
        for (const event of events) {
          if (signal?.aborted) return;
          after = event.seq;
          yield event;
        }
        if (events.length > 0) continue;
        if (hadFailed) throw failures[0];
        // Only a write by another process goes unnoticed until the pause ends.
        await sleep(intervalMs, news.signal).catch(() => {});
      }
    } finally {
      end();
    }
  }

  /** From the store alone. */
  status(): Promise<PaymentsStatus> {
    return this.#ledger.read(statusOf);
  }

  /** As of the last sync. `undefined` if there has been no event of it, or it has been pruned. */
  async getPayment(id: WordInput): Promise<Payment | undefined> {
    const key = keyOf("payment", parseWord(id, "id"));
    return this.#ledger.read(async ({ get, meta }) => {
      const stored = await get<StoredPayment>(key);
      return stored?.seq ? paymentView(stored, meta) : undefined;
    });
  }

  /** Every stored payment, in the order of the chain. It reads them all, so a program that reacts should use events. */
  async listPayments(): Promise<Payment[]> {
    const meta = await this.#ledger.read((state) => state.meta);
    const stored = await this.#ledger.list<StoredPayment>(keyOf("payment"));
    return stored
      .filter(({ seq }) => seq)
      .sort(inChainOrder)
      .map((payment) => paymentView(payment, meta));
  }

  /** The private notes that may be payments, in the order of the chain. */
  listUndelivered(): Promise<UndeliveredNote[]> {
    return this.#ledger.read(({ undelivered, payees }) =>
      [...undelivered.rows.values()].sort(inChainOrder).map(({ id, from, blockNum, time, transaction, tag }) => {
        const accounts = payees.where("tag", tag).map((payee) => payee.id);
        return { id, from, blockNum, time, transaction, tag, accounts };
      }),
    );
  }

  /** A payment's note as a `full` `.mno` file, with which the payee's wallet can consume it. It makes no request. */
  async getNoteFile(id: WordInput): Promise<Uint8Array> {
    return noteFileOf(this.#ledger, parseWord(id, "id"));
  }

  /** A receipt for `verifyProof`, as a client's `getReceipt` makes it. It needs a gateway. */
  async getReceipt(id: WordInput, options: CallOptions & { symbols?: boolean } = {}): Promise<Uint8Array> {
    checkKeys("the options of getReceipt", options, ["signal", "symbols"]);
    await loadWebAssembly();
    const file = readNoteFile(await this.getNoteFile(id));
    if (file?.kind !== "full") throw new ClientError("store-failed", "the store has a damaged note file");
    return this.#ask((view) => receiptOf(view, file.id, file.note.noteDetails, options.symbols), options.signal);
  }

  /**
   * Takes a private note's details from a `full` or `partial` file that its payer has handed over, in place of the transport.
   * It syncs first and afterward, and rejects with `not-found` if the chain has no such note under a followed tag.
   */
  async addNoteFile(input: Uint8Array | string, options: SyncOptions = {}): Promise<PaymentsSummary> {
    checkKeys("the options of addNoteFile", options, ["signal"], ["onProgress"]);
    await loadWebAssembly();
    const file = readNoteFile(noteBytesOf(input));
    if (!file || file.kind === "id") throw mistake("the file must be a full or partial note file of Miden 0.18");
    const summary = await this.#sync(options, false);
    const isNew = await this.#ask((view) => addNoteFile(view, this.#ledger, file, this.#settings.scan), options.signal);
    return isNew ? this.#sync(options, false) : summary;
  }

  /**
   * Opens an invoice, and follows its account if that is new. It makes no request. It resolves at the next whole second, so
   * that the time of a block tells the notes that were made before from those that were made after.
   */
  async createInvoice(options: InvoiceOptions): Promise<Invoice> {
    const terms = readInvoiceOptions(options);
    const start = this.#settings.pin.blockNum;
    const invoice = await this.#ledger.update((draft) => createInvoice(draft, terms, this.#checkout, start));
    // A timer can fire a millisecond early. The limit is for a clock that has been set back.
    const wait = 1000 * invoice.opensAt - Date.now();
    if (wait > 0) await sleep(Math.min(wait, 1000) + 2);
    return invoiceView(invoice);
  }

  async getInvoice(reference: string): Promise<Invoice | undefined> {
    const stored = await this.#ledger.read(({ invoices }) => invoices.get(reference));
    return stored && invoiceView(stored);
  }

  /**
   * Deletes the events up to `upTo`, which every reader must have passed, with the payments and invoices that had ended by
   * then. None is ever reported again. It also gives up on the undelivered notes of the blocks before `undeliveredBefore`.
   */
  async prune(options: { upTo: number; undeliveredBefore?: number }): Promise<void> {
    checkKeys("the options of prune", options, ["upTo", "undeliveredBefore"]);
    const { upTo, undeliveredBefore = 0 } = options;
    await prune(this.#ledger, parseSeq(upTo, "upTo"), parseInteger(undeliveredBefore, "undeliveredBefore"));
  }

  #sync({ signal, onProgress = () => {} }: SyncOptions, isExplicit: boolean, feed?: Feed): Promise<PaymentsSummary> {
    const [settings, ledger, deliveries] = [this.#settings, this.#ledger, this.#deliveries];
    const work = async (rpc: Rpc, serverErrors: ClientError[]): Promise<PaymentsSummary> => {
      const blockNum = await sync({ rpc, settings, ledger, deliveries, progress: onProgress }, isExplicit);
      return {
        ...(await this.status()),
        blockNum,
        ...(deliveries.error && { transportError: deliveries.error }),
        ...(settings.isList && { server: rpc.endpoint.url, serverErrors }),
      };
    };
    const turn = this.#syncs;
    const run = async () => {
      await until(turn, signal);
      await ledger.keepStartTime();
      // Each time around, another process has made progress, so this ends when that one reaches the tip.
      for (let overtaken = 0; ; overtaken++) {
        try {
          return await this.#servers.sync(work, await ledger.read(({ meta }) => meta.chain), signal, feed);
        } catch (error) {
          if (!(error instanceof Overtaken)) throw error;
        }
        await sleep(backoffMs(overtaken, OVERTAKEN_WAITS), signal);
      }
    };
    const result = run();
    this.#syncs = Promise.allSettled([turn, result]).then(() => {});
    return result;
  }

  /** Asks a server about the blocks up to the verified tip. */
  async #ask<T>(work: (view: View) => Promise<T>, signal: AbortSignal | undefined): Promise<T> {
    const stored = await this.#ledger.read(({ meta }) => meta.chain);
    if (!stored) throw new ClientError("not-synced", "there is no block to read at: call sync() first");
    return this.#servers.ask((rpc) => work({ rpc, chain: Chain.restore(stored) }), signal);
  }
}

const inChainOrder = (a: Pick<Payment, "id" | "blockNum">, b: typeof a) =>
  a.blockNum - b.blockNum || (a.id < b.id ? -1 : 1);

function statusOf({ meta: { chain, next = 0, seq }, payees, undelivered }: State): PaymentsStatus {
  const counts = { seq, accounts: payees.rows.size, undelivered: undelivered.rows.size };
  return chain && next > 0 ? { blockNum: next - 1, ...counts } : counts;
}
