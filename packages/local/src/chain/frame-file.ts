// A file of gRPC frames that only grows, and that a crash can leave with part of its last write.

import { closeSync, fdatasyncSync, ftruncateSync, openSync, readFileSync, writeFileSync } from "node:fs";
import { concat } from "#merkle/bytes";
import { FRAME_HEADER_BYTES, type Frame, FrameReader, frame } from "#protocol/grpc-web";
import { MAX_BLOCK_MESSAGE_BYTES } from "#protocol/wire";

/** Of the first frame, which is JSON and has the file's `format`. */
const HEAD_FLAG = 1;

export const headFrame = (head: { format: number; [field: string]: unknown }): Frame => ({
  flag: HEAD_FLAG,
  payload: new TextEncoder().encode(JSON.stringify(head)),
});

export class FrameFile {
  readonly #descriptor: number;
  /** The end of the frames that are kept. */
  #length = 0;

  /** The caller must hold the folder's lock. */
  constructor(path: string) {
    this.#descriptor = openSync(path, "a+");
  }

  /** The whole frames, the head among them, or undefined if there is none yet. None stays unless `keep` says so. */
  read<Head>(format: number): { head: Head; frames: Frame[] } | undefined {
    const file = new Uint8Array(readFileSync(this.#descriptor));
    if (file.length > 0 && file[0] !== HEAD_FLAG) throw new Error("it is some other file");
    const frames = new FrameReader(MAX_BLOCK_MESSAGE_BYTES).push(file);
    if (frames.length === 0) return undefined;
    const head = JSON.parse(new TextDecoder().decode(frames[0].payload));
    if (head.format !== format)
      throw new Error(`it has format ${Number(head.format)}, and this release reads ${format}`);
    // After a power cut, a file can end in zeros where its last write was to go.
    const written = frames.findLastIndex(({ flag, payload }) => flag !== 0 || payload.length > 0) + 1;
    return { head, frames: frames.slice(0, written) };
  }

  /** The next write follows these, which are the first of the frames that were read. */
  keep(frames: readonly Frame[]): void {
    this.#length = frames.reduce((length, { payload }) => length + FRAME_HEADER_BYTES + payload.length, 0);
  }

  /** Returns once they are on the disk. */
  append(frames: readonly Frame[]): void {
    const bytes = concat(frames.map(({ flag, payload }) => frame(payload, flag)));
    // This drops what a crash or a failed write has left.
    ftruncateSync(this.#descriptor, this.#length);
    writeFileSync(this.#descriptor, bytes);
    fdatasyncSync(this.#descriptor);
    this.#length += bytes.length;
  }

  close(): void {
    closeSync(this.#descriptor);
  }
}
