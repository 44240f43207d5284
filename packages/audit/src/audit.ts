// Re-verifies what a gateway serves, through its public API. It uses web APIs only, so it also runs inside workerd.

import { ClientError, chunks, type Fetch, inParallel, Rpc } from "#client/internal";
import { accountIdToHex } from "#protocol/account";
import type { VerifySignature } from "#protocol/block";
import { SOURCE_HEADER } from "#protocol/grpc-web";
import { checkAccount } from "./accounts.ts";
import { type AuditedBlock, AuditedChain } from "./audited-chain.ts";
import { BlockFeed } from "./block-feed.ts";
import { type Announced, readAnnounced, wrongFields } from "./checkpoint.ts";
import { DownloadAudit } from "./downloads.ts";
import { type Finding, Findings, TooManyFindings } from "./findings.ts";
import { IndexAudit } from "./indexes.ts";
import { LookupAudit } from "./lookups.ts";
import { NoteAudit } from "./notes.ts";
import { noteIndex, nullifierIndex, transactionIndex } from "./records.ts";
import { probeAccounts, probeNoteIds } from "./shards.ts";

const TIMEOUT_MS = 30_000;
/** Blocks are gathered into a window: a header bundle, or this many bytes. Other answers are compared window by window. */
const WINDOW_BYTES = 4 << 20;
/** The next window is read and verified while up to this many are waiting for the gateway's answers. */
const WINDOWS_IN_FLIGHT = 2;
/** If the blocks update more accounts than this, only those updated last are read. */
const MAX_ACCOUNTS = 100_000;
/** How often the audit moves on to a newer tip before it settles for the one that it has. */
const MAX_CATCH_UPS = 3;
/** Accounts are read at one block, this many at a time. */
const ACCOUNTS_PER_ROUND = 60;

/** Progress counts blocks, then accounts, then indexes. */
export type Phase = "blocks" | "accounts" | "sweep";

export interface AuditOptions {
  /** Without a final slash. */
  url: string;
  /** It must follow redirects. */
  fetch: Fetch;
  verify: VerifySignature;
  /** By default, what the gateway says. */
  genesis?: string;
  from?: number;
  /** By default the tip, which the audit follows as it moves. */
  to?: number;
  token?: string;
  signal?: AbortSignal;
  onProgress?: (phase: Phase, done: number, total: number) => void;
}

export interface AuditReport {
  genesis: string;
  from: number;
  /** What was verified. The blocks are those from `from` on. */
  checked: { blocks: number; notes: number; nullifiers: number; transactions: number; accounts: number };
  findings: Finding[];
  /** A sentence for each thing that was left unchecked. */
  skipped: string[];
}

/** Rejects with a ClientError if the audit cannot be made: the gateway is down, or has not the blocks asked for. */
export async function audit(options: AuditOptions): Promise<AuditReport> {
  const { url, token, from = 0, to } = options;
  // What an isolate remembers would hide damage to the databases.
  const fetch: Fetch = (target, init) =>
    options.fetch(target, { ...init, headers: { ...init.headers, [SOURCE_HEADER]: "storage" } });
  const stop = new AbortController();
  const signal = options.signal ? AbortSignal.any([options.signal, stop.signal]) : stop.signal;
  const rpcFor = (genesis: string) => new Rpc({ url, genesis, token, fetch, timeoutMs: TIMEOUT_MS }, signal);
  try {
    const announced = await readAnnounced(rpcFor(""));
    const { genesis = announced.genesis } = options;
    if (genesis !== announced.genesis) {
      throw new ClientError("wrong-chain", `${url} serves the chain of genesis ${announced.genesis}, not ${genesis}`);
    }
    const highest = Math.max(from, to ?? 0);
    if (highest > announced.blockNum) {
      throw new ClientError("invalid-argument", `block ${highest} is past the tip, which is ${announced.blockNum}`);
    }
    return await new Audit(rpcFor(genesis), options).run(announced);
  } finally {
    stop.abort();
  }
}

class Audit {
  readonly #rpc: Rpc;
  readonly #options: AuditOptions;
  readonly #report: AuditReport;
  readonly #findings: Findings;
  readonly #chain: AuditedChain;
  readonly #downloads: DownloadAudit;
  readonly #notes: NoteAudit;
  readonly #lookups: LookupAudit;
  readonly #indexes: Pick<IndexAudit<unknown, unknown>, "window" | "polls" | "sweep">[];
  /** In the order of their last update. */
  readonly #accounts = new Set<string>();
  #last: AuditedBlock | undefined;
  /** A block has failed, and nothing after it can be verified. */
  #isBroken = false;

  constructor(rpc: Rpc, options: AuditOptions) {
    const { from = 0, verify } = options;
    const findings = new Findings(() => readAnnounced(rpc));
    const checked = { blocks: 0, notes: 0, nullifiers: 0, transactions: 0, accounts: 0 };
    this.#rpc = rpc;
    this.#options = options;
    this.#report = { genesis: rpc.endpoint.genesis, from, checked, findings: findings.list, skipped: [] };
    this.#findings = findings;
    this.#chain = new AuditedChain(rpc, verify);
    this.#downloads = new DownloadAudit(rpc, findings);
    this.#notes = new NoteAudit(rpc, findings);
    this.#lookups = new LookupAudit(rpc, findings, (sentence) => this.#skip(sentence));
    this.#indexes = [
      new IndexAudit(noteIndex(rpc, findings), findings),
      new IndexAudit(nullifierIndex(rpc), findings),
      new IndexAudit(transactionIndex(rpc, from), findings),
    ];
  }

  async run(announced: Announced): Promise<AuditReport> {
    try {
      await this.#checkAll(announced);
    } catch (error) {
      if (!(error instanceof TooManyFindings)) throw error;
      this.#skip(`The audit stopped at ${this.#findings.list.length} findings.`);
    }
    if (this.#isBroken)
      this.#skip(`Block ${this.#chain.next || this.#report.from} and those after it are not verified.`);
    return this.#report;
  }

  async #checkAll(announced: Announced): Promise<void> {
    const { from } = this.#report;
    const { to, verify, onProgress } = this.#options;
    if (from > 0)
      this.#isBroken = !(await this.#findings.check("blocks", `the proof of block ${from}`, () =>
        this.#chain.skipTo(from),
      ));
    if (!(await this.#downloads.findTransactions()))
      this.#skip("The gateway has no transactions download, so none is checked.");
    await this.#walkTo(to ?? announced.blockNum, announced);
    // Polls and accounts are served only near the tip, which has moved on during a long audit.
    for (let round = 0; round < MAX_CATCH_UPS && (await this.#catchUp()); round++);
    if (!this.#last) return;
    for (const index of this.#indexes) await index.polls();
    await this.#checkAccounts();
    await probeAccounts(this.#rpc, this.#findings, this.#last, this.#accounts);
    await probeNoteIds(this.#rpc, this.#findings);

    await this.#downloads.finish(from, this.#chain.frontier, verify);
    for (const [i, index] of this.#indexes.entries()) {
      onProgress?.("sweep", i, this.#indexes.length);
      await index.sweep(from, this.#last);
    }
    await this.#lookups.finish();
  }

  /** Whether there were new blocks to verify. */
  async #catchUp(): Promise<boolean> {
    if (this.#isBroken || this.#options.to !== undefined) return false;
    const announced = await readAnnounced(this.#rpc);
    const before = this.#chain.next;
    await this.#walkTo(announced.blockNum, announced);
    return this.#chain.next > before;
  }

  async #walkTo(to: number, announced: Announced): Promise<void> {
    const chain = this.#chain;
    const feed = new BlockFeed(this.#rpc);
    const { from } = this.#report;
    const inFlight: Promise<void>[] = [];
    try {
      while (!this.#isBroken && chain.next <= to) {
        const blocks: AuditedBlock[] = [];
        let bytes = 0;
        do {
          this.#isBroken = !(await this.#findings.check("blocks", `block ${chain.next}`, async () => {
            const { response, size } = await feed.read(chain.next);
            blocks.push(chain.accept(response));
            bytes += size;
          }));
          this.#options.onProgress?.("blocks", chain.next - from, to + 1 - from);
        } while (!this.#isBroken && chain.next <= to && !chain.isAtSeal && bytes < WINDOW_BYTES);
        if (blocks.length === 0) break;
        if (inFlight.length === WINDOWS_IN_FLIGHT) await inFlight.shift();
        const checking = this.#checkWindow(blocks);
        // It fails in its turn, or never if the audit has ended by then.
        checking.catch(() => {});
        inFlight.push(checking);
      }
      await Promise.all(inFlight);
    } finally {
      feed.close();
    }
    const wrong = this.#last?.blockNum === announced.blockNum ? wrongFields(announced, this.#last) : [];
    if (wrong.length > 0)
      this.#findings.add("downloads", `the checkpoint differs from its block in ${wrong.join(", ")}`);
  }

  /** Each part takes note of the blocks before it first waits, so it sees the windows in order. */
  async #checkWindow(blocks: AuditedBlock[]): Promise<void> {
    const { checked } = this.#report;
    this.#last = blocks.at(-1);
    for (const { notes, nullifiers, transactions, accounts } of blocks) {
      checked.blocks++;
      checked.notes += notes.length;
      checked.nullifiers += nullifiers.length;
      checked.transactions += transactions.length;
      for (const { id } of accounts) this.#remember(accountIdToHex(id));
    }
    this.#lookups.window(blocks);
    await Promise.all([this.#downloads, this.#notes, ...this.#indexes].map((part) => part.window(blocks)));
  }

  #remember(id: string): void {
    this.#accounts.delete(id);
    this.#accounts.add(id);
    if (this.#accounts.size <= MAX_ACCOUNTS) return;
    // Half at a time: finding the first of a set gets slower with each deletion before it.
    for (const old of [...this.#accounts].slice(0, MAX_ACCOUNTS / 2)) this.#accounts.delete(old);
    this.#skip(`There are over ${MAX_ACCOUNTS} accounts, so only those updated last are read.`);
  }

  async #checkAccounts(): Promise<void> {
    const { checked } = this.#report;
    const all = [...this.#accounts];
    for (const ids of chunks(all, ACCOUNTS_PER_ROUND)) {
      this.#options.onProgress?.("accounts", checked.accounts, all.length);
      let pruned = await this.#readAccounts(ids);
      for (let round = 0; pruned.length > 0 && round < MAX_CATCH_UPS && (await this.#catchUp()); round++) {
        pruned = await this.#readAccounts(pruned);
      }
      if (pruned.length > 0) {
        const left = all.length - checked.accounts;
        return this.#skip(
          `The gateway keeps no state of block ${this.#chain.next - 1}, so ${left} of the accounts are not read.`,
        );
      }
    }
  }

  /** Returns those that could not be read, because the last verified block has left the gateway's history. */
  async #readAccounts(ids: string[]): Promise<string[]> {
    const block = this.#last;
    const pruned: string[] = [];
    if (!block) return ids;
    await inParallel(ids, (id) =>
      this.#findings.check("accounts", `account ${id} at block ${block.blockNum}`, () =>
        checkAccount(this.#rpc, block, id).catch((error) => {
          if (!(error instanceof ClientError)) throw error;
          // The client's reader has a limit on entries, which is no fault of the gateway.
          if (error.code === "invalid-argument") this.#skip("Vaults and maps of over 250,000 entries are not read.");
          else if (error.code === "not-synced") pruned.push(id);
          else throw error;
        }),
      ),
    );
    this.#report.checked.accounts += ids.length - pruned.length;
    return pruned;
  }

  #skip(sentence: string): void {
    if (!this.#report.skipped.includes(sentence)) this.#report.skipped.push(sentence);
  }
}
