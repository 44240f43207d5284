import { mistake, tagsOf } from "#client/internal";
import { joinSearch, type State } from "./state/state.ts";

/** Each takes memory, and a sync by tag has covered all 16,384 usual tags long before this. */
const MAX_PAYEES = 200_000;

export function checkPayeeCount(count: number): void {
  if (count > MAX_PAYEES) throw mistake(`one store can follow at most ${MAX_PAYEES} accounts`);
}

/** Following an account again changes nothing, unless it comes with an earlier `from` or with another tag. */
export function follow(state: State, address: { id: string; tag: number }, from: number): void {
  const { payees, meta } = state;
  const { id } = address;
  const old = payees.get(id);
  const tags = [...new Set([...(old?.tags ?? []), ...tagsOf(address)])];
  if (old && old.from <= from && old.tags.length === tags.length) return;
  if (!old) checkPayeeCount(payees.rows.size + 1);
  const first = Math.min(from, old?.from ?? from);
  // Before the first sync, the search of new blocks can start early enough for everyone.
  if (!meta.chain) meta.next = Math.min(first, meta.next ?? first);
  payees.set(id, { id, tags, from: first, search: meta.chain && joinSearch(state, first) });
}
