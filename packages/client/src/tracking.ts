// What a client follows. Tracking something again changes nothing, unless it comes with more: details, a later expiry,
// or an earlier `from`.

import {
  checkKeys,
  mistake,
  parseAddress,
  parseInteger,
  parseTag,
  parseWord,
  tagsOf,
  type WordInput,
} from "./input.ts";
import { drawConclusions } from "./outcomes.ts";
import { expectBytes, expectNote } from "./payments/file-search.ts";
import { noteBytesOf } from "./payments/note-file.ts";
import { copyState, dueFrom, nextBlock, type State, tagKey } from "./state.ts";
import { withNotesFor } from "./sync/draft.ts";
import type { PendingTransaction, TrackedTag } from "./types.ts";

export interface TrackOptions {
  /** Numbers, or text in decimal or hex. */
  tags?: readonly (number | string)[];
  /** IDs or addresses; each brings its tags. `commitment` is that of the last committed state that the caller holds. */
  accounts?: readonly (string | { id: string; commitment: WordInput })[];
  /**
   * Notes to expect, each as a `.mno` note file, as an encoded `note.Note`, or by its ID and tag. A file can be text
   * too: base64, hex, or what Miden's faucet answers.
   */
  notes?: readonly (
    | Uint8Array
    | string
    | { data_base64: string }
    | { id: WordInput; tag: number | string; nullifier?: WordInput }
  )[];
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

const LISTS = ["tags", "accounts", "notes", "transactions"];

/** Refuses what would silently change nothing, or be taken apart into single characters. An iterator is read only once. */
function readLists<T extends TrackOptions | UntrackOptions>(name: string, what: T, others: string[] = []): Required<T> {
  const keys = Object.keys(what ?? {}).filter((key) => !others.includes(key));
  checkKeys(`the argument of ${name}`, what, [...LISTS, ...others]);
  if (keys.length > 0 && !LISTS.some((key) => key in what)) {
    throw mistake(`${name} takes ${LISTS.join(", ")}, and not ${JSON.stringify(keys[0].slice(0, 64))}`);
  }
  const lists = LISTS.map((key) => {
    const list = (Reflect.get(what, key) ?? []) as Iterable<unknown>;
    const isList =
      typeof list === "object" && Symbol.iterator in list && !(list instanceof Uint8Array && key !== "tags");
    // The value is not shown, since it may be a note file.
    if (!isList) throw mistake(`${key} must be a list: put it in [brackets]`);
    return [key, [...list]];
  });
  return Object.fromEntries(lists);
}

/** A draft follows what its state does. */
function inBoth(before: State, change: (state: State) => State): State {
  const state = change(before);
  if (before.draft) state.draft = withNotesFor(state, change(before.draft), before.draft.notes);
  return state;
}

export function track(before: State, what: TrackOptions): State {
  const lists = readLists("track", what, ["from"]);
  const given = what.from === undefined ? undefined : parseInteger(what.from, "from");
  return inBoth(before, (state) => add(copyState(state), lists, given));
}

function add(state: State, lists: Required<TrackOptions>, given: number | undefined): State {
  const { tags, accounts, notes, transactions } = lists;
  const from = given ?? state.start;
  const next = nextBlock(state);
  const newTags = new Set<number>();
  const addTag = (tag: TrackedTag) => {
    const old = state.tags.get(tagKey(tag));
    if (!old) newTags.add(tag.tag);
    if (old && (given === undefined || from >= (old.from ?? next))) return;
    state.tags.set(tagKey(tag), { ...tag, ...dueFrom(state, from, old) });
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

  // A note that was for somebody else may be for whoever has just been added.
  for (const [id, stored] of state.notes) {
    if (stored.isForOthers && newTags.has(stored.note.tag)) state.notes.set(id, { ...stored, isForOthers: undefined });
  }

  for (const input of notes) {
    const file = typeof input === "object" && input && "data_base64" in input ? input.data_base64 : input;
    if (typeof file === "string" || file instanceof Uint8Array) expectBytes(state, noteBytesOf(file), given);
    else {
      checkKeys("a note", file, ["id", "tag", "nullifier"]);
      const [id, tag] = [parseWord(file.id, "a note's ID"), parseTag(file.tag, "a note's tag")];
      expectNote(state, { id, tag, nullifier: optionalWord(file.nullifier, "a note's nullifier") }, from);
    }
  }

  for (const transaction of transactions) {
    checkKeys("a transaction", transaction, ["id", "account", "expiresAt", "initial", "final"]);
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
      ...(isDue && dueFrom(state, Math.min(from, expiresAt), old)),
    });
  }
  return drawConclusions(state);
}

/** Notes that a tag or an account has brought stay until they are named themselves. */
export function untrack(before: State, what: UntrackOptions): State {
  const lists = readLists("untrack", what);
  return inBoth(before, (state) => remove(copyState(state), lists));
}

function remove(state: State, { tags, accounts, notes, transactions }: Required<UntrackOptions>): State {
  const ids = new Set([
    ...accounts.map((id) => parseAddress(id, "an account").id),
    ...notes.map((id) => parseWord(id, "a note's ID")),
  ]);
  for (const id of ids)
    for (const table of [state.accounts, state.readings, state.notes, state.expected, state.files]) table.delete(id);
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
