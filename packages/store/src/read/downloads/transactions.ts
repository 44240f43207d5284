// Builds the transactions download from what is stored for other answers. The transactions come from the block bodies
// in R2. The notes come from the rows behind scan bundles, since a public note's body lacks its details commitment.

import { fromBinary } from "@bufbuild/protobuf";
import {
  type BlockContents,
  encodeTransactions,
  type Span,
  TransactionsEncoder,
  transactionsLimits,
} from "#protocol/downloads";
import { BlockBodySchema, BlockHeaderSchema, SignedBlockSchema, TransactionHeaderSchema } from "#protocol/messages";
import { messagesIn } from "#protocol/wire";
import { encode, type Piece } from "../../answers/wire.ts";
import { bundleOf } from "../../format/header-bundle.ts";
import { readSignedBlocks } from "../blocks.ts";
import type { ChainView } from "../chain-view.ts";
import { readBundle } from "../headers.ts";
import { readScanBlocks } from "./scan.ts";

/** Bodies are read in runs of this size, and each run is dropped before the next is read. */
const RUN_BYTES = 2 << 20;
/** What a note takes in memory from the query until its block is encoded. */
const NOTE_BYTES = 256;

/**
 * The file of a span that lies in one tile. A span with too many notes is split without a read. Any other costs one
 * query if it has notes, and its bodies, up to the block at which the file would grow too large.
 */
export async function readTransactionsFile(view: ChainView, span: Span): Promise<Uint8Array<ArrayBuffer>> {
  const { from, to } = span;
  const limits = transactionsLimits(span);
  const bundle = await readBundle(view, bundleOf(from));
  const entries = Array.from({ length: to - from + 1 }, (_, slot) => bundle.entry(from + slot));
  const noteCount = entries.reduce((sum, entry) => sum + entry.noteCount, 0);
  const scanned = noteCount > limits.notes ? "split" : await readScanBlocks(view, span);
  if (scanned === "split") return encodeTransactions(span, "split");

  // A block's record is smaller than its body.
  const bodyBytes = entries.reduce((sum, entry) => sum + entry.blockLength, 0);
  view.reader.setBaseHold(noteCount * NOTE_BYTES + Math.min(limits.bytes, bodyBytes));
  const encoder = new TransactionsEncoder(span);
  for (let next = from; next <= to && !encoder.isTooLarge; ) {
    for (const block of await readSignedBlocks(view, next, to, RUN_BYTES)) {
      const slot = next++ - from;
      const header = fromBinary(BlockHeaderSchema, entries[slot].header);
      encoder.add({ header, notes: scanned[slot].notes, transactions: transactionsOf(block) });
    }
  }
  return encoder.finish();
}

/** Decodes each header only when it is reached, as a decoded one takes over ten times its bytes. */
export function transactionsOf(signedBlock: readonly Piece[]): BlockContents["transactions"] {
  const [first] = signedBlock;
  const bytes = signedBlock.length === 1 && first instanceof Uint8Array ? first : encode(signedBlock);
  const [body] = messagesIn(bytes, SignedBlockSchema.field.body.number);
  const messages = messagesIn(body, BlockBodySchema.field.transactions.number);
  return {
    length: messages.length,
    *[Symbol.iterator]() {
      for (const message of messages) yield fromBinary(TransactionHeaderSchema, message);
    },
  };
}
