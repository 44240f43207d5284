// Compares the look-up routes with the verified blocks, and so the three indexes that only they read. Each ID takes a
// request of its own, so a sample of each kind is asked for, spread evenly over the blocks.

import { exchange, httpError, inParallel, lie, type Rpc, retrying } from "#client/internal";
import { wordToHex } from "#merkle/bytes";
import { accountIdToHex } from "#protocol/account";
import type { BlockNote } from "#protocol/block";
import { storageItems } from "#protocol/note";
import { readPayToId } from "#protocol/standards";
import type { Window } from "./audited-chain.ts";
import type { Findings } from "./findings.ts";

/** A sample has up to this many transactions, public notes or paid accounts, and at least half as many if there are. */
const SAMPLE = 32;
/** Of an account's payments, the newest are kept, and sought in this many pages. */
const PAYMENTS = { kept: 50, pages: 4 };

interface Placed {
  id: string;
  blockNum: number;
}

interface Spend {
  blockNum: number;
  by: string;
  transaction: string;
}

/** The fields of an answer that are compared. A gateway may send anything in their place. */
interface Answer extends Partial<Placed> {
  account?: string;
  consumed?: Partial<Spend>;
  payments?: (Partial<Placed> | null)[];
  next?: string;
  message?: string;
}

/** Keeps every nth item that it is offered, and doubles n whenever it is full. */
class Sample<Item> {
  items = new Map<string, Item>();
  #stride = 1;
  #offered = 0;

  offer(key: string, item: Item): void {
    if (this.items.has(key) || this.#offered++ % this.#stride !== 0) return;
    this.items.set(key, item);
    if (this.items.size <= SAMPLE) return;
    this.items = new Map([...this.items].filter((_, i) => i % 2 === 0));
    this.#stride *= 2;
  }
}

class Unfilled extends Error {}

function jsonOf(bytes: Uint8Array): Answer | null {
  try {
    return JSON.parse(new TextDecoder().decode(bytes));
  } catch {
    return null;
  }
}

function targetOf({ details, scriptRoot }: NonNullable<BlockNote["public"]>): string | undefined {
  return readPayToId(wordToHex(scriptRoot), storageItems(details))?.target;
}

export class LookupAudit {
  readonly #rpc: Rpc;
  readonly #findings: Findings;
  readonly #skip: (sentence: string) => void;
  readonly #transactions = new Sample<Placed & { account: string }>();
  /** By nullifier. */
  readonly #notes = new Sample<Placed & { spend?: Spend }>();
  /** By target, oldest first. */
  readonly #payments = new Sample<Placed[]>();
  #last = -1;

  constructor(rpc: Rpc, findings: Findings, skip: (sentence: string) => void) {
    this.#rpc = rpc;
    this.#findings = findings;
    this.#skip = skip;
  }

  window(blocks: Window): void {
    for (const { blockNum, notes, transactions, nullifiers } of blocks) {
      this.#last = blockNum;
      for (const note of notes) {
        if (!note.public) continue;
        const id = wordToHex(note.id);
        this.#notes.offer(wordToHex(note.public.nullifier), { id, blockNum });
        const target = targetOf(note.public);
        if (!target) continue;
        this.#payments.offer(target, []);
        const payments = this.#payments.items.get(target);
        if (payments && payments.push({ id, blockNum }) > PAYMENTS.kept) payments.shift();
      }
      const published = new Set(nullifiers.map(wordToHex));
      for (const transaction of transactions) {
        const [id, account] = [wordToHex(transaction.id), accountIdToHex(transaction.accountId)];
        this.#transactions.offer(id, { id, blockNum, account });
        for (const nullifier of transaction.inputs.map((input) => wordToHex(input.nullifier))) {
          const note = this.#notes.items.get(nullifier);
          if (note && published.has(nullifier)) note.spend ??= { blockNum, by: account, transaction: id };
        }
      }
    }
  }

  async finish(): Promise<void> {
    // These routes read the same records as the other calls, and would report each damage a second time.
    if (this.#findings.list.length > 0) return this.#skip("The look-up routes are checked only if all else is sound.");
    let hasRoutes = false;
    await this.#check("block 0", async () => {
      hasRoutes = (await this.#get("/v1/blocks/0")) !== undefined;
      if (!hasRoutes) this.#skip("The gateway has no look-up routes, so none is checked.");
    });
    if (!hasRoutes) return;
    await inParallel([...this.#transactions.items.values()], (transaction) =>
      this.#check(`transaction ${transaction.id}`, () => this.#transaction(transaction)),
    );
    await inParallel([...this.#notes.items.values()], (note) => this.#check(`note ${note.id}`, () => this.#note(note)));
    await inParallel([...this.#payments.items], ([target, payments]) =>
      this.#check(`the payments to ${target}`, () => this.#paymentsTo(target, payments)),
    );
  }

  async #transaction({ id, blockNum, account }: Placed & { account: string }): Promise<void> {
    const served = await this.#get(`/v1/transactions/${id}`);
    if (!served) throw lie(`it is not found, but block ${blockNum} has it`);
    // An ID can recur, and the route then gives its first block.
    const isRight = served.blockNum === blockNum ? served.account === account : Number(served.blockNum) < blockNum;
    if (!isRight) throw lie(`it is that of account ${account} in block ${blockNum}`);
  }

  async #note({ id, blockNum, spend }: Placed & { spend?: Spend }): Promise<void> {
    const served = await this.#get(`/v1/notes/${id}`);
    if (!served) throw lie(`it is not found, but block ${blockNum} has it`);
    const { blockNum: at = -1, by, transaction } = served.consumed ?? {};
    if (!spend && at >= blockNum && at <= this.#last) throw lie(`block ${at} does not consume it`);
    if (spend && !(at === spend.blockNum && by === spend.by && transaction === spend.transaction)) {
      throw lie(`transaction ${spend.transaction} of account ${spend.by} consumes it in block ${spend.blockNum}`);
    }
  }

  async #paymentsTo(target: string, expected: Placed[]): Promise<void> {
    const served: Partial<Placed>[] = [];
    // The pages have listed all payments of the blocks after this one.
    let reached = Number.POSITIVE_INFINITY;
    for (let page = 0, query = ""; page < PAYMENTS.pages && reached >= expected[0].blockNum; page++) {
      const { payments, next } = (await this.#get(`/v1/accounts/${target}/payments${query}`)) ?? {};
      if (!Array.isArray(payments)) throw lie("it has no list of payments");
      served.push(...payments.map((payment) => payment ?? {}));
      reached = typeof next === "string" ? (served.at(-1)?.blockNum ?? reached) : -1;
      query = `?${new URLSearchParams({ cursor: String(next) })}`;
    }
    const isIn = (list: Partial<Placed>[], { id, blockNum }: Partial<Placed>) =>
      list.some((other) => other.id === id && other.blockNum === blockNum);
    for (const payment of served) {
      const { blockNum = -1 } = payment;
      if (blockNum > expected[0].blockNum && blockNum <= this.#last && !isIn(expected, payment))
        throw lie(`it lists a payment that block ${blockNum} does not have`);
    }
    for (const { id, blockNum } of expected.filter((payment) => payment.blockNum > reached && !isIn(served, payment))) {
      // A note that recurs is listed only in its first block.
      const first = await this.#get(`/v1/notes/${id}`);
      if (!(Number(first?.blockNum) < blockNum)) throw lie(`it lacks note ${id} of block ${blockNum}`);
    }
  }

  #check(subject: string, run: () => Promise<void>): Promise<boolean> {
    return this.#findings.check("indexes", `the look-up of ${subject}`, () =>
      run().catch((error) => {
        if (!(error instanceof Unfilled)) throw error;
        this.#skip("The gateway is still filling its indexes, so the look-ups that need early blocks are not checked.");
      }),
    );
  }

  /** Undefined for a 404. */
  #get(path: string): Promise<Answer | undefined> {
    const { endpoint, signal } = this.#rpc;
    return retrying(async () => {
      const reply = await exchange(endpoint, path, {}, signal);
      if (reply.status === 404) return undefined;
      const answer = jsonOf(reply.body);
      if (reply.status === 503 && String(answer?.message).includes("still being filled")) throw new Unfilled();
      if (reply.status !== 200) throw httpError(endpoint.url + path, reply);
      if (!answer) throw lie("it is not JSON");
      return answer;
    }, signal);
  }
}
