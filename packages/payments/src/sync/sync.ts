// One sync. It searches the earlier blocks for the payees that were added since the last one, and then the new blocks for
// all. It asks the transport, looks for the spends of the notes that it has found, and then announces what follows from
// having reached the tip. Each step is stored in batches, and a sync that is cut off goes on from the last.

import { advance, blockAtTime, Chain, type Range, sourceOf, storedChainOf } from "#client/internal";
import { PartialMmr } from "#merkle/mmr";
import { setStatus } from "../invoices/invoices.ts";
import { expiredBy, lastChanceTags } from "../invoices/matching.ts";
import { awaitsStart, startAt } from "../payees.ts";
import type { Draft } from "../state/ledger.ts";
import { joinSearch, type Payee, type State } from "../state/state.ts";
import { addArrival, addSpend, addUndelivered, dueForReview, review } from "../statuses.ts";
import { examine } from "./arrivals.ts";
import { searchBlocks, type Wanted } from "./blocks.ts";
import type { Deliveries } from "./deliveries.ts";
import { Round, type RoundParts } from "./round.ts";

/**
 * A search finds notes whose spends need one more. So three finish all that was waiting, and the limit keeps accounts that
 * are added all the time from holding up new blocks.
 */
const SEARCHES_AT_ONCE = 3;
const CHANGES_PER_WRITE = 2000;

/** Returns the tip. Unless `isExplicit`, it asks the transport only for the notes whose turn has come. */
export async function sync(parts: RoundParts & { deliveries: Deliveries }, isExplicit: boolean): Promise<number> {
  const { rpc, settings, ledger, deliveries } = parts;
  const { pin, maxAge } = settings;
  const before = await ledger.read(({ meta }) => ({ ...meta }));
  const { chain, config } = await advance(rpc, sourceOf(rpc), before.chain, pin, maxAge);
  const peaks = new Chain(chain.tip, PartialMmr.fromPeaks(chain.mmr.forest, chain.mmr.peaks()));
  const round = new Round(parts, storedChainOf(peaks, config, pin), before.turn);
  const tip = chain.tip.blockNum;
  if (before.chain?.pin !== pin.commitment) {
    // The checkpoint is no lower bound, since it may be newer than the store.
    const start = awaitsStart(before) ? await blockAtTime(rpc, chain, 0, before.startTime) : undefined;
    await round.commit((draft) => {
      const { meta } = draft;
      if (start !== undefined) startAt(draft, start);
      meta.next = Math.min(meta.next ?? tip + 1, tip + 1);
    });
  }

  // These go first, so that an earlier note is known before any later copy of it.
  await searchEarlierBlocks(round);
  await searchNewBlocks(round);
  const urgent = lastChanceTags(await round.state(), chain.tip.header.timestamp);
  // A scan that may not ask the transport has no answer to wait for.
  const answered = settings.reveals("transport") ? await deliveries.fetch(round, isExplicit, urgent) : urgent;
  await searchEarlierBlocks(round);
  await conclude(round, answered);
  return tip;
}

async function searchNewBlocks(round: Round): Promise<void> {
  const state = await round.state();
  const { payees, unspent, meta } = state;
  const wanted = { tags: payees.index("tag"), nullifiers: unspent.rows, isWanted: hasPayee(state, () => true) };
  await search(round, state, wanted, [meta.next ?? 0, round.chain.tip.blockNum], undefined, (draft, next) => {
    draft.meta.next = next;
  });
}

async function searchEarlierBlocks(round: Round): Promise<void> {
  for (let count = 0; count < SEARCHES_AT_ONCE && (await round.state()).meta.searches.length > 0; count++) {
    // From here on, whatever is added joins another search.
    await round.commit(({ meta }) => {
      meta.searches[0].hasBegun = true;
    });
    const state = await round.state();
    const { payees, unspent, meta } = state;
    const [{ id, next }] = meta.searches;
    // A copy, since a `follow` moves a payee to another search in memory even if its write then fails.
    const members = new Set(payees.index("search").get(id));
    const wanted = {
      tags: new Set(payees.where("search", id).flatMap(({ tags }) => tags)),
      nullifiers: unspent.index("search").get(id) ?? new Set<string>(),
      isWanted: hasPayee(state, (payee) => members.has(payee.id)),
    };
    const last = (meta.next ?? 0) - 1;
    const moveOn = ({ meta }: Draft, next: number) => {
      if (next > last) meta.searches.shift();
      else meta.searches[0].next = next;
    };
    if (next > last) await round.commit((draft) => moveOn(draft, next));
    else await search(round, state, wanted, [next, last], id, moveOn);
  }
}

const hasPayee =
  ({ payees }: State, test: (payee: Payee) => boolean) =>
  (tag: number, blockNum: number) =>
    payees.where("tag", tag).some((payee) => payee.from <= blockNum && test(payee));

/** Stores what each batch of blocks holds, in one write with `moveOn`. `id` is that of a search of earlier blocks. */
async function search(
  round: Round,
  state: State,
  wanted: Wanted,
  [from, to]: Range,
  id: number | undefined,
  moveOn: (draft: Draft, next: number) => void,
): Promise<void> {
  if (from > to) return;
  const { scan } = round.settings;
  for await (const batch of searchBlocks(round, wanted, [from, to], scan)) {
    const open = batch.notes.filter(({ isPublic }) => isPublic).map((sighting) => ({ sighting }));
    const arrivals = await examine(round, state, open, scan);
    await round.commit(async (draft) => {
      // A scan sees every spend from here on. A search by tag did not ask about a note that it had not yet found.
      const searchFor = (blockNum: number) => (scan ? id : joinSearch(draft, blockNum));
      for (const arrival of arrivals) {
        const spentIn = batch.spends.get(arrival.payment?.note.nullifier ?? "")?.[0].blockNum ?? batch.to;
        if (spentIn >= arrival.sighting.blockNum) await addArrival(draft, arrival, searchFor);
      }
      for (const sighting of batch.notes)
        if (!sighting.isPublic) await addUndelivered(draft, { ...sighting, seenAt: round.chain.tip.header.timestamp });
      for (const [nullifier, spend] of batch.spends) await addSpend(draft, nullifier, spend);
      moveOn(draft, batch.to + 1);
    });
    for (const { tag, isPublic } of batch.notes) if (!isPublic) round.deliveries.expect(tag);
    round.progress({ phase: "notes", done: batch.to - from + 1, total: to - from + 1 });
  }
}

/** Announces what is pending or has come out of its timelock, and then the invoices that have expired. */
async function conclude(round: Round, answered: ReadonlySet<number>): Promise<void> {
  const { blockNum, header } = round.chain.tip;
  // A search that has not ended may still find a payment.
  const expired = (state: State) =>
    state.meta.searches.length > 0 ? [] : expiredBy(state, header.timestamp, answered);
  while (dueForReview(await round.state(), blockNum).length > 0) {
    await round.commit(async (draft) => {
      for (const each of dueForReview(draft, blockNum).slice(0, CHANGES_PER_WRITE)) await review(draft, each, blockNum);
    });
  }
  while (expired(await round.state()).length > 0) {
    await round.commit((draft) => {
      for (const invoice of expired(draft).slice(0, CHANGES_PER_WRITE)) setStatus(draft, invoice, "expired");
    });
  }
}
