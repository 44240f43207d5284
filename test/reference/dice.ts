import type { Word } from "./survey.ts";

export const times = <T>(count: number, make: (index: number) => T): T[] =>
  Array.from({ length: count }, (_, index) => make(index));

/** A linear congruential generator. The recorded answers depend on its exact sequence. */
export class Dice {
  #state: number;

  constructor(seed: number) {
    this.#state = seed;
  }

  below(bound: number): number {
    this.#state = (Math.imul(this.#state, 1664525) + 1013904223) >>> 0;
    return Math.floor((this.#state / 2 ** 32) * bound);
  }

  pick<T>(items: readonly T[]): T {
    return items[this.below(items.length)];
  }

  /** From one to `most` of the items, with repeats. */
  some<T>(items: readonly T[], most: number): T[] {
    return items.length > 0 ? times(1 + this.below(most), () => this.pick(items)) : [];
  }

  /** The top byte of each element stays below 255, which keeps it in the field. */
  word(): Word {
    return { encoded: Buffer.from(times(32, (i) => this.below(i % 8 === 7 ? 255 : 256))).toString("hex") };
  }
}
