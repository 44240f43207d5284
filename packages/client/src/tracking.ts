// What a client follows. Tracking something again changes nothing, unless it comes with more: details, or a `from`.

import { argument, parseAddress, parseInteger, parseTag, parseWord, type WordInput } from "./input.ts";
import { decodeNote, readFullNote, withDetails } from "./reads/notes.ts";
import { copyState, type State, tagKey } from "./state.ts";
import type { ExpectedNote, PendingTransaction, TrackedTag } from "./types.ts";

export interface TrackOptions {
  /** Numbers, or text in decimal or hex. */
  tags?: readonly (number | string)[];
  /** IDs or addresses; each brings its tag. `commitment` is that of the last committed state that the caller holds. */
  accounts?: readonly (string | { id: string; commitment: WordInput })[];
  /** Notes to expect, each as an encoded `note.Note` or by its ID and tag. */
  notes?: readonly (Uint8Array | { id: WordInput; tag: number | string; nullifier?: WordInput })[];
  transactions?: readonly PendingTransaction[];
  /** The first block to search for these. By default it is the client's first: genesis, or its checkpoint. */
  from?: number;
}

export interface UntrackOptions {
  tags?: readonly (number | string)[];
  accounts?: readonly string[];
  /** Expected or found. */
  notes?: readonly WordInput[];
  transactions?: readonly WordInput[];
}

const optionalWord = (input: WordInput | undefined, name: string) =>
  input === undefined ? undefined : parseWord(input, name);

export function track(
  before: State,
  { tags = [], accounts = [], notes = [], transactions = [], from: given }: TrackOptions,
): State {
  const state = copyState(before);
  const from = given === undefined ? state.start : parseInteger(given, "from");
  const next = state.chain ? state.chain.blockNum + 1 : state.start;
  const addTag = (tag: TrackedTag) => {
    const old = state.tags.get(tagKey(tag));
    if (!old || (given !== undefined && from < (old.from ?? next))) state.tags.set(tagKey(tag), { ...tag, from });
  };

  for (const tag of tags) addTag({ tag: parseTag(tag, "a tag"), source: "user" });

  for (const account of accounts) {
    const { id, tag } = parseAddress(typeof account === "string" ? account : account?.id, "an account");
    const old = state.accounts.get(id);
    const ours = typeof account === "string" ? old?.ours : parseWord(account.commitment, "an account's commitment");
    if (!old || ours !== old.ours) state.accounts.set(id, { ...old, id, ours, from: old ? (old.from ?? next) : 0 });
    addTag({ tag, source: "account", id });
  }

  for (const input of notes) {
    const expected = readExpected(input);
    const { id, tag } = expected;
    const stored = state.notes.get(id);
    if (stored) {
      const note = withDetails(stored.note, expected);
      if (note !== stored.note) state.notes.set(id, { ...stored, note, from: note.blockNum });
    } else {
      const old = state.expected.get(id);
      if (!old?.details) state.expected.set(id, { ...expected, nullifier: expected.nullifier ?? old?.nullifier });
      addTag({ tag, source: "note", id });
    }
  }

  for (const transaction of transactions) {
    const id = parseWord(transaction.id, "a transaction's ID");
    if (state.transactions.has(id)) continue;
    state.transactions.set(id, {
      id,
      account: parseAddress(transaction.account, "a transaction's account").id,
      expiresAt: parseInteger(transaction.expiresAt, "expiresAt"),
      initial: optionalWord(transaction.initial, "initial"),
      final: optionalWord(transaction.final, "final"),
      status: "pending",
      // It cannot be in a later block than its last, and must not be called expired before that one is searched.
      from: Math.min(from, transaction.expiresAt),
    });
  }
  return state;
}

function readExpected(input: NonNullable<TrackOptions["notes"]>[number]): ExpectedNote {
  if (input instanceof Uint8Array) return argument(() => readFullNote(decodeNote(input), "note"));
  return {
    id: parseWord(input?.id, "a note's ID"),
    tag: parseTag(input.tag, "a note's tag"),
    nullifier: optionalWord(input.nullifier, "a note's nullifier"),
  };
}

/** Notes that a tag or an account has brought stay until they are named themselves. */
export function untrack(
  before: State,
  { tags = [], accounts = [], notes = [], transactions = [] }: UntrackOptions,
): State {
  const state = copyState(before);
  const ids = new Set([
    ...accounts.map((id) => parseAddress(id, "an account").id),
    ...notes.map((id) => parseWord(id, "a note's ID")),
  ]);
  for (const id of ids) for (const table of [state.accounts, state.notes, state.expected]) table.delete(id);
  for (const [key, { id = "" }] of state.tags) if (ids.has(id)) state.tags.delete(key);
  for (const tag of tags) state.tags.delete(tagKey({ tag: parseTag(tag, "a tag"), source: "user" }));
  for (const id of transactions) state.transactions.delete(parseWord(id, "a transaction's ID"));
  return state;
}
