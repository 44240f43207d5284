// What `Payments` stores: one JSON record for each thing, so that no record grows with the number of things.
//
//   payments/state/…      what a sync needs at hand. It is read once, and then kept in memory
//   payments/payment/ID   a payment, read when something happens to it
//   payments/file/ID      its note file, in base64
//   payments/pruned/ID    all that is left of a pruned payment, so that it is never reported again
//   payments/event/SEQ    an event

import type { StoredChain, TransportCursor } from "#client/internal";
import type { Invoice, Payment } from "../types.ts";
import { type Changes, Table } from "./table.ts";

/** The version of all the records. Raise it when an earlier release would misread them. */
export const FORMAT = 1;
export const STATE = "payments/state/";
export const META = `${STATE}meta`;

export const keyOf = (kind: "payment" | "file" | "pruned" | "event", id: string | number = "") =>
  `payments/${kind}/${id}`;

/** Every write replaces this record, and is conditional on it. */
export interface Meta {
  format: number;
  genesis: string;
  /** Differs after every write; and after every write to the tables below, which spares others reading them again. */
  revision?: string;
  tablesRevision?: string;
  /** Counts the writes of syncs, so that a sync notices another one that has moved the searches on. */
  turn: number;
  /** The last event, and the last one that has been pruned. */
  seq: number;
  prunedSeq: number;
  /** The verified tip. Its MMR has only the peaks. */
  chain?: StoredChain;
  /** With `startNow`: the time of the store's first write, and the block that its first sync has found for that time. */
  startTime?: number;
  start?: number;
  /** The first block that has not been searched. Each block from here on is searched for all payees and unspent notes. */
  next?: number;
  /** The searches of the blocks before `next`, for what was added later: one that has begun, and one that waits. */
  searches: Search[];
  lastSearchId: number;
  /** Some note may have been passed over without a trace: a sync went by tag, or undelivered notes were pruned. */
  hasGaps?: true;
}

/** Payees and unspent notes name their search, so that its progress is one number and rewrites none of them. */
export interface Search {
  id: number;
  next: number;
  hasBegun?: true;
}

export interface Payee {
  id: string;
  tags: number[];
  /** A note that was first created before this block is no payment. */
  from: number;
  /** `from` becomes the block of `startNow` once a sync has found it. Until then it is genesis or the checkpoint. */
  awaitsStart?: true;
  search?: number;
}

/** What a block proves of any of its notes. */
export interface Sighting extends Pick<Payment, "id" | "from" | "blockNum" | "time" | "transaction" | "isPublic"> {
  tag: number;
  detailsCommitment: string;
  /** An encoded `note.NoteInclusionProof`. */
  proof: Uint8Array;
}

export interface Undelivered extends Sighting {
  /** The time of the tip when it was found, which after an outage is long after its own. */
  seenAt: number;
}

/** A payment whose spend is being looked for. */
export interface Unspent {
  nullifier: string;
  id: string;
  search?: number;
  /** Its status is due to be worked out once the searches reach this block: it is new, or its timelock ends. */
  dueAt?: number;
}

/** Until it has a `seq`, which is that of its last event, nobody has been told of it and its status means nothing. */
export interface StoredPayment extends Payment {
  seq?: number;
}

export interface StoredInvoice extends Omit<Invoice, "address" | "qr" | "requestSend"> {
  /** The verified tip when it was created. No note up to that block can pay it. */
  afterBlock: number;
  network: string;
  noteType: Invoice["requestSend"]["noteType"];
  /** How many pending payments have its amount. */
  claims: number;
  seq: number;
}

/** For each tag with more than a page of notes in the transport: where the last full page ended. */
export interface StoredCursor {
  cursor: TransportCursor;
  /** No note before the cursor is of a later block than this. */
  blockNum: number;
  /** When the read that began at the transport's start first reached its end, by this machine's clock. */
  endedAt?: number;
}

export const tokenKey = (account: string, faucet: string) => `${account}/${faucet}`;
export const amountKey = (account: string, faucet: string, amount: bigint) => `${account}/${faucet}/${amount}`;

const listOf = (value: number | undefined) => (value === undefined ? [] : [value]);

export function emptyTables(changes: Changes) {
  return {
    payees: new Table<Payee, "tag" | "search">(`${STATE}payees/`, changes, {
      tag: ({ tags }) => tags,
      search: ({ search }) => listOf(search),
    }),
    /** By nullifier. */
    unspent: new Table<Unspent, "search" | "dueAt">(`${STATE}unspent/`, changes, {
      search: ({ search }) => listOf(search),
      dueAt: ({ dueAt }) => listOf(dueAt),
    }),
    undelivered: new Table<Undelivered, "tag">(`${STATE}undelivered/`, changes, { tag: ({ tag }) => [tag] }),
    /** By reference. */
    invoices: new Table<StoredInvoice, "unpaid" | "amount" | "expiry">(`${STATE}invoices/`, changes, {
      unpaid: ({ account, faucet, status }) =>
        status === "open" || status === "pending" ? [tokenKey(account, faucet)] : [],
      amount: ({ account, faucet, amount }) => [amountKey(account, faucet, amount)],
      expiry: ({ status, expiresAt }) => (status === "open" ? [expiresAt] : []),
    }),
    /** By tag. */
    cursors: new Table<StoredCursor>(`${STATE}cursors/`, changes, {}),
  };
}

export type State = ReturnType<typeof emptyTables> & { meta: Meta };

/** Has the blocks from `first` on searched for something that is new, and returns the ID of that search. */
export function joinSearch({ meta }: State, first: number): number {
  const last = meta.searches.at(-1);
  if (last && !last.hasBegun) last.next = Math.min(last.next, first);
  else meta.searches.push({ id: ++meta.lastSearchId, next: first });
  return meta.lastSearchId;
}

export const isSearchedFor = ({ meta }: State, { search }: Payee | Unspent): boolean =>
  !meta.searches.some(({ id }) => id === search);
