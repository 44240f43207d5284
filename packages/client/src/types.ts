// The values that the client hands out. IDs and Words are `0x` and lower-case hex; amounts and nonces are bigint.

import type { Asset } from "#protocol/account";
import type { ClientError } from "./errors.ts";

/** Enough to start a client that reads nothing older. A gateway's `/v1/checkpoint` has this shape. */
export interface Checkpoint {
  genesis: string;
  blockNum: number;
  commitment: string;
}

export type { Asset };

/** `proven`: it follows from signed headers. `reported`: it holds unless the server has left something out. */
export type Basis = "proven" | "reported";

/**
 * What may have happened by the client's block without the client knowing: a note with a tracked tag, the spend of a
 * note whose nullifier it has, the commit of a tracked transaction, or a change to a tracked account.
 */
export type Unproven = "notes" | "spends" | "transactions" | "accounts";

/** A note that is proven to have been created in block `blockNum`. */
export interface Note {
  id: string;
  blockNum: number;
  tag: number;
  sender: string;
  isPublic: boolean;
  /** What the ID was recomputed from: the tag, sender and type, or `details` as well. */
  verified: "metadata" | "details";
  details?: NoteDetails;
  /** Known with the details, or as given to `track`. Without it the client cannot see the note being spent. */
  nullifier?: string;
  /** The block that spent it. */
  consumedIn?: number;
  /** Without `consumedIn`: the blocks, both ends included, that were searched for its nullifier and do not spend it. */
  unspentIn?: { from: number; to: number };
  /** What `consumedIn` or `unspentIn` rests on. Absent if neither is known. */
  spendBasis?: Basis;
}

export interface NoteDetails {
  assets: Asset[];
  scriptRoot: string;
  /** An encoded `note.Note`. */
  encoded: Uint8Array;
}

/** A note that has been announced to the client, and not yet seen on chain. */
export type ExpectedNote = Pick<Note, "id" | "tag" | "details" | "nullifier">;

/** An `id` or `partial` note file whose note has not been seen on chain. */
export interface PendingNoteFile {
  /** The note's ID or, for a partial file, the commitment to its details. `untrack` takes it as a note's ID. */
  key: string;
  /** Only a partial file has one. */
  tag?: number;
}

/** A map's `value` is its root. */
export interface StorageSlot {
  value: string;
  entries?: Record<string, string>;
}

/** An account as it is proven to be at some block. */
export interface Account {
  id: string;
  commitment: string;
  /** Only for a public account, and from a scan only if it may reveal `accounts`. */
  details?: AccountDetails;
}

export interface AccountDetails {
  nonce: bigint;
  codeCommitment: string;
  vaultRoot: string;
  assets: Asset[];
  /** By name. */
  slots: Record<string, StorageSlot>;
}

export interface TrackedAccount {
  id: string;
  /** Absent until a sync has found the account on chain. */
  onChain?: Account;
  /** The earlier block at which `onChain` was proven, if only the live feed says that it has not changed since. */
  provenAt?: number;
  /** The commitment given to `track`, moved on by each tracked transaction that commits. */
  ours?: string;
  /** The chain has another commitment than `ours`, so the state that we hold cannot transact. */
  locked: boolean;
}

export interface TrackedTag {
  tag: number;
  source: "user" | "account" | "note";
  /** The account or the expected note. */
  id?: string;
}

export interface PendingTransaction {
  id: string;
  account: string;
  /** The last block that can include it. */
  expiresAt: number;
  /** The account's commitment before and after. They let the client see sooner that it can no longer commit. */
  initial?: string;
  final?: string;
}

export interface Transaction extends PendingTransaction {
  status: "pending" | "committed" | "discarded";
  /** The block that is proven to hold it. */
  blockNum?: number;
  /** `superseded`: another transaction used its initial state. `orphaned`: it builds on a discarded one. */
  reason?: "expired" | "superseded" | "orphaned";
  /** What `status` rests on. Absent while it is pending and there are blocks that have not been searched for it. */
  basis?: Basis;
}

/** What has changed since its reader's last summary, or since the client first read its store. */
export interface SyncSummary {
  blockNum: number;
  /**
   * `committed` are the new notes that were given to `track`, and `received` the others. A note that was reported
   * without its details is reported again once they are known.
   */
  notes: { received: Note[]; committed: Note[]; consumed: Note[] };
  accounts: { updated: Account[]; locked: Account[] };
  transactions: { committed: Transaction[]; discarded: Transaction[] };
  unproven: Unproven[];
  /** All the private notes whose details are still missing, and not only the new ones. */
  undelivered: Note[];
  /** Why the note transport could not be read, the last time that this reader asked it. */
  transportError?: ClientError;
  /** If the client has a list of servers: the URL of the one that this sync used. */
  server?: string;
  /** Why each server that it tried before that one failed. */
  serverErrors?: ClientError[];
}

/** Everything that the client holds. */
export interface Snapshot {
  /** The last verified block. Absent before the first sync. */
  checkpoint?: Checkpoint;
  tags: TrackedTag[];
  /** In the order of the chain. */
  notes: Note[];
  expectedNotes: ExpectedNote[];
  /** Absent if there are none. */
  noteFiles?: PendingNoteFile[];
  accounts: TrackedAccount[];
  transactions: Transaction[];
  unproven: Unproven[];
}

/** Counts accounts in the phase `accounts`, and blocks in the phase `notes`. */
export interface SyncProgress {
  phase: "accounts" | "notes";
  done: number;
  total: number;
}

/** What the transaction kernel needs to know of the chain, as encoded protobuf messages. */
export interface TransactionInputs {
  blockNum: number;
  /** The reference block's `blockchain.BlockHeader`. */
  header: Uint8Array;
  /** The `protocol_config.ProtocolConfig` that the header commits to. */
  protocolConfig: Uint8Array;
  /** The commitment to that config's transaction kernel. Compare it with that of the kernel that will run. */
  kernelCommitment: string;
  /** A `note.Note` and a `note.NoteInclusionProof` each, in the order asked for. */
  notes: { id: string; note: Uint8Array; proof: Uint8Array }[];
  /** A `blockchain.PartialBlockchain` over the notes' blocks. */
  partialBlockchain: Uint8Array;
}
