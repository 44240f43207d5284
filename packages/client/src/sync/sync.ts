// One sync: from a stored state to the next, all at one target block. Nothing here writes to the store.

import { equalBytes, wordToHex } from "#merkle/bytes";
import { readWord } from "#protocol/wire";
import { inParallel, until } from "../async.ts";
import type { Settings } from "../options.ts";
import { AccountReader } from "../reads/accounts.ts";
import { fetchNotes, readDetails, withDetails } from "../reads/notes.ts";
import type { Rpc } from "../rpc/rpc.ts";
import { copyState, type State, type StoredNote } from "../state.ts";
import { advance, type Block, encodeHeader } from "./chain.ts";
import { findSpends, type IsWanted, notesByTag } from "./note-search.ts";
import { firstUnsearched, markSearched, type Round } from "./round.ts";
import { notesByScan } from "./scan.ts";
import { settleTransactions } from "./transactions.ts";

export async function syncState(
  rpc: Rpc,
  before: State,
  settings: Settings,
  progress: Round["progress"],
): Promise<State> {
  const { pin, maxAge, scan, reveals } = settings;
  const { chain, config, previous } = await advance(rpc, before.chain, pin, maxAge);
  const state = copyState(before);
  const round: Round = { rpc, chain, state, next: previous ? previous.blockNum + 1 : state.start, progress };

  // Accounts go first, since a server keeps their state for only 50 blocks.
  if (reveals("accounts")) await readAccounts(round, previous);
  markSearched(round, state.accounts, () => reveals("accounts"));

  const found = await (scan ? notesByScan : notesByTag)(round, wantedNotes(round));
  markSearched(round, state.tags, () => true);
  await addNotes(round, found, settings);

  if (reveals("accounts")) await settleTransactions(round);
  markSearched(round, state.transactions, ({ status }) => reveals("accounts") || status !== "pending");

  if (reveals("nullifiers")) await findSpends(round);
  // A note without a nullifier starts its search afresh when it gets one.
  markSearched(
    round,
    state.notes,
    ({ note }) => reveals("nullifiers") || !note.nullifier || note.consumedIn !== undefined,
  );

  prune(round);
  const { blockNum, commitment, header } = chain.tip;
  const mmr = chain.mmr.toBytes();
  if (
    before.chain?.blockNum !== blockNum ||
    before.chain.pin !== pin.commitment ||
    !equalBytes(before.chain.mmr, mmr)
  ) {
    state.chain = {
      blockNum,
      commitment: wordToHex(commitment),
      header: encodeHeader(header),
      config,
      mmr,
      pin: pin.commitment,
    };
  }
  return state;
}

/** Each account is proven anew whenever the account root moves, so a server cannot hide a change. */
async function readAccounts(round: Round, previous: Block | undefined): Promise<void> {
  const { rpc, chain, state } = round;
  const rootOf = ({ header }: Block) => readWord(header.accountRoot, "account_root");
  const isSameRoot = previous !== undefined && equalBytes(rootOf(previous), rootOf(chain.tip));
  const due = [...state.accounts.values()].filter(({ from }) => from !== undefined || !isSameRoot);
  let done = 0;
  await inParallel(due, async (entry) => {
    const earlier = entry.onChain && { account: entry.onChain, blockNum: firstUnsearched(round, entry) - 1 };
    const onChain = await new AccountReader(rpc, chain.tip, entry.id).account(earlier);
    if (onChain !== entry.onChain) state.accounts.set(entry.id, { ...entry, onChain });
    round.progress({ phase: "accounts", done: ++done, total: due.length });
  });
}

/** A tag that is tracked only for an expected note brings no other notes. */
function wantedNotes(round: Round): IsWanted {
  const { tags, notes, expected } = round.state;
  const firstByTag = new Map<number, number>();
  for (const entry of tags.values()) {
    const first = firstUnsearched(round, entry);
    if (entry.source !== "note") firstByTag.set(entry.tag, Math.min(first, firstByTag.get(entry.tag) ?? first));
  }
  return (id, tag, blockNum) =>
    !notes.has(id) && (expected.has(id) || blockNum >= (firstByTag.get(tag) ?? blockNum + 1));
}

async function addNotes({ rpc, state }: Round, found: StoredNote[], { reveals, keepNote }: Settings): Promise<void> {
  const fresh = new Map<string, StoredNote>();
  for (const stored of found.sort(inChainOrder)) {
    const { id } = stored.note;
    const expected = state.expected.get(id);
    if (fresh.has(id)) continue;
    fresh.set(id, expected ? { ...stored, note: withDetails(stored.note, expected), wasExpected: true } : stored);
    state.expected.delete(id);
  }
  for (const [id, stored] of fresh) state.notes.set(id, stored);

  // A scan finds notes without their details, and so may an earlier one have.
  const bare = [...state.notes.values()].filter(({ note, proof }) => proof && note.isPublic && !note.details);
  if (reveals("notes")) {
    const entries = await fetchNotes(
      rpc,
      bare.map(({ note }) => note.id),
    );
    for (const { note, ...rest } of bare) {
      state.notes.set(note.id, {
        ...rest,
        note: withDetails(note, readDetails(note.id, entries.get(note.id))),
        from: note.blockNum,
      });
    }
  }

  for (const [id, { wasExpected }] of fresh) {
    const note = state.notes.get(id)?.note;
    if (!keepNote || !note || wasExpected) continue;
    if (!(await until(Promise.resolve(keepNote(structuredClone(note))), rpc.signal))) state.notes.delete(id);
  }
}

export const inChainOrder = (a: StoredNote, b: StoredNote): number =>
  a.note.blockNum - b.note.blockNum || (a.index ?? -1) - (b.index ?? -1) || (a.note.id < b.note.id ? -1 : 1);

/** Keeps only the blocks of unspent notes, and the tags of notes that are still expected. */
function prune({ chain, state }: Round): void {
  const unspent = [...state.notes.values()].filter(({ note }) => note.consumedIn === undefined);
  const needed = new Set(unspent.map(({ note }) => note.blockNum));
  for (const leaf of chain.mmr.tracked()) if (!needed.has(leaf)) chain.mmr.untrack(leaf);
  for (const key of state.headers.keys()) if (!needed.has(Number(key))) state.headers.delete(key);
  for (const [key, { source, id = "" }] of state.tags)
    if (source === "note" && !state.expected.has(id)) state.tags.delete(key);
}
