// A scan of a short chain in many steps, as it takes on a long one.
import { onTestFinished, vi } from "vitest";
import { type Fetch, RUN_LIMITS } from "#client/internal";
import type { ForgedBlock } from "#forge";
import { encodeTransactions } from "#protocol/downloads";
import { readNoteHeader } from "#protocol/note";

/** Until the test ends, a scan proves and saves its progress after this many blocks, if they come `blockByBlock`. */
export function shortenRuns(blocks: number): void {
  const spy = vi.spyOn(RUN_LIMITS, "blocks", "get").mockReturnValue(blocks);
  onTestFinished(() => spy.mockRestore());
}

/** A gateway whose every span is too large for one file. `serve` can answer for a block in its place. */
export function blockByBlock(serve?: (blockNum: number) => Response | undefined, next: Fetch = fetch): Fetch {
  return async (url, init) => {
    const [, from, to] = /\/transactions\/(\d+)-(\d+)$/.exec(url)?.map(Number) ?? [];
    if (from < to) return new Response(encodeTransactions({ from, to }, "split"));
    return (from === undefined ? undefined : serve?.(from)) ?? next(url, init);
  };
}

export function transactionsFileOf({ blockNum, header, notes, transactions }: ForgedBlock): Response {
  const entries = notes.map((note) => ({ ...readNoteHeader(note.header, "note"), index: note.index }));
  const contents = { header, notes: entries, transactions: transactions.map((each) => each.header) };
  return new Response(encodeTransactions({ from: blockNum, to: blockNum }, [contents]));
}
