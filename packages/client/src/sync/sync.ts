// One sync: from a stored state to the next, all at one target block. The caller stores the result.

import { equalBytes } from "#merkle/bytes";
import { least } from "../lists.ts";
import type { Reveal, Settings } from "../options.ts";
import { drawConclusions } from "../outcomes.ts";
import { forgetMatchedFiles, lookUpFiles, renewHintedSearches } from "../payments/file-search.ts";
import type { Rpc } from "../rpc/rpc.ts";
import { awaitsSpend, copyState, keepReadings, nextBlock, type State } from "../state.ts";
import type { Receiver } from "../transport/receive.ts";
import { readAccounts } from "./accounts.ts";
import { advance, storedChainOf } from "./advance.ts";
import { sparingly } from "./draft.ts";
import { addNotes, lookUpPublicNotes, offerNotes } from "./new-notes.ts";
import { notesByTag } from "./note-search.ts";
import { markSearched, type Round, resumeAt } from "./round.ts";
import { scan, scanBack } from "./scan.ts";
import { sourceOf } from "./source.ts";
import { askForSpends } from "./spend-search.ts";
import { blockAtTime, startAt } from "./start.ts";
import { askForTransactions, recordErasedNotes } from "./transactions.ts";

/** `shown` is the stored state, which may have a draft. `keepDraft` stores another draft beside it. */
export async function syncState(
  rpc: Rpc,
  shown: State,
  settings: Settings,
  progress: Round["progress"],
  receiver: Receiver,
  keepDraft: (draft: State) => Promise<void>,
): Promise<State> {
  const { pin, maxAge, reveals } = settings;
  const source = sourceOf(rpc);
  const before = shown.draft ?? shown;
  let { chain, config, previous } = await advance(rpc, source, before.chain, pin, maxAge);
  const state = copyState({ ...before, readings: shown.readings });
  // A checkpoint that was given after the store's first write must not move its start.
  if (state.startTime !== undefined) startAt(state, await blockAtTime(rpc, chain, shown.start, state.startTime));
  const keep = sparingly((makeDraft: () => State) => {
    prune(round);
    const draft = makeDraft();
    return keepDraft({
      ...draft,
      chain: { ...storedChainOf(chain, config, pin), transactionsFrom: draft.chain?.transactionsFrom },
    });
  });
  const round: Round = { rpc, source, chain, state, next: nextBlock(state), reveals, progress, keep };

  // Accounts go first, since a server keeps the state of recent blocks only.
  if (reveals("accounts")) {
    const moveOn = async () => {
      ({ chain, config } = await advance(rpc, source, storedChainOf(chain, config, pin), pin, maxAge));
      round.chain = chain;
    };
    await readAccounts(round, previous, moveOn, (readings) => keepReadings(settings.store, shown, readings));
  }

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
  // A private note is offered without its details, and again with them. So what is kept does not depend on when they come.
  await offerNotes(
    round,
    [...state.notes.keys()].filter((id) => !shown.notes.has(id)),
    settings.keepNote,
  );
  if (reveals("transport")) {
    const delivered = await receiver.receive(round, settings.transportsOf(rpc.endpoint));
    await offerNotes(round, delivered, settings.keepNote);
    const first = least(delivered.flatMap((id) => state.notes.get(id)?.note.blockNum ?? []));
    // No block is new to this scan, or it would find the declined notes again.
    if (isScanned && first <= chain.tip.blockNum) await scanBack({ ...round, next: chain.tip.blockNum + 1 }, first);
  }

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
