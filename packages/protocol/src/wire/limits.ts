/** What a Miden 0.18 node answers to GetLimits (`limiter.rs` in the crate miden-node-utils). */
export const RPC_LIMITS = {
  SyncNullifiers: { nullifier_prefix: 1000 },
  SyncTransactions: { account_id: 1000 },
  SyncNotes: { note_tag: 1000 },
  GetNotesById: { note_id: 100 },
  GetAccount: { storage_map_key: 64, storage_maps: 255, vault_asset: 64 },
} as const;

/** The note transport's limits (miden-note-transport 0.18.2). `noteBytes` counts a note's header and details. */
export const TRANSPORT_LIMITS = { tags: 128, pageNotes: 500, pageBytes: 3 * 1024 * 1024, noteBytes: 512_000 } as const;

/** The largest message that a node accepts, which is gRPC's default, and the size that its pages aim for. */
export const MAX_MESSAGE_BYTES = 4 * 1024 * 1024;

/** How far past the tip a node lets a subscription start: `MAX_FUTURE_GAP_IN_SUBSCRIPTIONS` in miden-node-rpc. */
export const MAX_START_GAP = 100;

// The protocol's maxima, as the crate miden-protocol sets them: in `constants.rs`, or on the type that each limits.

export const MAX_VALIDATORS = 5;
export const MAX_KERNEL_PROCEDURES = 255;

export const NOTE_TREE_DEPTH = 16;
export const MAX_BATCHES_PER_BLOCK = 64;
export const MAX_NOTES_PER_BATCH = 1024;
/** Holds for the notes that a block creates, and again for those that it consumes. */
export const MAX_NOTES_PER_BLOCK = 65_536;
export const MAX_ACCOUNTS_PER_BLOCK = 65_536;
/** Holds for a transaction's inputs, and again for its outputs. */
export const MAX_NOTES_PER_TRANSACTION = 1024;

/** Miden's `NOTE_MAX_SIZE` is for a whole note. It is applied to the script, the only part with no limit of its own. */
export const MAX_SCRIPT_BYTES = 256 * 1024;
export const MAX_ASSETS_PER_NOTE = 16;
export const MAX_NOTE_STORAGE_ITEMS = 1024;
export const MAX_ATTACHMENTS = 4;
export const MAX_ATTACHMENT_SCHEME = 65_534;
export const MAX_WORDS_PER_ATTACHMENT = 256;
export const MAX_ATTACHMENT_WORDS_PER_NOTE = 512;

export const MAX_STORAGE_SLOTS = 255;
export const MAX_SLOT_NAME_LENGTH = 255;
export const MIN_ACCOUNT_PROCEDURES = 2;
export const MAX_ACCOUNT_PROCEDURES = 256;
export const MAX_FUNGIBLE_AMOUNT = 0x7fff_ffff_8000_0000n;

/** The largest message that the commands take from a node or a chain file: sixteen times what a node takes. */
export const MAX_BLOCK_MESSAGE_BYTES = 64 * 2 ** 20;
