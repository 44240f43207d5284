import { downloadPath } from "#protocol/downloads";
import { readCheckpoint } from "#system";
import { Dice } from "../reference/dice.ts";
import { Load, measure, type Throughput } from "./wrk.ts";

export const PROVEN_BLOCKS = 256;

/** Range proofs of PROVEN_BLOCKS blocks: at URLs of which none comes twice in a run, and at 64 that are asked over and over. */
export async function benchRangeProofs(url: string, seconds: number): Promise<Record<"new" | "cached", Throughput>> {
  const checkpoint = await readCheckpoint(url);
  if (!checkpoint) throw new Error("the gateway holds no block");
  const { genesis, blockNum: tip } = checkpoint;
  const dice = new Dice(2);
  const rangeProof = () => {
    const from = dice.below(tip - PROVEN_BLOCKS);
    const to = from + PROVEN_BLOCKS - 1;
    return downloadPath(genesis, { kind: "range", from, to, leaves: to + 1 + dice.below(tip - to) });
  };
  const paths = [...new Set(Array.from({ length: 300_000 }, rangeProof))].map((path) => ({ path }));
  const [fresh] = await measure([new Load(url, paths)], seconds);
  const [cached] = await measure([new Load(url, paths.slice(-64))], seconds);
  return { new: fresh, cached };
}
