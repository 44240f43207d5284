/** A Worker may have six calls waiting at once: developers.cloudflare.com/workers/platform/limits */
export const PARALLEL_CALLS = 6;
/** A batch leaves the others to the proofs, the checkpoint and the upstream. */
export const FOLLOWER_CALLS = 4;

/** Runs `task` on every item, `width` at a time. After a failure it starts no more, and waits for those under way. */
export async function inParallel<Item, Result>(
  items: Iterable<Item>,
  task: (item: Item) => Promise<Result>,
  width = PARALLEL_CALLS,
): Promise<Result[]> {
  const all = [...items];
  if (all.length === 1) return [await task(all[0])];
  const results: Result[] = [];
  const failures: unknown[] = [];
  let next = 0;
  const work = async () => {
    while (next < all.length && failures.length === 0) {
      const i = next++;
      try {
        results[i] = await task(all[i]);
      } catch (error) {
        failures.push(error);
      }
    }
  };
  await Promise.all(Array.from({ length: Math.min(width, all.length) }, work));
  if (failures.length > 0) throw failures[0];
  return results;
}
