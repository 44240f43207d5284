import { median } from "../support/statistics.ts";

/** A leak must show as more than the swing of a garbage collector. */
const MAX_GROWTH = 0.1;
const MIN_SAMPLES = 9;

/**
 * Judges evenly spaced samples of one process, in megabytes. Their first third is its warm-up. It is flat if the median
 * of the last third is at most a tenth above that of the second.
 */
export function judgeMemory(samples: number[]): { ok: boolean; text: string } {
  if (samples.length < MIN_SAMPLES) return { ok: false, text: `${samples.length} samples are too few to judge` };
  const third = samples.length / 3;
  const [, middle, last] = [0, 1, 2].map((i) => median(samples.slice(i * third, (i + 1) * third)));
  const growth = last / middle - 1;
  const medians = `from ${middle.toFixed(0)} MB to ${last.toFixed(0)} MB`;
  const verdict = `${(100 * growth).toFixed(1)}%, where ${100 * MAX_GROWTH}% is allowed`;
  return {
    ok: growth <= MAX_GROWTH,
    text: `workerd's median RSS went ${medians} (${verdict}); its peak was ${Math.max(...samples).toFixed(0)} MB`,
  };
}
