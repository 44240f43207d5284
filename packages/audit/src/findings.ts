import { ClientError, typed } from "#client/internal";
import { BlockError } from "#protocol/wire";

/** The audit stops at this many: a request that keeps failing costs seconds of retries. */
const MAX_FINDINGS = 100;

export type Part = "blocks" | "downloads" | "indexes" | "accounts";

export interface Finding {
  part: Part;
  /** One sentence. */
  message: string;
}

export class TooManyFindings extends Error {}

export class Findings {
  readonly list: Finding[] = [];
  readonly #ping: () => Promise<unknown>;

  /** `ping` rejects if the gateway is down, which says nothing about what it stores. */
  constructor(ping: () => Promise<unknown>) {
    this.#ping = ping;
  }

  add(part: Part, sentence: string): void {
    const message = `${sentence[0].toUpperCase()}${sentence.slice(1).replace(/\.$/, "")}.`;
    if (this.list.length < MAX_FINDINGS && !this.list.some((known) => known.message === message)) {
      this.list.push({ part, message });
    }
    if (this.list.length === MAX_FINDINGS) throw new TooManyFindings();
  }

  /** Runs a check of `subject`. If an answer is refused or fails verification, that is a finding, and the result false. */
  async check(part: Part, subject: string, run: () => unknown): Promise<boolean> {
    try {
      await run();
      return true;
    } catch (thrown) {
      const error = typed(thrown);
      if (error instanceof BlockError) this.add(part, error.message);
      else if (!(error instanceof ClientError)) throw error;
      else if (error.code === "invalid-answer") {
        this.add(part, `${subject} is wrong: ${error.message.replace("the server's answer is invalid: ", "")}`);
      } else {
        await this.#ping();
        this.add(part, `${subject} cannot be read: ${error.message}`);
      }
      return false;
    }
  }
}
