// The values that the client hands out. IDs and Words are `0x` and lower-case hex; amounts and nonces are bigint.

/** Enough to start a client that reads nothing older. A gateway's `/v1/checkpoint` has this shape. */
export interface Checkpoint {
  genesis: string;
  blockNum: number;
  commitment: string;
}

export interface Asset {
  /** The asset's ID, as a Word. */
  id: string;
  faucet: string;
  value: string;
  /** Only for a fungible asset. */
  amount?: bigint;
}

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
  /** The block that spent it, on the server's word: no call proves a nullifier. */
  consumedIn?: number;
}

export interface NoteDetails {
  assets: Asset[];
  scriptRoot: string;
  /** An encoded `note.Note`. */
  encoded: Uint8Array;
}

/** A note that has been announced to the client, and not yet seen on chain. */
export type ExpectedNote = Pick<Note, "id" | "tag" | "details" | "nullifier">;

/** A map's `value` is its root. */
export interface StorageSlot {
  value: string;
  entries?: Record<string, string>;
}

/** An account as it is proven to be at some block. */
export interface Account {
  id: string;
  commitment: string;
  /** Only for a public account. */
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
}

/** What has changed since this client's last summary, or since it first read its store. */
export interface SyncSummary {
  blockNum: number;
  /** `committed` are those that were expected, `received` the others. */
  notes: { received: Note[]; committed: Note[]; consumed: Note[] };
  accounts: { updated: Account[]; locked: Account[] };
  transactions: { committed: Transaction[]; discarded: Transaction[] };
}

/** Everything that the client holds. */
export interface Snapshot {
  /** The last verified block. Absent before the first sync. */
  checkpoint?: Checkpoint;
  tags: TrackedTag[];
  /** In the order of the chain. */
  notes: Note[];
  expectedNotes: ExpectedNote[];
  accounts: TrackedAccount[];
  transactions: Transaction[];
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
