import type { Scope } from "../http/context.ts";
import { UNCOUNTED_BYTES } from "../http/limits.ts";

const PIECE_BYTES = 64 << 10;

/** What a response is made of. */
export interface Source {
  /** The next bytes to send, held in `transit` under the source if they are many; undefined at the end. */
  next(): Promise<Uint8Array | undefined>;
  /** Called when the caller has gone, or has stopped reading. */
  cancel?(): void;
}

/**
 * A body that sends `rest`, and then draws from `source` only as the caller reads. Large messages go in pieces, as nothing else tells when
 * their memory is free again, and a caller that leaves one untaken for too long is cut off.
 */
export function pacedBody({ transit, limits }: Scope, source: Source, rest?: Uint8Array): ReadableStream<Uint8Array> {
  let timer: ReturnType<typeof setTimeout> | undefined;
  let isCancelled = false;

  function drop(): void {
    rest = undefined;
    clearTimeout(timer ?? null);
    transit.release(source);
  }

  function cancel(): void {
    isCancelled = true;
    drop();
    source.cancel?.();
  }

  async function pull(controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> {
    if (!rest) {
      const bytes = await source.next();
      if (isCancelled) return drop();
      if (!bytes) return controller.close();
      if (bytes.length <= UNCOUNTED_BYTES) return controller.enqueue(bytes);
      rest = bytes;
    }
    // A copy, since a view would keep the whole message alive in the runtime's queue.
    const piece = rest.slice(0, PIECE_BYTES);
    rest = rest.subarray(piece.length);
    if (rest.length === 0) drop();
    watch(controller);
    controller.enqueue(piece);
  }

  function watch(controller: ReadableStreamDefaultController<Uint8Array>): void {
    if (!rest) return;
    transit.renew(source);
    clearTimeout(timer ?? null);
    timer = setTimeout(() => {
      cancel();
      controller.error(new Error(`the caller read nothing for ${limits.stallMs} ms`));
    }, limits.stallMs);
  }

  return new ReadableStream<Uint8Array>({ start: watch, pull, cancel }, { highWaterMark: 0 });
}
