// The one box. What it shows follows from the address bar's fragment, or from the reader's files, and from the genesis
// field. A link can name only a subject: the genesis and the token never pass through one.
import type { ChainStatus } from "../src/monitoring/status-body.ts";
import type { Answer } from "./answer.ts";
import { find, onSubmit, part, write } from "./dom.ts";
import { failureAnswer, lookUp } from "./look-up.ts";
import { RangeView } from "./range.ts";
import { checkFiles, onFiles } from "./receipt.ts";
import { readGenesis, readSubject, spell } from "./subject.ts";
import { reveal, showAnswers, showWaiting } from "./verdict.ts";
import { sentence } from "./words.ts";

const fragment = () => location.hash.slice(1);

export class Box {
  readonly #subject = find("subject", HTMLInputElement);
  readonly #trusted = find("trusted", HTMLInputElement);
  readonly #range = new RangeView((blockNum) => this.#go(String(blockNum)));
  #chain: ChainStatus | undefined;
  #files: File[] = [];
  /** Checks are numbered, so that an answer that has been overtaken is dropped. */
  #checks = 0;

  constructor() {
    onSubmit("look-up", () => {
      try {
        this.#go(spell(readSubject(this.#subject.value)));
      } catch (error) {
        this.#go("", [], this.#subject.value);
        this.#show([failureAnswer(error)]);
      }
    });
    onFiles((files) => this.#go("", files));
    addEventListener("hashchange", () => this.#go(fragment()));
    // A verdict must not stand beside a genesis that it was not checked against, so each keystroke counts. Leaving the
    // field changes nothing, or the page would move under the click that left it.
    this.#trusted.addEventListener("input", () => this.#check());
    onSubmit("trust", () => this.#check());
    part("live").addEventListener("click", () => {
      this.#go("");
      part("range").focus({ preventScroll: true });
    });
  }

  /** Takes each status. A link that the page was opened with is looked up once there is a chain. */
  follow(chain: ChainStatus | undefined): void {
    const isOther = chain?.genesis !== this.#chain?.genesis;
    this.#chain = chain;
    if (chain) this.#range.grow(chain.blockNum + 1);
    if (isOther) this.#go(fragment(), this.#files);
  }

  #go(link: string, files: File[] = [], typed = unescaped(link)): void {
    if (link !== fragment()) history.pushState(null, "", link ? `#${link}` : location.pathname + location.search);
    this.#subject.value = typed;
    this.#files = files;
    void this.#check();
  }

  async #check(): Promise<void> {
    const mine = ++this.#checks;
    const chain = this.#chain;
    const hasSubject = this.#files.length > 0 || fragment() !== "";
    let trusted: string | undefined;
    try {
      trusted = readGenesis(this.#trusted.value);
    } catch (error) {
      this.#sayOfGenesis(sentence(error));
      const title = ["Nothing is checked until the genesis is whole, or its field is empty."];
      return this.#show(hasSubject ? [{ tone: "waiting", title }] : []);
    }
    const match = trusted === chain?.genesis ? "This gateway names the same one." : "This gateway names another one.";
    this.#sayOfGenesis(trusted ? `Every check now starts from this genesis. ${match}` : "");
    if (!chain || !hasSubject) return this.#show([]);

    showWaiting();
    reveal();
    let answers: Answer[];
    try {
      if (this.#files.length > 0) answers = await checkFiles(this.#files, trusted ?? chain.genesis);
      else answers = [await lookUp(readSubject(unescaped(fragment())), chain, trusted)];
    } catch (error) {
      answers = [failureAnswer(error)];
    }
    if (mine === this.#checks) this.#show(answers, trusted !== undefined);
  }

  #show(answers: Answer[], isOwnGenesis = false): void {
    const { basis, blockNum }: Partial<Answer> = answers[0] ?? {};
    this.#range.light(basis && blockNum !== undefined ? { forest: basis.anchor.blockNum, leaf: blockNum } : undefined);
    showAnswers(answers, isOwnGenesis);
    if (answers.length > 0) reveal();
  }

  #sayOfGenesis(text: string): void {
    write(part("trusted-note"), text);
  }
}

function unescaped(link: string): string {
  try {
    return decodeURIComponent(link);
  } catch {
    return link;
  }
}
