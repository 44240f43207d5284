// What a client remembers, and how that lies in a store: one JSON record for each entry of each table.
// Entries are replaced, never changed, so two states share all but their differences, and those are the update.

import { fromHex, toHex } from "#merkle/bytes";
import { ClientError } from "./errors.ts";
import { type Store, storeFailure } from "./stores/store.ts";
import type { ExpectedNote, Note, TrackedAccount, TrackedTag, Transaction } from "./types.ts";

/** The version of all the records. Raise it when an earlier release would misread them. */
const FORMAT = 1;
const META = "meta";

/** What a search follows. `from` is the first block still to search, and is absent once all up to the tip have been. */
export interface Searched {
  from?: number;
}

export interface StoredChain {
  blockNum: number;
  commitment: string;
  header: Uint8Array;
  config: Uint8Array;
  /** A PartialMmr of the blocks before the header. It tracks those that hold unspent notes. */
  mmr: Uint8Array;
  /** The commitment of the last checkpoint that was found to be on this chain. */
  pin: string;
}

/** Its search is the one for its nullifier. */
export interface StoredNote extends Searched {
  note: Note;
  /** Its index in the block, and its encoded NoteInclusionProof. A note spent in its own block has neither. */
  index?: number;
  proof?: Uint8Array;
  wasExpected?: true;
}

/** With `from`, `onChain` is only known to have held at the block before that. */
export type StoredAccount = Omit<TrackedAccount, "locked"> & Searched;

export interface State {
  /** The first block that a search covers unless it is told otherwise. */
  start: number;
  chain?: StoredChain;
  /** By `tagKey`. */
  tags: Map<string, TrackedTag & Searched>;
  notes: Map<string, StoredNote>;
  expected: Map<string, ExpectedNote>;
  accounts: Map<string, StoredAccount>;
  transactions: Map<string, Transaction & Searched>;
  /** The encoded headers of tracked blocks, by number. A scan sees none. */
  headers: Map<string, Uint8Array>;
}

/** A state, and the text of the `meta` record that it was stored with, which every write changes. */
export interface Stored {
  state: State;
  meta: string | undefined;
}

const TABLES = ["tags", "notes", "expected", "accounts", "transactions", "headers"] as const;

export const tagKey = ({ tag, source, id }: TrackedTag): string => [source, id ?? "", tag].join("/");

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
    if (head.format !== FORMAT) throw new Error("it holds records that no client wrote");
    if (head.genesis !== genesis) {
      throw new ClientError(
        "wrong-chain",
        `the store belongs to the chain with genesis ${head.genesis}, not ${genesis}`,
      );
    }
    const state = copyState({ start: head.start });
    for (const [key, text] of records) {
      const table = TABLES.find((name) => key.startsWith(`${name}/`));
      if (table) state[table].set(key.slice(table.length + 1), parse(text));
      else if (key === "chain") state.chain = parse(text);
    }
    return { state, meta };
  } catch (error) {
    return storeFailure(error);
  }
}

/** Writes the difference in one step. Returns nothing if another client has written since `before` was read. */
export async function save(store: Store, genesis: string, before: Stored, state: State): Promise<Stored | undefined> {
  const changes = new Map<string, string | undefined>();
  if (state.chain !== before.state.chain) changes.set("chain", stringify(state.chain));
  for (const table of TABLES) {
    const [old, now] = [before.state[table], state[table]];
    for (const key of old.keys()) if (!now.has(key)) changes.set(`${table}/${key}`, undefined);
    for (const [key, value] of now) if (value !== old.get(key)) changes.set(`${table}/${key}`, stringify(value));
  }
  if (changes.size === 0) return before;

  const revision = toHex(crypto.getRandomValues(new Uint8Array(12)));
  const meta = JSON.stringify({ format: FORMAT, genesis, start: state.start, revision });
  const written = await store.write(changes.set(META, meta), { key: META, value: before.meta }).catch(storeFailure);
  return written ? { state, meta } : undefined;
}

function stringify(record: unknown): string {
  return JSON.stringify(record, (_, value) => {
    if (typeof value === "bigint") return { $bigint: String(value) };
    return value instanceof Uint8Array ? { $bytes: toHex(value) } : value;
  });
}

function parse(text: string) {
  return JSON.parse(text, (_, value) => {
    if (value?.$bigint !== undefined) return BigInt(value.$bigint);
    return value?.$bytes === undefined ? value : fromHex(value.$bytes);
  });
}
