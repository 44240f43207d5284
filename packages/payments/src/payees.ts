import { mistake, tagsOf } from "#client/internal";
import { joinSearch, type Meta, type State } from "./state/state.ts";

/** Each takes memory, and a sync by tag has covered all 16,384 usual tags long before this. */
const MAX_PAYEES = 200_000;

export function checkPayeeCount(count: number): void {
  if (count > MAX_PAYEES) throw mistake(`one store can follow at most ${MAX_PAYEES} accounts`);
}

/** Whether the store starts from a time whose block is not known yet. */
export const awaitsStart = (meta: Meta): meta is Meta & { startTime: number } =>
  meta.startTime !== undefined && !meta.chain;

/**
 * Following an account again changes nothing, unless it comes with an earlier `from` or with another tag. Without `given`
 * it is followed from the block of `startNow`, or else from the `pinned` one.
 */
export function follow(
  state: State,
  address: { id: string; tag: number },
  given: number | undefined,
  pinned: number,
): void {
  const { payees, meta } = state;
  const { id } = address;
  const old = payees.get(id);
  const tags = [...new Set([...(old?.tags ?? []), ...tagsOf(address)])];
  const isWaiting = awaitsStart(meta);
  const from = given ?? (isWaiting && old ? old.from : (meta.start ?? pinned));
  const oldFrom = isWaiting && old?.awaitsStart && given !== undefined ? undefined : old?.from;
  if (oldFrom !== undefined && oldFrom <= from && old?.tags.length === tags.length) return;
  if (!old) checkPayeeCount(payees.rows.size + 1);
  const first = Math.min(from, oldFrom ?? from);
  // Before the first sync, the search of new blocks can start early enough for everyone.
  if (!meta.chain) meta.next = Math.min(first, meta.next ?? first);
  const isDefault = given === undefined && (!old || old.awaitsStart);
  payees.set(id, {
    id,
    tags,
    from: first,
    ...(isWaiting && isDefault && { awaitsStart: true }),
    search: meta.chain && joinSearch(state, first),
  });
}

/** Part of the first sync's first write. Each payee is then followed from `start` or before. */
export function startAt({ payees, meta }: State, start: number): void {
  meta.start = meta.next = start;
  for (const { awaitsStart, ...payee } of [...payees.rows.values()]) {
    const from = awaitsStart ? start : Math.min(payee.from, start);
    payees.set(payee.id, { ...payee, from });
    meta.next = Math.min(meta.next, from);
  }
}
