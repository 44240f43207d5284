// Getting the details of private notes from the note transport. Thousands of accounts have most of the network's tags, so
// each tag backs off by itself, and one with many notes is read on from a cursor.

import { ClientError } from "#client";
import { Backoff, chunks, fetchPages, mayBeInTransport } from "#client/internal";
import { TRANSPORT_LIMITS } from "#protocol/wire";
import type { Draft } from "../state/ledger.ts";
import { joinSearch, type State } from "../state/state.ts";
import { addArrival } from "../statuses.ts";
import { type Arrival, examine } from "./arrivals.ts";
import type { Round } from "./round.ts";

/** A cursor could be false. So if a note has been missing for a minute, its tag is read from the start once an hour. */
const MISSING_SECONDS = 60;
const CURSOR_LIFETIME_MS = 3_600_000;

export class Deliveries {
  /** How the last round of questions failed, if it did. */
  error: ClientError | undefined;
  /** The tags that have been asked for since they last got a new note, in the order of their last question. */
  readonly #asked = new Map<number, Backoff>();

  /** Has a tag asked for at once. */
  expect(tag: number): void {
    this.#asked.delete(tag);
  }

  /** Returns the tags for which the transport has no more to give. The `urgent` ones wait their turn only in an outage. */
  async fetch(round: Round, isExplicit: boolean, urgent: ReadonlySet<number>): Promise<Set<number>> {
    const state = await round.state();
    if (!this.#isDown()) for (const tag of urgent) this.expect(tag);
    const due = this.#dueTags(state, round.chain.tip.blockNum, isExplicit, urgent);
    const answered = new Set<number>();
    if (due.length > 0 || state.undelivered.rows.size === 0) this.error = undefined;
    for (const tags of chunks(due, TRANSPORT_LIMITS.tags)) {
      // A transport that is down costs one request, and not one for each list. The lists that it missed go first next time.
      const isDown = this.#isDown();
      const unfinished = isDown ? new Set() : await this.#fetchTags(round, tags);
      for (const tag of tags) {
        // A read that has moved on, and has more to go, is no reason to wait longer.
        const backoff = (!unfinished.has(tag) && this.#asked.get(tag)) || new Backoff();
        backoff.asked();
        if (!isDown) this.#asked.delete(tag);
        this.#asked.set(tag, backoff);
        if (!this.#isDown() && !unfinished.has(tag)) answered.add(tag);
      }
    }
    return answered;
  }

  #isDown(): boolean {
    return this.error?.code === "unreachable";
  }

  /** An explicit sync adds one list of the tags that have waited longest, so that its cost has a limit too. */
  #dueTags({ undelivered }: State, tip: number, isExplicit: boolean, urgent: ReadonlySet<number>): number[] {
    const tags = undelivered.index("tag");
    const due: number[] = [];
    for (const tag of tags.keys() as Iterable<number>) if (!this.#asked.has(tag)) due.push(tag);
    const isWorthAsking = (tag: number) =>
      urgent.has(tag) || undelivered.where("tag", tag).some(({ blockNum }) => mayBeInTransport(blockNum, tip));
    let spare = isExplicit ? TRANSPORT_LIMITS.tags : 0;
    for (const [tag, backoff] of this.#asked) {
      if (!tags.has(tag)) this.#asked.delete(tag);
      else if ((backoff.isDue && isWorthAsking(tag)) || spare-- > 0) due.push(tag);
    }
    return due;
  }

  /** Returns the tags that have more pages than it read. */
  async #fetchTags(round: Round, tags: number[]): Promise<Set<number>> {
    const { rpc, settings, chain } = round;
    const state = await round.state();
    const isTrusted = (tag: number, endedAt = Date.now()) =>
      Date.now() - endedAt < CURSOR_LIFETIME_MS ||
      state.undelivered.where("tag", tag).every(({ time }) => chain.tip.header.timestamp - time < MISSING_SECONDS);
    const cursors = new Map(
      tags.map((tag) => {
        const stored = state.cursors.get(String(tag));
        return [tag, stored && isTrusted(tag, stored.endedAt) ? stored : undefined];
      }),
    );
    const wanted = tags.map((tag) => ({ tag, cursor: cursors.get(tag)?.cursor }));
    const isWanted = (id: string) => state.undelivered.rows.has(id);
    const unfinished = new Set<number>();

    for await (const page of fetchPages(settings.transportsOf(rpc.endpoint), rpc.signal, wanted, isWanted)) {
      if (page instanceof ClientError) {
        this.error = page;
        continue;
      }
      const { end } = page;
      const delivered = [...page.notes].flatMap(([id, { details }]) => {
        const sighting = state.undelivered.get(id);
        return sighting ? { sighting, details } : [];
      });
      const moved = page.wanted.flatMap(({ tag }) => {
        const old = cursors.get(tag);
        if (end) unfinished.add(tag);
        else unfinished.delete(tag);
        if (end) cursors.set(tag, { ...old, cursor: end.cursor, blockNum: Math.max(old?.blockNum ?? 0, end.blockNum) });
        else if (old) cursors.set(tag, old.endedAt ? old : { ...old, endedAt: Date.now() });
        return cursors.get(tag) === old ? [] : tag;
      });
      if (delivered.length + moved.length === 0) continue;
      const arrivals = await examine(round, state, delivered, settings.scan);
      await round.commit(async (draft) => {
        await addDelivered(draft, arrivals);
        for (const tag of moved) draft.cursors.set(String(tag), cursors.get(tag));
      });
    }
    return unfinished;
  }
}

/** The blocks since such a note were searched without its nullifier, so they are due again. */
export async function addDelivered(draft: Draft, arrivals: Arrival[]): Promise<void> {
  for (const arrival of arrivals.sort((a, b) => a.sighting.blockNum - b.sighting.blockNum)) {
    await addArrival(draft, arrival, (blockNum) => joinSearch(draft, blockNum));
  }
}
