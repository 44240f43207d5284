// The file in which `serve --dev --data` keeps its note transport: the head `{ format, nonce }`, and then a FetchedNote
// for each delivery. A note is written before anyone can fetch it, so a wallet's cursor holds across a restart.

import { join } from "node:path";
import { fromBinary, toBinary } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { type FetchedNote, FetchedNoteSchema } from "#protocol/messages";
import { readNoteHeader } from "#protocol/note";
import { reasonOf, UserError } from "#system";
import { FrameFile, headFrame } from "./frame-file.ts";
import { newNonce, type TransportStore } from "./transport.ts";

const FORMAT = 1;
const NOTE_FLAG = 2;

export const transportPath = (folder: string): string => join(folder, "note-transport");

export class TransportFile implements TransportStore {
  readonly nonce: bigint;
  readonly notes: FetchedNote[] = [];
  readonly #path: string;
  readonly #file: FrameFile;

  /** The caller must hold the folder's lock. With `isNewChain`, what the file held is of another chain, and is dropped. */
  constructor(folder: string, isNewChain: boolean) {
    this.#path = transportPath(folder);
    let file: FrameFile | undefined;
    try {
      file = new FrameFile(this.#path);
      const stored = file.read<{ nonce: string }>(FORMAT);
      if (stored && !isNewChain) {
        this.nonce = BigInt.asUintN(64, BigInt(stored.head.nonce));
        for (const { flag, payload } of stored.frames.slice(1)) {
          if (flag !== NOTE_FLAG) throw new Error(`it is damaged after note ${this.notes.length}`);
          const note = fromBinary(FetchedNoteSchema, payload);
          readNoteHeader(note.header, `note ${this.notes.push(note)}`);
        }
        file.keep(stored.frames);
      } else {
        this.nonce = newNonce();
        file.append([headFrame({ format: FORMAT, nonce: String(this.nonce) })]);
      }
      this.#file = file;
    } catch (cause) {
      file?.close();
      throw new UserError(`Cannot use the note transport in ${this.#path}: ${reasonOf(cause)}.`, { cause });
    }
  }

  add(notes: readonly FetchedNote[]): void {
    try {
      this.#file.append(notes.map((note) => ({ flag: NOTE_FLAG, payload: toBinary(FetchedNoteSchema, note) })));
    } catch (cause) {
      throw new ConnectError(`cannot write ${this.#path}, so no note was delivered: ${reasonOf(cause)}`, Code.Internal);
    }
    this.notes.push(...notes);
  }

  async close(): Promise<void> {
    this.#file.close();
  }
}
