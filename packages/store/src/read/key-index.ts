/** A key of 32 bits and a value below this are exact together in one double. */
const VALUE_LIMIT = 2 ** 20;

/** An immutable map from a 32-bit key to any number of values below 2^20. A pair takes eight bytes, and no object. */
export class KeyIndex {
  static readonly EMPTY = new KeyIndex(new Float64Array(0));
  /** Ascending. */
  readonly #pairs: Float64Array;

  private constructor(pairs: Float64Array) {
    this.#pairs = pairs;
  }

  get size(): number {
    return this.#pairs.length;
  }

  get bytes(): number {
    return this.#pairs.byteLength;
  }

  /** A copy with more pairs: `keys[i]` leads to `values[i]`. */
  with(keys: readonly number[], values: readonly number[]): KeyIndex {
    if (keys.length === 0) return this;
    const pairs = new Float64Array(this.size + keys.length);
    pairs.set(this.#pairs);
    for (let i = 0; i < keys.length; i++) {
      if (values[i] >= VALUE_LIMIT) throw new RangeError(`an index cannot hold the value ${values[i]}`);
      pairs[this.size + i] = keys[i] * VALUE_LIMIT + values[i];
    }
    return new KeyIndex(pairs.sort());
  }

  /** Calls `visit` with each value of `key`, in ascending order. */
  each(key: number, visit: (value: number) => void): void {
    const pairs = this.#pairs;
    const base = key * VALUE_LIMIT;
    let at = 0;
    for (let end = pairs.length; at < end; ) {
      const middle = (at + end) >>> 1;
      if (pairs[middle] < base) at = middle + 1;
      else end = middle;
    }
    for (; at < pairs.length && pairs[at] < base + VALUE_LIMIT; at++) visit(pairs[at] - base);
  }
}
