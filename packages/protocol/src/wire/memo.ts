import { equalBytes } from "#merkle/bytes";

/** What an entry is charged on top of its key, so that tiny keys are bounded in number too. */
const ENTRY_OVERHEAD_BYTES = 256;

/** Remembers a pure function of bytes. Once the keys pass `maxBytes`, the least recently used go. */
export class Memo<T> {
  readonly #maxBytes: number;
  /** By fingerprint, oldest first. A collision costs a recomputation, never a wrong answer. */
  readonly #entries = new Map<number, { key: Uint8Array; value: T }>();
  #bytes = 0;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  /** `compute` gets a private copy of the key, because keeping a view would keep the whole message in memory. */
  get(key: Uint8Array, compute: (key: Uint8Array) => T): T {
    const id = fingerprint(key);
    let entry = this.#entries.get(id);
    if (entry === undefined || !equalBytes(entry.key, key)) {
      const copy = new Uint8Array(key);
      entry = { key: copy, value: compute(copy) };
    }
    this.#drop(id);
    this.#entries.set(id, entry);
    this.#bytes += key.length + ENTRY_OVERHEAD_BYTES;
    for (const oldest of this.#entries.keys()) {
      if (this.#bytes <= this.#maxBytes) break;
      this.#drop(oldest);
    }
    return entry.value;
  }

  #drop(id: number): void {
    const entry = this.#entries.get(id);
    if (entry === undefined) return;
    this.#entries.delete(id);
    this.#bytes -= entry.key.length + ENTRY_OVERHEAD_BYTES;
  }
}

/** FNV-1a. */
function fingerprint(bytes: Uint8Array): number {
  let hash = 0x811c9dc5;
  for (let i = 0; i < bytes.length; i++) hash = Math.imul(hash ^ bytes[i], 0x01000193);
  return hash;
}
