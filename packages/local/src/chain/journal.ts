// The file in which `serve --dev --data` keeps its chain. It only grows, and is a run of gRPC frames:
//
//   journal = head, config, then for each block its private notes and the block
//
// A frame's flag says which of these it is. A block is written before the gateway hears of it, so the gateway never
// holds one that a restart would make differently.

import { join } from "node:path";
import { fromBinary, toBinary } from "@bufbuild/protobuf";
import { type Note, NoteSchema } from "#protocol/messages";
import { reasonOf, UserError } from "#system";
import { FrameFile, headFrame } from "./frame-file.ts";
import { type Entry, Ledger } from "./ledger.ts";

const FORMAT = 1;
/** The head is the JSON `{ format, seed }`. The others are a ProtocolConfig, a Note and a SignedBlock. */
const FLAGS = { config: 2, note: 3, block: 4 };

export const journalPath = (folder: string): string => join(folder, "test-chain");

export class Journal {
  /** The chain that the file held, if it held a block. */
  readonly restored: Ledger | undefined;
  readonly #path: string;
  readonly #file: FrameFile;
  /** How many whole blocks the file has. */
  #blocks = 0;

  /** The caller must hold the folder's lock. */
  constructor(folder: string) {
    this.#path = journalPath(folder);
    let file: FrameFile | undefined;
    try {
      file = new FrameFile(this.#path);
      this.#file = file;
      this.restored = this.#read();
    } catch (cause) {
      file?.close();
      throw new UserError(`Cannot use the test chain in ${this.#path}: ${reasonOf(cause)}.`, { cause });
    }
  }

  /** Adds the blocks that the file lacks. If that fails, the next call tries them again. */
  save({ seed, config, entries }: Ledger): void {
    const frames = [
      ...(this.#blocks === 0 ? [headFrame({ format: FORMAT, seed }), { flag: FLAGS.config, payload: config }] : []),
      ...entries
        .slice(this.#blocks)
        .flatMap(({ block, privateNotes }) => [
          ...privateNotes.map((note) => ({ flag: FLAGS.note, payload: toBinary(NoteSchema, note) })),
          { flag: FLAGS.block, payload: block },
        ]),
    ];
    try {
      this.#file.append(frames);
    } catch (cause) {
      throw new UserError(
        `Cannot write ${this.#path}: ${reasonOf(cause)}. The block is made, and is served once a write succeeds.`,
        { cause },
      );
    }
    this.#blocks = entries.length;
  }

  async close(): Promise<void> {
    this.#file.close();
  }

  #read(): Ledger | undefined {
    const stored = this.#file.read<{ seed: number }>(FORMAT);
    if (!stored) return undefined;
    const [, config, ...frames] = stored.frames;
    const entries: Entry[] = [];
    let privateNotes: Note[] = [];
    for (const { flag, payload } of frames) {
      if (flag === FLAGS.note) privateNotes.push(fromBinary(NoteSchema, payload));
      else if (flag === FLAGS.block) {
        entries.push({ block: payload, privateNotes });
        privateNotes = [];
      } else throw new Error(`it is damaged after block ${entries.length - 1}`);
    }
    if (entries.length === 0) return undefined;
    // Notes without their block are what a crash has left of a write.
    this.#file.keep(stored.frames.slice(0, stored.frames.length - privateNotes.length));
    this.#blocks = entries.length;
    try {
      return new Ledger(stored.head.seed, config.payload, entries);
    } catch (cause) {
      throw new Error(`it is damaged (${reasonOf(cause)})`, { cause });
    }
  }
}
