// Reads stored blocks again, newest first, for the indexes that lack them. A header shows whether its block has any
// transaction, and a block without one has no note either. So most blocks cost only their share of a header bundle.

import { fromBinary } from "@bufbuild/protobuf";
import { equalBytes, type Word } from "#merkle/bytes";
import { TILE_WIDTH } from "#merkle/mmr";
import { readBlockNotes, readTransaction, transactionsCommitment, unerasedNullifiers } from "#protocol/block";
import { BlockHeaderSchema, SignedBlockSchema } from "#protocol/messages";
import { readWord, required } from "#protocol/wire";
import { inParallel } from "../calls/parallel.ts";
import { pause } from "../calls/retry.ts";
import type { ChainEdge } from "../format/chain-edge.ts";
import { StoreError } from "../format/errors.ts";
import { bundleOf } from "../format/header-bundle.ts";
import { objectKeys } from "../format/object-keys.ts";
import { damagedBody } from "./batch.ts";
import type { IndexedBlock } from "./indexes.ts";
import type { Objects } from "./objects.ts";

/** Half of the calls that a Worker may have waiting. New blocks keep the other half. */
const CALLS = 3;
/** The most header bundles and packs that one span reads. Each figure is a second or two on Cloudflare. */
const SPAN = { bundles: 48, packs: 64 };
/** Checking this many bytes of blocks takes about 30 ms, in which no storage call of a new block can go on. */
const BYTES_BETWEEN_PAUSES = 96 << 10;

/** Where a block's SignedBlock message lies, and what its stored header says of the content. */
interface Body {
  blockNum: number;
  pack: number;
  start: number;
  length: number;
  txCommitment: Word;
  noteRoot: Word;
}

/** The blocks from `first` up to where the span before it began. `bodies` are those with transactions, newest first. */
export interface Span {
  first: number;
  bodies: Body[];
  bytes: number;
}

export class EarlierBlocks {
  readonly #objects: Objects;
  readonly #edge: ChainEdge;
  readonly #isWanted: () => boolean;
  /** Those that the bundles have shown and that no span has taken, newest first. */
  readonly #found: Body[] = [];
  /** The headers of this block and the later ones have been seen. */
  #seenFrom: number;

  /** It goes back from the block before `end`. Once `isWanted` is false, a call gives up before its next read. */
  constructor(objects: Objects, edge: ChainEdge, end: number, isWanted: () => boolean) {
    this.#objects = objects;
    this.#edge = edge;
    this.#seenFrom = end;
    this.#isWanted = isWanted;
  }

  /** The next span. It has at most `maxBytes` of blocks, or else one block that is larger. */
  async next(maxBytes: number): Promise<Span> {
    const found = this.#found;
    const hasRoom = () => countFitting(found, maxBytes) === found.length;
    for (let read = 0; read < SPAN.bundles && this.#seenFrom > 0 && hasRoom(); read += CALLS) {
      const newest = bundleOf(this.#seenFrom - 1);
      const bundles = Array.from({ length: Math.min(CALLS, newest + 1) }, (_, i) => newest - i);
      found.push(...(await inParallel(bundles, (index) => this.#bodiesIn(index), CALLS)).flat());
      this.#seenFrom = bundles[bundles.length - 1] * TILE_WIDTH;
    }
    const bodies = found.splice(0, countFitting(found, maxBytes));
    const bytes = bodies.reduce((sum, { length }) => sum + length, 0);
    return { first: found.length > 0 ? found[0].blockNum + 1 : this.#seenFrom, bodies, bytes };
  }

  /** A span's blocks, each checked against its stored header. Bodies that share a pack take one ranged read. */
  async read({ bodies }: Span): Promise<IndexedBlock[]> {
    let sincePause = 0;
    const readPack = async ([pack, some]: [number, Body[]]) => {
      this.#checkWanted();
      const offset = Math.min(...some.map(({ start }) => start));
      const length = Math.max(...some.map(({ start, length }) => start + length)) - offset;
      const bytes = await this.#objects.read(objectKeys(this.#edge.genesis).bodyPack(pack), { offset, length });
      const blocks: IndexedBlock[] = [];
      for (const body of some) {
        blocks.push(checked(body, bytes.subarray(body.start - offset, body.start - offset + body.length)));
        sincePause += body.length;
        if (sincePause < BYTES_BETWEEN_PAUSES) continue;
        sincePause = 0;
        await pause(0);
      }
      return blocks;
    };
    const packs = Map.groupBy(bodies, ({ pack }) => pack);
    return (await inParallel(packs, readPack, CALLS)).flat();
  }

  async #bodiesIn(index: number): Promise<Body[]> {
    this.#checkWanted();
    const first = index * TILE_WIDTH;
    const bundle = await this.#objects.storedBundle(this.#edge, first);
    const none = transactionsCommitment([]);
    const bodies: Body[] = [];
    for (let blockNum = Math.min(first + TILE_WIDTH, this.#seenFrom) - 1; blockNum >= first; blockNum--) {
      try {
        const { header: bytes, recordsLength, blockLength: length, packOffset } = bundle.entry(blockNum);
        const header = fromBinary(BlockHeaderSchema, bytes);
        // Copies, since a view would keep the whole bundle in memory.
        const txCommitment = readWord(header.txCommitment, "tx_commitment").slice();
        if (equalBytes(txCommitment, none)) continue;
        const noteRoot = readWord(header.noteRoot, "note_root").slice();
        const { pack } = bundle.place(blockNum);
        bodies.push({ blockNum, pack, start: packOffset + recordsLength, length, txCommitment, noteRoot });
      } catch {
        throw new StoreError("unavailable", `the stored header of block ${blockNum} is damaged`);
      }
    }
    return bodies;
  }

  #checkWanted(): void {
    if (!this.#isWanted()) throw new StoreError("postponed", "the fill goes on in the next round");
  }
}

/** How many of the first bodies one span takes. It is at least one, if there is any. */
function countFitting(bodies: readonly Body[], maxBytes: number): number {
  const packs = new Set<number>();
  let bytes = 0;
  for (const [i, { pack, length }] of bodies.entries()) {
    bytes += length;
    packs.add(pack);
    if (i > 0 && (bytes > maxBytes || packs.size > SPAN.packs)) return i;
  }
  return bodies.length;
}

function checked(stored: Body, bytes: Uint8Array): IndexedBlock {
  try {
    const body = required(fromBinary(SignedBlockSchema, bytes).body, "body");
    const transactions = body.transactions.map((header) => readTransaction(header, "transaction"));
    const { notes, root } = readBlockNotes(body.outputNoteBatches, "notes");
    if (equalBytes(transactionsCommitment(transactions), stored.txCommitment) && equalBytes(root, stored.noteRoot)) {
      return { blockNum: stored.blockNum, transactions, notes, nullifiers: unerasedNullifiers(transactions, notes) };
    }
  } catch {
    // Bytes that cannot be read are damaged too.
  }
  throw damagedBody(stored);
}
