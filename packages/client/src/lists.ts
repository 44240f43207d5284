export function chunks<T>(items: readonly T[], size: number): T[][] {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, i) => items.slice(i * size, (i + 1) * size));
}

/** As `Map.groupBy`, which the oldest supported browsers lack. */
export function groupBy<T, K>(items: Iterable<T>, keyOf: (item: T) => K): Map<K, T[]> {
  const groups = new Map<K, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}

/** Infinity if there are none. Spreading a long list into `Math.min` would overflow the stack. */
export const least = (numbers: readonly number[]): number =>
  numbers.reduce((min, each) => Math.min(min, each), Number.POSITIVE_INFINITY);
