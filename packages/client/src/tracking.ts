// What a client follows. Tracking something again changes nothing, unless it comes with more: details, a later expiry,
// or an earlier `from`.

import { parseAddress, parseInteger, parseTag, parseWord, tagsOf, type WordInput } from "./input.ts";
import { drawConclusions } from "./outcomes.ts";
import { type NoteToFind, readNoteBytes } from "./payments/file-search.ts";
import { withMoreKnown } from "./reads/notes.ts";
import { copyState, nextBlock, type Searched, type State, tagKey } from "./state.ts";
import type { PendingTransaction, TrackedTag } from "./types.ts";

export interface TrackOptions {
  /** Numbers, or text in decimal or hex. */
  tags?: readonly (number | string)[];
  /** IDs or addresses; each brings its tags. `commitment` is that of the last committed state that the caller holds. */
  accounts?: readonly (string | { id: string; commitment: WordInput })[];
  /** Notes to expect, each as a `.mno` note file, as an encoded `note.Note`, or by its ID and tag. */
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
  const next = nextBlock(state);
  /** How far an entry has been searched, once the blocks from `first` on are due as well. */
  const dueFrom = (first: number, old: Searched | undefined): Searched => ({
    from: old ? Math.min(first, old.from ?? next) : first,
    scanFrom: old ? Math.min(first, old.scanFrom ?? next) : first,
  });
  const addTag = (tag: TrackedTag, first = from) => {
    const old = state.tags.get(tagKey(tag));
    if (old && (given === undefined || first >= (old.from ?? next))) return;
    state.tags.set(tagKey(tag), { ...tag, ...dueFrom(first, old) });
  };

  for (const tag of tags) addTag({ tag: parseTag(tag, "a tag"), source: "user" });

  for (const account of accounts) {
    const address = parseAddress(typeof account === "string" ? account : account?.id, "an account");
    const { id } = address;
    const old = state.accounts.get(id);
    const held = typeof account === "string" ? old?.given : parseWord(account.commitment, "an account's commitment");
    // A scan learns an account's commitment from its transactions, so until it has one, earlier blocks can help.
    const isDue = !old || (given !== undefined && !old.onChain);
    if (isDue || held !== old.given) {
      state.accounts.set(id, { ...old, id, given: held, from: Math.min(old?.from ?? next, isDue ? from : next) });
    }
    for (const tag of tagsOf(address)) addTag({ tag, source: "account", id });
  }

  for (const input of notes) {
    const { expected, file, hint } = input instanceof Uint8Array ? readNoteBytes(state, input) : readExpected(input);
    const first = given === undefined ? (hint ?? from) : from;
    if (file) {
      const { key, tag } = file;
      const old = state.files.get(key);
      if (!old || given !== undefined) state.files.set(key, { ...old, ...file, ...dueFrom(first, old) });
      if (tag !== undefined) addTag({ tag, source: "note", id: key }, first);
    }
    if (!expected) continue;
    const { id, tag } = expected;
    const stored = state.notes.get(id);
    if (stored) state.notes.set(id, withMoreKnown(stored, expected));
    else {
      const old = state.expected.get(id);
      if (expected.details || !old?.details) {
        state.expected.set(id, { ...expected, nullifier: expected.nullifier ?? old?.nullifier });
      }
    }
    if (!stored?.proof) addTag({ tag, source: "note", id }, first);
  }

  for (const transaction of transactions) {
    const id = parseWord(transaction.id, "a transaction's ID");
    const old = state.transactions.get(id);
    const account = parseAddress(transaction.account, "a transaction's account").id;
    // A transaction that is sent again keeps its ID. It can commit until the last of its copies expires.
    const expiresAt = Math.max(parseInteger(transaction.expiresAt, "expiresAt"), old?.expiresAt ?? 0);
    const initial = optionalWord(transaction.initial, "initial") ?? old?.initial;
    const final = optionalWord(transaction.final, "final") ?? old?.final;
    if (old?.effect) continue;
    const isSame = old?.account === account && old.initial === initial;
    const isDue = !isSame || given !== undefined;
    if (!isDue && old.expiresAt === expiresAt && old.final === final) continue;
    state.transactions.set(id, {
      ...{ status: "pending", ...old, id, account, expiresAt, initial, final },
      hasRival: isSame ? old.hasRival : undefined,
      // It must not be called expired before its last block has been searched.
      ...(isDue && dueFrom(Math.min(from, expiresAt), old)),
    });
  }
  return drawConclusions(state);
}

function readExpected(input: Exclude<NonNullable<TrackOptions["notes"]>[number], Uint8Array>): NoteToFind {
  const id = parseWord(input?.id, "a note's ID");
  const tag = parseTag(input.tag, "a note's tag");
  return { expected: { id, tag, nullifier: optionalWord(input.nullifier, "a note's nullifier") } };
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
  for (const id of ids)
    for (const table of [state.accounts, state.notes, state.expected, state.files]) table.delete(id);
  for (const [key, { id = "" }] of state.tags) if (ids.has(id)) state.tags.delete(key);
  for (const tag of tags) state.tags.delete(tagKey({ tag: parseTag(tag, "a tag"), source: "user" }));
  for (const input of transactions) {
    const id = parseWord(input, "a transaction's ID");
    const entry = state.transactions.get(id);
    // The account keeps the state to which this transaction has moved it.
    const account = entry?.effect && state.accounts.get(entry.account);
    if (account) state.accounts.set(account.id, { ...account, given: account.ours });
    state.transactions.delete(id);
  }
  return drawConclusions(state);
}
