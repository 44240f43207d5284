/** The value that `percent` of the values lie below. At 100 it is the greatest. */
export const percentile = (values: readonly number[], percent: number): number =>
  values.toSorted((a, b) => a - b)[Math.min(values.length - 1, Math.floor((values.length * percent) / 100))];

export const median = (values: readonly number[]): number => percentile(values, 50);

export const percentOf = <T>(items: readonly T[], isCounted: (item: T) => boolean): number =>
  (100 * items.filter(isCounted).length) / items.length;
