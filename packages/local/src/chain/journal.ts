// The file in which `serve --dev --data` keeps its chain. It only grows, and is a run of gRPC frames:
//
//   journal = head, config, then for each block its private notes and the block
//
// A frame's flag says which of these it is. A block is written before the gateway hears of it, so the gateway never
// holds one that a restart would make differently.

import { closeSync, fdatasyncSync, ftruncateSync, openSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fromBinary, toBinary } from "@bufbuild/protobuf";
import { concat } from "#merkle/bytes";
import { FRAME_HEADER_BYTES, FrameReader, frame } from "#protocol/grpc-web";
import { type Note, NoteSchema } from "#protocol/messages";
import { MAX_BLOCK_MESSAGE_BYTES } from "#protocol/wire";
import { reasonOf, UserError } from "#system";
import { type Entry, Ledger } from "./ledger.ts";

const FORMAT = 1;
/** The head is the JSON `{ format, seed }`. The others are a ProtocolConfig, a Note and a SignedBlock. */
const FLAGS = { head: 1, config: 2, note: 3, block: 4 };

export const journalPath = (folder: string): string => join(folder, "test-chain");

export class Journal {
  /** The chain that the file held, if it held a block. */
  readonly restored: Ledger | undefined;
  readonly #path: string;
  readonly #descriptor: number;
  /** The end of the last whole block, and how many blocks there are up to it. */
  #length = 0;
  #blocks = 0;

  /** The caller must hold the folder's lock. */
  constructor(folder: string) {
    this.#path = journalPath(folder);
    let descriptor: number | undefined;
    try {
      descriptor = openSync(this.#path, "a+");
      this.restored = this.#read(readFileSync(descriptor));
      this.#descriptor = descriptor;
    } catch (cause) {
      if (descriptor !== undefined) closeSync(descriptor);
      throw new UserError(`Cannot use the test chain in ${this.#path}: ${reasonOf(cause)}.`, { cause });
    }
  }

  /** Adds the blocks that the file lacks. If that fails, the next call tries them again. */
  save({ seed, config, entries }: Ledger): void {
    const head = new TextEncoder().encode(JSON.stringify({ format: FORMAT, seed }));
    const bytes = concat([
      ...(this.#blocks === 0 ? [frame(head, FLAGS.head), frame(config, FLAGS.config)] : []),
      ...entries
        .slice(this.#blocks)
        .flatMap(({ block, privateNotes }) => [
          ...privateNotes.map((note) => frame(toBinary(NoteSchema, note), FLAGS.note)),
          frame(block, FLAGS.block),
        ]),
    ]);
    try {
      // This drops what a crash or a failed write has left of a block.
      ftruncateSync(this.#descriptor, this.#length);
      writeFileSync(this.#descriptor, bytes);
      fdatasyncSync(this.#descriptor);
    } catch (cause) {
      throw new UserError(
        `Cannot write ${this.#path}: ${reasonOf(cause)}. The block is made, and is served once a write succeeds.`,
        { cause },
      );
    }
    this.#length += bytes.length;
    this.#blocks = entries.length;
  }

  async close(): Promise<void> {
    closeSync(this.#descriptor);
  }

  #read(file: Uint8Array): Ledger | undefined {
    if (file.length > 0 && file[0] !== FLAGS.head) throw new Error("it is some other file");
    const [head, config, ...frames] = new FrameReader(MAX_BLOCK_MESSAGE_BYTES).push(new Uint8Array(file));
    if (!head) return undefined;
    const { format, seed } = JSON.parse(new TextDecoder().decode(head.payload));
    if (format !== FORMAT) throw new Error(`it has format ${Number(format)}, and this release reads ${FORMAT}`);

    const entries: Entry[] = [];
    let privateNotes: Note[] = [];
    let length = 2 * FRAME_HEADER_BYTES + head.payload.length + (config?.payload.length ?? 0);
    for (const { flag, payload } of frames) {
      // After a power cut, a file can end in zeros where its last write was to go.
      if (flag === 0 && file.subarray(length).every((byte) => byte === 0)) break;
      length += FRAME_HEADER_BYTES + payload.length;
      if (flag === FLAGS.note) privateNotes.push(fromBinary(NoteSchema, payload));
      else if (flag === FLAGS.block) {
        entries.push({ block: payload, privateNotes });
        [privateNotes, this.#length, this.#blocks] = [[], length, entries.length];
      } else throw new Error(`it is damaged after block ${entries.length - 1}`);
    }
    try {
      return entries.length > 0 ? new Ledger(seed, config.payload, entries) : undefined;
    } catch (cause) {
      throw new Error(`it is damaged (${reasonOf(cause)})`, { cause });
    }
  }
}
