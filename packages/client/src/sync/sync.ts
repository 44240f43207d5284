// One sync: from a stored state to the next, all at one target block. Nothing here writes to the store.

import { equalBytes, wordToHex } from "#merkle/bytes";
import { readWord } from "#protocol/wire";
import { inParallel, until } from "../async.ts";
import { least } from "../lists.ts";
import type { Reveal, Settings } from "../options.ts";
import { drawConclusions } from "../outcomes.ts";
import { AccountReader } from "../reads/accounts.ts";
import { fetchNotes, readDetails, withDetails } from "../reads/notes.ts";
import type { Rpc } from "../rpc/rpc.ts";
import {
  awaitsSpend,
  copyState,
  inChainOrder,
  nextBlock,
  type State,
  type StoredNote,
  withNewNullifier,
} from "../state.ts";
import { advance } from "./advance.ts";
import { type Block, encodeHeader } from "./chain.ts";
import { type IsWanted, notesByTag } from "./note-search.ts";
import { firstUnscanned, firstUnsearched, markSearched, type Round, resumeAt } from "./round.ts";
import { notesByScan } from "./scan.ts";
import { httpSource, type Source } from "./source.ts";
import { askForSpends } from "./spend-search.ts";
import { askForTransactions, recordErasedNotes } from "./transactions.ts";

export async function syncState(
  rpc: Rpc,
  before: State,
  settings: Settings,
  progress: Round["progress"],
  source: Source = httpSource(rpc),
): Promise<State> {
  const { pin, maxAge, scan, reveals } = settings;
  const { chain, config, previous } = await advance(rpc, source, before.chain, pin, maxAge);
  const state = copyState(before);
  const round: Round = { rpc, source, chain, state, next: nextBlock(before), progress };

  // Accounts go first, since a server keeps the state of recent blocks only.
  if (reveals("accounts")) await readAccounts(round, previous);

  // New blocks are scanned even with no tag left, or the end of the scanning would show that a note had arrived.
  const scanFrom = least([...state.tags.values(), ...(previous ? [{}] : [])].map((tag) => firstUnscanned(round, tag)));
  const isWanted = wantedNotes(round, scan ? firstUnscanned : firstUnsearched);
  await addNotes(round, await (scan ? notesByScan(round, scanFrom, isWanted) : notesByTag(round, isWanted)), settings);
  markSearched(round, state.tags, scan ? "scanned" : "asked");

  const isScanned = false;
  if (!isScanned && reveals("accounts")) await askForTransactions(round);
  for (const { effect } of state.transactions.values()) recordErasedNotes(state, effect?.erased ?? []);
  if (reveals("nullifiers")) await askForSpends(round, isScanned);

  const searchFor = (what: Reveal) => (isScanned ? "scanned" : reveals(what) ? "asked" : "skipped");
  markSearched(round, state.transactions, searchFor("accounts"), ({ effect }) => effect !== undefined);
  // A note without a nullifier starts its search afresh when it gets one.
  markSearched(round, state.notes, searchFor("nullifiers"), (stored) => !awaitsSpend(stored));
  for (const account of state.accounts.values()) {
    const from = resumeAt(round, account.from, searchFor("accounts") !== "skipped");
    if (from !== account.from) state.accounts.set(account.id, { ...account, from });
  }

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
  return drawConclusions(state);
}

/** Each account is proven anew whenever the account root moves, so a server cannot hide a change. */
async function readAccounts(round: Round, previous: Block | undefined): Promise<void> {
  const { rpc, chain, state } = round;
  const rootOf = ({ header }: Block) => readWord(header.accountRoot, "account_root");
  const isSameRoot = previous !== undefined && equalBytes(rootOf(previous), rootOf(chain.tip));
  const due = [...state.accounts.values()].filter(
    ({ from, isFromScan }) => from !== undefined || isFromScan || !isSameRoot,
  );
  let done = 0;
  await inParallel(due, async (entry) => {
    const { isFromScan, ...rest } = entry;
    const account = isFromScan ? undefined : entry.onChain;
    const earlier = account && { account, blockNum: firstUnsearched(round, entry) - 1 };
    const onChain = await new AccountReader(rpc, chain.tip, entry.id).account(earlier);
    if (isFromScan || onChain !== account) state.accounts.set(entry.id, { ...rest, onChain });
    round.progress({ phase: "accounts", done: ++done, total: due.length });
  });
}

/** A tag that is tracked only for an expected note brings no other notes. */
function wantedNotes(round: Round, firstDue: typeof firstUnsearched): IsWanted {
  const { tags, notes, expected } = round.state;
  const firstByTag = new Map<number, number>();
  for (const entry of tags.values()) {
    const first = firstDue(round, entry);
    if (entry.source !== "note") firstByTag.set(entry.tag, Math.min(first, firstByTag.get(entry.tag) ?? first));
  }
  return (id, tag, blockNum) => {
    const held = notes.get(id);
    // A note that was erased, and so has no proof, can be created again and then spent.
    return held ? !held.proof : expected.has(id) || blockNum >= (firstByTag.get(tag) ?? blockNum + 1);
  };
}

async function addNotes({ rpc, state }: Round, found: StoredNote[], { reveals, keepNote }: Settings): Promise<void> {
  const fresh = new Map<string, StoredNote>();
  for (const stored of found.sort(inChainOrder)) {
    const { id } = stored.note;
    const expected = state.expected.get(id) ?? state.notes.get(id)?.note;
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
    for (const stored of bare) {
      const { id, blockNum } = stored.note;
      const entry = entries.get(id);
      const note = withDetails(stored.note, readDetails(id, entry));
      const created = entry?.inclusionProof?.blockNum?.blockNum ?? blockNum;
      state.notes.set(id, {
        ...(note.nullifier === stored.note.nullifier ? { ...stored, note } : withNewNullifier(stored, note)),
        ...(created < blockNum && { firstCreatedIn: created, scanFrom: created }),
      });
    }
  }

  for (const [id, { wasExpected }] of fresh) {
    const note = state.notes.get(id)?.note;
    if (!keepNote || !note || wasExpected) continue;
    if (!(await until(Promise.resolve(keepNote(structuredClone(note))), rpc.signal))) state.notes.delete(id);
  }
}

/** Keeps only the blocks of unspent notes, and the tags of notes that are still expected or were erased. */
function prune({ chain, state }: Round): void {
  const unspent = [...state.notes.values()].filter(({ note }) => note.consumedIn === undefined);
  const needed = new Set(unspent.map(({ note }) => note.blockNum));
  for (const leaf of chain.mmr.tracked()) if (!needed.has(leaf)) chain.mmr.untrack(leaf);
  for (const key of state.headers.keys()) if (!needed.has(Number(key))) state.headers.delete(key);
  for (const [key, { source, id = "" }] of state.tags) {
    if (source === "note" && state.notes.get(id)?.proof) state.tags.delete(key);
  }
}
