// Where a sync gets the new tip and the records of the blocks that it scans. Nothing that a source gives is trusted,
// so one that answers from pushed messages or from a cache needs no checks of its own.

import {
  type BlockRecord,
  type Download,
  decodeScanBundle,
  decodeTransactions,
  downloadPath,
  halvesOf,
  type ScanBlock,
  type Span,
  scanSpans,
} from "#protocol/downloads";
import { ClientError } from "../errors.ts";
import { pushedRecords } from "../live/pushed.ts";
import type { Answer, Rpc } from "../rpc/rpc.ts";

export interface Source {
  /** The signed tip, with the MMR delta that leads to it from the client's block `height`. */
  tip(height: number): Promise<Answer<"syncChainMmr">>;
  /** All that blocks `from` to `to` commit to, in order. Each list must open with a block that has a whole header. */
  blockRecords(from: number, to: number): AsyncIterable<BlockRecord[]>;
  /** The notes alone of those blocks, which is what a scan falls back on when `blockRecords` is refused. */
  scanBlocks(from: number, to: number): AsyncIterable<ScanBlock[]>;
}

/** `FINALITY_LEVEL_COMMITTED` of the node's API. */
const COMMITTED = 1;
/** How many downloads are on their way while one is hashed. */
const READ_AHEAD = 6;

/** The blocks that the live feed has pushed, if `rpc` has one, and otherwise the server's calls and downloads. */
export function sourceOf(rpc: Rpc): Source {
  return {
    tip: (height) => rpc.call("syncChainMmr", { currentClientBlockHeight: height, finalityLevel: COMMITTED }),
    async *blockRecords(from, to) {
      yield* pushedRecords(rpc, from, to) ?? bundles(rpc, "transactions", decodeTransactions, scanSpans(from, to));
    },
    scanBlocks: (from, to) => bundles(rpc, "scan", decodeScanBundle, scanSpans(from, to)),
  };
}

/** The decoded download of each span in turn. A span with too much in it is replaced by its two halves. */
async function* bundles<T>(
  rpc: Rpc,
  kind: "scan" | "transactions",
  decode: (bytes: Uint8Array, span: Span) => T[] | "split",
  spans: Iterable<Span>,
): AsyncGenerator<T[]> {
  const coming: [Span, Promise<Uint8Array>][] = [];
  async function* take([span, bytes]: (typeof coming)[number]) {
    const blocks = decode(await bytes, span);
    if (blocks === "split") yield* bundles(rpc, kind, decode, halvesOf(span));
    else yield blocks;
  }
  for (const span of spans) {
    const bytes = download(rpc, { kind, ...span });
    // A failed download throws when its turn comes. Until then it must not count as an unhandled rejection.
    bytes.catch(() => {});
    coming.push([span, bytes]);
    for (const next of coming.splice(0, coming.length - READ_AHEAD + 1)) yield* take(next);
  }
  for (const next of coming) yield* take(next);
}

export function download(rpc: Rpc, file: Download): Promise<Uint8Array> {
  return rpc.download(downloadPath(rpc.endpoint.genesis, file)).catch((error) => {
    if (!(error instanceof ClientError && error.code === "refused")) throw error;
    throw new ClientError("refused", `a scan needs the downloads of a Ridgeline gateway, but ${error.message}`);
  });
}
