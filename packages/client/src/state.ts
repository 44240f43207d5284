// What a client remembers, and how that lies in a store: a JSON record for each entry of each table (see records.ts).
// Entries are replaced, never changed, so two states share all but their differences, and those are the update.

import { toHex } from "#merkle/bytes";
import { TILE_WIDTH } from "#merkle/mmr";
import type { NoteMetadata } from "#protocol/note";
import { ClientError } from "./errors.ts";
import { parseAddress } from "./input.ts";
import { chainIn, chainRecords, type Records, recordsOf, valueIn } from "./records.ts";
import { type Store, storeFailure } from "./stores/store.ts";
import type { TransportCursor } from "./transport/fetch.ts";
import type { Account, ExpectedNote, Note, PendingNoteFile, TrackedAccount, TrackedTag, Transaction } from "./types.ts";

/** The version of all the records. Raise it when an earlier release would misread them. */
const FORMAT = 3;
const META = "meta";
/** The records of a draft have this before their keys. A reader of format 3 that knows no drafts passes over them. */
const DRAFT = "draft/";

/**
 * How far the chain has been searched for an entry. Each field is absent once it would be the block after the tip, so
 * that a sync need not rewrite the entries to which nothing happens.
 */
export interface Searched {
  /** The first block that has been neither scanned nor asked about. */
  from?: number;
  /** The first block that has not been scanned. From here to `from`, the server may have left something out. */
  scanFrom?: number;
}

/** A tag's or a note file's search for notes. */
export interface NoteSearch extends Searched {
  /**
   * The block at which the search for one expected note began. An earlier release did not store it, and may have begun
   * at a file's false hint.
   */
  since?: number;
}

/** The two Words that a note's ID hashes beside its details. */
export type MetadataWords = Pick<NoteMetadata, "metadataWord" | "attachmentsCommitment">;

/** These Words are stored only for a note with attachments. Those of any other follow from its sender, type and tag. */
export type WithWords = { words?: MetadataWords };

export interface StoredChain {
  blockNum: number;
  commitment: string;
  header: Uint8Array;
  config: Uint8Array;
  /** A PartialMmr of the blocks before the header. It tracks those that hold unspent notes. */
  mmr: Uint8Array;
  /** The commitment of the last checkpoint that was found to be on this chain. */
  pin: string;
  /** The first block whose transactions a scan had to leave out, because the gateway did not serve them. */
  transactionsFrom?: number;
}

/** Its search is the one for its nullifier. */
export interface StoredNote extends Searched, WithWords {
  note: Note;
  /** Its index in the block, and its encoded NoteInclusionProof. An erased note has neither. */
  index?: number;
  proof?: Uint8Array;
  wasExpected?: true;
  /** `track` has added its details, and no sync has reported them. That sync may be another client's. */
  isUnreported?: true;
  /** The same note can be created twice, and one spend ends both. This is an earlier block that is said to create it. */
  firstCreatedIn?: number;
  /** A scan has asked the server for this public note, and so for the block that first created it. */
  isLookedUp?: true;
  /** The server has been asked for its nullifier in all the blocks before its own too. */
  isAskedFromGenesis?: true;
  /** A release that wrote format 1 took its `consumedIn` on the server's word. */
  isSpendUnproven?: true;
  /** The note transport has delivered it, and it pays no tracked account, so its details were dropped. */
  isForOthers?: true;
  /** Where a search of the transport for it was cut short. A search that ends forgets this, since it could be false. */
  cursor?: TransportCursor;
}

export interface StoredAccount extends Omit<TrackedAccount, "locked"> {
  /** The commitment that `ours` is worked out from. */
  given?: string;
  /** If present, `onChain` is only known to have held at the block before this one. */
  from?: number;
  /** `onChain` comes from the account's transactions and not from its witness, so it has no details. */
  isFromScan?: true;
}

/** An account as it was proven at one block. It has no `onChain` if it was proven absent. */
export interface AccountReading {
  onChain?: Account;
  blockNum: number;
  /** That block's commitment, unless the block is known to be on the client's chain. */
  block?: string;
}

/** `status` and `reason` follow from the other fields: see outcomes.ts. */
export interface StoredTransaction extends Transaction, Searched {
  /** What it did, as its block proves: the account's commitment before and after, and its notes that were erased. */
  effect?: { initial: string; final: string; erased: (Note & WithWords)[] };
  /** A block holds another transaction that changes the account from the same `initial` state. */
  hasRival?: true;
}

/** A note file whose note has not been found, or not completed: see payments/file-search.ts. */
export interface StoredFile extends PendingNoteFile, NoteSearch {
  /** A partial file's details, as an encoded `note.Note` with no other field. */
  details?: Uint8Array;
  /** The notes that have turned out to have a partial file's details. */
  ids?: string[];
}

export interface State {
  /** The first block that a search covers unless it is told otherwise. */
  start: number;
  /** Only in a draft whose `start` is not known yet: see sync/start.ts. */
  startTime?: number;
  /**
   * What the next sync goes on from, in place of this state. No caller sees it, so a sync that is stopped changes nothing
   * that the client shows, and the one that ends reports all that both have found. See sync/draft.ts.
   */
  draft?: State;
  chain?: StoredChain;
  /** By `tagKey`. */
  tags: Map<string, TrackedTag & NoteSearch>;
  notes: Map<string, StoredNote>;
  expected: Map<string, ExpectedNote>;
  files: Map<string, StoredFile>;
  accounts: Map<string, StoredAccount>;
  /** What a long sync had read of accounts before it ended. Only the next sync looks at these: see `keepReadings`. */
  readings: Map<string, AccountReading>;
  transactions: Map<string, StoredTransaction>;
  /** The encoded headers of tracked blocks, by number. A scan sees none. */
  headers: Map<string, Uint8Array>;
}

/** A state, and the text of the `meta` record that it was stored with, which every write changes. */
export interface Stored {
  state: State;
  meta: string | undefined;
  /** The records are still of an earlier format, so the next write replaces them all. */
  isOutdated?: boolean;
}

const TABLES = ["tags", "notes", "expected", "files", "accounts", "readings", "transactions", "headers"] as const;

export const tagKey = ({ tag, source, id }: TrackedTag): string => [source, id ?? "", tag].join("/");

export const nextBlock = ({ chain, start }: State): number => (chain ? chain.blockNum + 1 : start);

export const inChainOrder = (a: StoredNote, b: StoredNote): number =>
  a.note.blockNum - b.note.blockNum || (a.index ?? -1) - (b.index ?? -1) || (a.note.id < b.note.id ? -1 : 1);

/** Whether the client can see this note's spend, and has no proof of one. */
export const awaitsSpend = ({ note, isSpendUnproven }: StoredNote): boolean =>
  note.nullifier !== undefined && (note.consumedIn === undefined || isSpendUnproven === true);

/** The private notes whose details the client lacks and wants. An erased note cannot be posted. */
export function undeliveredNotes({ notes, tags }: State): StoredNote[] {
  const hidden = [...notes.values()].filter(
    ({ note, proof, isForOthers }) => proof && !note.isPublic && !note.details && !isForOthers,
  );
  if (hidden.length === 0) return hidden;
  const followed = new Set([...tags.values()].flatMap(({ tag, source }) => (source === "note" ? [] : tag)));
  return hidden.filter(({ note, wasExpected }) => wasExpected || followed.has(note.tag)).sort(inChainOrder);
}

/** The entry of a note that block `consumedIn` is proven to spend. */
export function withSpend({ note, index, proof, words, wasExpected }: StoredNote, consumedIn: number): StoredNote {
  return { note: { ...note, consumedIn }, index, proof, words, wasExpected };
}

/** The entry of a note whose nullifier is new to the client, so that no block has been searched for it. */
export function withNewNullifier({ index, proof, words, wasExpected }: StoredNote, note: Note): StoredNote {
  const { consumedIn, ...unspent } = note;
  const { blockNum } = note;
  return { note: proof ? unspent : note, index, proof, words, wasExpected, from: blockNum, scanFrom: blockNum };
}

/** A search that goes back starts at a whole tile, so as not to give away a note's block. */
export const tileStart = (blockNum: number): number => blockNum - (blockNum % TILE_WIDTH);

/** How far an entry has been searched, once the blocks from `first` on are due as well. */
export function dueFrom(state: State, first: number, old: Searched | undefined): Searched {
  const next = old ? nextBlock(state) : first;
  return { from: Math.min(first, old?.from ?? next), scanFrom: Math.min(first, old?.scanFrom ?? next) };
}

export function copyState(state: Partial<State> & { start: number }): State {
  return {
    ...state,
    ...Object.fromEntries(TABLES.map((name) => [name, new Map<string, unknown>(state[name])])),
  } as State;
}

/** Reads all of the store only if it has changed since `known`. */
export async function load(store: Store, genesis: string, start: number, known?: Stored): Promise<Stored> {
  try {
    if (known && (await store.get(META)) === known.meta) return known;
    const records = await store.getAll();
    const meta = records.get(META);
    if (meta === undefined && records.size === 0) return { state: copyState({ start }), meta };

    const head = JSON.parse(meta ?? "{}");
    if (head.format > FORMAT) {
      throw new ClientError("upgrade-needed", `the store has format ${head.format}, and this release reads ${FORMAT}`);
    }
    if (![1, 2, FORMAT].includes(head.format)) throw new Error("it holds records that no client wrote");
    if (head.genesis !== genesis) {
      throw new ClientError(
        "wrong-chain",
        `the store belongs to the chain with genesis ${head.genesis}, not ${genesis}`,
      );
    }
    const state = stateIn(records, { start: head.start });
    if (head.format === 1) upgradeFormat1(state);
    const drafted = [...records].filter(([key]) => key.startsWith(DRAFT));
    if (head.draft)
      state.draft = stateIn(new Map(drafted.map(([key, text]) => [key.slice(DRAFT.length), text])), head.draft);
    return { state, meta, isOutdated: head.format < FORMAT };
  } catch (error) {
    return storeFailure(error);
  }
}

function stateIn(records: Map<string, string>, head: Pick<State, "start" | "startTime">): State {
  const state = copyState(head);
  for (const key of records.keys()) {
    const table = TABLES.find((name) => key.startsWith(`${name}/`));
    if (table) state[table].set(key.slice(table.length + 1), valueIn(records, key));
    else if (key === "chain") state.chain = chainIn(records);
  }
  return state;
}

/** Writes the difference in one step. Returns nothing if another client has written since `before` was read. */
export async function save(store: Store, genesis: string, before: Stored, state: State): Promise<Stored | undefined> {
  const { isOutdated } = before;
  const changes = new Map<string, string | undefined>();
  const compare = (prefix: string, was = copyState({ start: 0 }), is = copyState({ start: 0 })) => {
    const replace = (old: Records, now: Records) => {
      const texts = new Map(old);
      for (const [key] of old) changes.set(prefix + key, undefined);
      for (const [key, text] of now) {
        if (text === texts.get(key) && !isOutdated) changes.delete(prefix + key);
        else changes.set(prefix + key, text);
      }
    };
    if (isOutdated || is.chain !== was.chain) replace(chainRecords(was.chain), chainRecords(is.chain));
    for (const table of TABLES) {
      const [old, now] = [was[table], is[table]];
      const update = (key: string) =>
        replace(recordsOf(`${table}/${key}`, old.get(key)), recordsOf(`${table}/${key}`, now.get(key)));
      for (const key of old.keys()) if (!now.has(key)) update(key);
      for (const [key, value] of now) if (isOutdated || value !== old.get(key)) update(key);
    }
  };
  compare("", before.state, state);
  compare(DRAFT, before.state.draft, state.draft);
  if (changes.size === 0 && !state.draft === !before.state.draft) return before;

  const revision = toHex(crypto.getRandomValues(new Uint8Array(12)));
  const draft = state.draft && { start: state.draft.start, startTime: state.draft.startTime };
  const meta = JSON.stringify({ format: FORMAT, genesis, start: state.start, revision, draft });
  const written = await store.write(changes.set(META, meta), { key: META, value: before.meta }).catch(storeFailure);
  return written ? { state, meta } : undefined;
}

/**
 * Adds readings to the store, and to `stored`, the state that was read from it. They are true whatever else the store
 * holds, and no caller sees them. So the write has no condition, and does not make another client redo its update.
 */
export async function keepReadings(store: Store, stored: State, readings: State["readings"]): Promise<void> {
  const records = [...readings].flatMap(([id, reading]) => recordsOf(`readings/${id}`, reading));
  // No record has this key.
  await store.write(new Map(records), { key: "readings", value: undefined }).catch(storeFailure);
  for (const [id, reading] of readings) stored.readings.set(id, reading);
}

/**
 * Format 1 did not record what had been scanned, and some of its conclusions could be wrong. So its entries stay as
 * they are, and are marked to be searched for again.
 */
function upgradeFormat1(state: State): void {
  const { start, tags } = state;
  const addTag = (tag: TrackedTag, from: number) => tags.has(tagKey(tag)) || tags.set(tagKey(tag), { ...tag, from });
  for (const account of state.accounts.values()) {
    account.given = account.ours;
    addTag({ ...parseAddress(account.id, "ID"), source: "account" }, start);
  }
  for (const stored of state.notes.values()) {
    const { id, tag, blockNum, consumedIn } = stored.note;
    if (!stored.proof) addTag({ tag, source: "note", id }, blockNum);
    else if (consumedIn === undefined) stored.scanFrom = blockNum;
    else Object.assign(stored, { isSpendUnproven: true, from: blockNum, scanFrom: Math.min(blockNum, consumedIn) });
  }
  for (const entry of state.transactions.values()) {
    const { status, reason, expiresAt, blockNum } = entry;
    const first = Math.min(start, expiresAt);
    if (status !== "pending") entry.from = blockNum ?? (reason === "expired" ? expiresAt + 1 : first);
    if (reason === "superseded") entry.hasRival = true;
    entry.scanFrom = blockNum ?? Math.min(first, entry.from ?? first);
  }
  for (const tag of tags.values()) tag.scanFrom = Math.min(start, tag.from ?? start);
}
