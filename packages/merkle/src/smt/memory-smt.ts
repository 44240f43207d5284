import type { Word } from "../bytes/word.ts";
import type { SmtEntry, SmtWrite } from "./leaf.ts";
import { openSmt, openSmtKeys } from "./opening.ts";
import { decodeLeafPage, isBranchPage, type PageReader, pageRoot } from "./page.ts";
import type { PartialSmtParts, SmtOpening } from "./proof.ts";
import { smtValue, updateSmt } from "./smt.ts";

/**
 * Miden's sparse Merkle tree of depth 64, in memory: a map from Words to Words in which zero means absent.
 * The Words that it returns are views of its pages, and must not be changed.
 */
export class Smt {
  #pages = new Map<string, Uint8Array>();
  #size = 0;

  readonly #read: PageReader = (prefix) => this.#pages.get(prefix);

  constructor(entries: Iterable<SmtWrite> = []) {
    this.update(entries);
  }

  get root(): Word {
    return pageRoot(this.#pages.get(""));
  }

  /** The number of entries. */
  get size(): number {
    return this.#size;
  }

  get(key: Word): Word {
    return smtValue(this.#read, key);
  }

  /** Returns the new root. */
  set(key: Word, value: Word): Word {
    return this.update([[key, value]]);
  }

  /** Applies all of the writes or none, hashing their shared ancestors once. Returns the new root. */
  update(writes: Iterable<SmtWrite>): Word {
    const { root, pages, growth } = updateSmt(this.#read, writes);
    for (const [prefix, page] of pages) {
      if (page.length > 0) this.#pages.set(prefix, page);
      else this.#pages.delete(prefix);
    }
    this.#size += growth;
    return root;
  }

  open(key: Word): SmtOpening {
    return openSmt(this.#read, key);
  }

  openKeys(keys: Iterable<Word>): PartialSmtParts {
    return openSmtKeys(this.#read, keys);
  }

  /** Every entry, in key order. */
  entries(): SmtEntry[] {
    return [...this.#pages]
      .filter(([, page]) => !isBranchPage(page))
      .sort(([a], [b]) => (a < b ? -1 : 1))
      .flatMap(([, page]) => decodeLeafPage(page));
  }

  /** An independent tree. The two share their pages, which never change. */
  clone(): Smt {
    const copy = new Smt();
    copy.#pages = new Map(this.#pages);
    copy.#size = this.#size;
    return copy;
  }
}
