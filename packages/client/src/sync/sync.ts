// One sync: from a stored state to the next, all at one target block. Nothing here writes to the store.

import { equalBytes } from "#merkle/bytes";
import { readWord } from "#protocol/wire";
import { inParallel } from "../async.ts";
import { isUntouched } from "../live/pushed.ts";
import type { Reveal, Settings } from "../options.ts";
import { drawConclusions } from "../outcomes.ts";
import { forgetMatchedFiles, lookUpFiles, renewHintedSearches } from "../payments/file-search.ts";
import { AccountReader } from "../reads/accounts.ts";
import type { Rpc } from "../rpc/rpc.ts";
import { awaitsSpend, copyState, nextBlock, type State } from "../state.ts";
import type { Receiver } from "../transport/receive.ts";
import { advance, storedChainOf } from "./advance.ts";
import type { Block } from "./chain.ts";
import { addNotes, lookUpPublicNotes, offerNotes } from "./new-notes.ts";
import { notesByTag } from "./note-search.ts";
import { firstUnproven, markSearched, type Round, resumeAt } from "./round.ts";
import { scan, scanBack } from "./scan.ts";
import { sourceOf } from "./source.ts";
import { askForSpends } from "./spend-search.ts";
import { askForTransactions, recordErasedNotes } from "./transactions.ts";

export async function syncState(
  rpc: Rpc,
  before: State,
  settings: Settings,
  progress: Round["progress"],
  receiver: Receiver,
): Promise<State> {
  const { pin, maxAge, reveals } = settings;
  const source = sourceOf(rpc);
  const { chain, config, previous } = await advance(rpc, source, before.chain, pin, maxAge);
  const state = copyState(before);
  const round: Round = { rpc, source, chain, state, next: nextBlock(before), reveals, progress };

  // Accounts go first, since a server keeps the state of recent blocks only.
  if (reveals("accounts")) await readAccounts(round, previous);

  renewHintedSearches(state);
  // Details come before the scan too, so that it can look for the nullifiers of notes that an earlier one found.
  if (settings.scan && reveals("notes")) await lookUpFiles(round, false);
  if (reveals("notes")) await lookUpPublicNotes(round, state.notes.values(), settings.scan);
  let transactionsFrom = before.chain?.transactionsFrom;
  if (settings.scan) transactionsFrom = await scan(round);
  else addNotes(state, await notesByTag(round));
  if (!settings.scan) await lookUpFiles(round, true);
  markSearched(round, state.tags, settings.scan ? "scanned" : "asked");
  markSearched(round, state.files, settings.scan ? "scanned" : "asked");
  if (reveals("notes")) await lookUpPublicNotes(round, state.notes.values(), settings.scan);
  const isScanned = settings.scan && transactionsFrom === undefined;
  if (reveals("transport")) {
    const first = await receiver.receive(round, settings.transportsOf(rpc.endpoint));
    if (isScanned && first <= chain.tip.blockNum) await scanBack(round, first);
  }
  await offerNotes(round, before, settings.keepNote);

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

  forgetMatchedFiles(state);
  prune(round);
  const stored = { ...storedChainOf(chain, config, pin), transactionsFrom };
  if (
    before.chain?.blockNum !== stored.blockNum ||
    before.chain.pin !== stored.pin ||
    before.chain.transactionsFrom !== transactionsFrom ||
    !equalBytes(before.chain.mmr, stored.mmr)
  ) {
    state.chain = stored;
  }
  return drawConclusions(state);
}

/**
 * Each account is proven anew whenever the account root moves, so a server cannot hide a change. In a watch, that
 * would be a request for most blocks. So an account that no digest lists is kept as of the block of its last proof.
 */
async function readAccounts(round: Round, previous: Block | undefined): Promise<void> {
  const { rpc, chain, state } = round;
  const rootOf = ({ header }: Block) => readWord(header.accountRoot, "account_root");
  const isSameRoot = previous !== undefined && equalBytes(rootOf(previous), rootOf(chain.tip));
  const due = [...state.accounts.values()].filter((entry) => {
    const { id, from, isFromScan, provenAt } = entry;
    if (from !== undefined || isFromScan) return true;
    if (isSameRoot && provenAt === undefined) return false;
    if (!isUntouched(rpc, id, round.next, chain.tip.blockNum)) return true;
    if (provenAt === undefined) state.accounts.set(id, { ...entry, provenAt: round.next - 1 });
    return false;
  });
  let done = 0;
  await inParallel(due, async (entry) => {
    const { isFromScan, provenAt, ...rest } = entry;
    const account = isFromScan ? undefined : entry.onChain;
    const earlier = account && { account, blockNum: firstUnproven(round, entry) - 1 };
    const onChain = await new AccountReader(rpc, chain.tip, entry.id).account(earlier);
    if (isFromScan || provenAt !== undefined || onChain !== account) state.accounts.set(entry.id, { ...rest, onChain });
    round.progress({ phase: "accounts", done: ++done, total: due.length });
  });
}

/**
 * Keeps only the blocks of unspent notes, and the tags of notes that are still expected or were erased. The summary of
 * this sync reports whatever `track` has added.
 */
function prune({ chain, state }: Round): void {
  const unspent = [...state.notes.values()].filter(({ note }) => note.consumedIn === undefined);
  const needed = new Set(unspent.map(({ note }) => note.blockNum));
  for (const leaf of chain.mmr.tracked()) if (!needed.has(leaf)) chain.mmr.untrack(leaf);
  for (const key of state.headers.keys()) if (!needed.has(Number(key))) state.headers.delete(key);
  for (const [id, stored] of state.notes)
    if (stored.isUnreported) state.notes.set(id, { ...stored, isUnreported: undefined });
  for (const [key, { source, id = "" }] of state.tags) {
    if (source === "note" && state.notes.get(id)?.proof) state.tags.delete(key);
  }
}
