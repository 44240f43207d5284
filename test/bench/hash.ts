import { WORD_BYTES, wordOf } from "#merkle/bytes";
import { merge, mergePairs } from "#merkle/hash";

const PERMUTATIONS = 2048;
const ROUNDS = 100;

/** Microseconds a permutation: in one call for many nodes, and in a call each. The best round counts. */
export function benchHash(): { batched: number; single: number } {
  const nodes = new Uint8Array(2 * PERMUTATIONS * WORD_BYTES);
  for (let i = 0; i < 2 * PERMUTATIONS; i++) nodes.set(wordOf(i, 1, 2, 3), i * WORD_BYTES);
  return {
    batched: bestOf(() => mergePairs(nodes)),
    single: bestOf(() => {
      let node = wordOf(0, 1, 2, 3);
      for (let i = 0; i < PERMUTATIONS; i++) node = merge(node, node);
    }),
  };
}

function bestOf(run: () => void): number {
  let best = Number.POSITIVE_INFINITY;
  for (let round = 0; round < ROUNDS; round++) {
    const start = performance.now();
    run();
    best = Math.min(best, performance.now() - start);
  }
  return (1000 * best) / PERMUTATIONS;
}

if (import.meta.main) console.log(benchHash());
