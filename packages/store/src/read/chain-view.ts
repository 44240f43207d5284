import type { Word } from "#merkle/bytes";
import { type MmrNode, nodeInTile, TILE_WIDTH, tileOf } from "#merkle/mmr";
import { emptySignedBlock } from "../answers/chain.ts";
import type { Piece } from "../answers/wire.ts";
import { decodeRecords, type SyncRecords } from "../format/block-body.ts";
import type { ChainEdge } from "../format/chain-edge.ts";
import type { PublishedCheckpoint } from "../format/checkpoint.ts";
import { StoreError } from "../format/errors.ts";
import { bundleOf, HeaderBundle, type HeaderEntry } from "../format/header-bundle.ts";
import { type ObjectKeys, objectKeys } from "../format/object-keys.ts";
import {
  bytesOfPart,
  firstOfProofGroup,
  type PackPart,
  PROOFS_PER_GROUP,
  packTableBytes,
  readPackTable,
} from "../format/pack.ts";
import { type Routed, type Router, routerFor } from "./router.ts";
import type { ChainMemory, StorageAccess } from "./storage-access.ts";

/** What the cache's bookkeeping, and a parsed record's object and view, cost beside the bytes. */
const ENTRY_OVERHEAD = 512;
const RECORD_OVERHEAD = 192;

/** A request may have six reads waiting (Cloudflare's Workers limits), so this many packs take one round trip. */
const PACKS_PER_RUN = 6;

/** Some bytes of an object. */
interface Range {
  offset: number;
  length: number;
}

const NO_RECORDS: SyncRecords = { notes: [], nullifiers: [], transactions: [] };

/** A request's access to storage, with the means to look at the chain again. */
export interface ViewSource extends StorageAccess {
  freshView(isEnough?: (view: ChainView) => boolean): Promise<ChainView>;
  /** A view for reads that are no part of this request's answer, and so are not counted with it. */
  viewApart(checkpoint: PublishedCheckpoint): ChainView;
}

/** The chain up to one checkpoint's tip. Callers keep to blocks and nodes that it has. Nothing here hashes. */
export class ChainView {
  readonly reader: ViewSource;
  readonly checkpoint: PublishedCheckpoint;
  readonly edge: ChainEdge;
  readonly tip: number;
  #keys: ObjectKeys | undefined;
  #router: Router | undefined;

  constructor(reader: ViewSource, checkpoint: PublishedCheckpoint, edge: ChainEdge) {
    this.reader = reader;
    this.checkpoint = checkpoint;
    this.edge = edge;
    this.tip = edge.blockNum;
  }

  get provenTip(): number {
    return Math.min(this.checkpoint.provenBlockNum, this.tip);
  }

  /** This view if it is `enough`, else a fresh one. No request is refused for being ahead of a stale checkpoint. */
  orFresh(enough: (view: ChainView) => boolean): ChainView | Promise<ChainView> {
    return enough(this) ? this : this.reader.freshView(enough);
  }

  /** A view that has `blockNum`, if any isolate has announced it. */
  reaching(blockNum: number): ChainView | Promise<ChainView> {
    return this.orFresh((view) => view.tip >= blockNum);
  }

  /** The same view, for a load that goes on in the background. */
  apart(): ChainView {
    return this.reader.viewApart(this.checkpoint);
  }

  get chainMemory(): ChainMemory {
    return this.reader.chainMemory(this.edge.genesis);
  }

  get keys(): ObjectKeys {
    this.#keys ??= objectKeys(this.edge.genesis);
    return this.#keys;
  }

  /**
   * Reads D1 by the checkpoint's layout. If a shard has moved its rows since, it reads the checkpoint again and goes by
   * the new layout, which holds the rows of this view's tip as well.
   */
  get routed(): Routed {
    return async (task) => {
      this.#router ??= routerFor(this.checkpoint, this.reader);
      for (;;) {
        const router = this.#router;
        try {
          return await task(router);
        } catch (error) {
          if (!(error instanceof StoreError && error.code === "moved")) throw error;
          this.#router = routerFor((await this.reader.freshView()).checkpoint, this.reader);
          if (this.#router.layout.version <= router.layout.version) throw error;
        }
      }
    };
  }

  /** Whether the block's header is in the checkpoint itself. */
  isAtEdge(blockNum: number): boolean {
    return bundleOf(blockNum) === bundleOf(this.tip);
  }

  async bundle(index: number): Promise<HeaderBundle> {
    if (index === bundleOf(this.tip)) return this.edge.bundle;
    return this.#cachedObject(this.keys.bundle(index), (bytes) => new HeaderBundle(bytes));
  }

  async entry(blockNum: number): Promise<HeaderEntry> {
    return (await this.bundle(bundleOf(blockNum))).entry(blockNum);
  }

  /** A tile, as far as the tip has filled it. */
  async tile(level: number, index: number): Promise<Uint8Array> {
    if (level === 0) return (await this.bundle(index)).tile;
    return this.#openTile(level, index) ?? this.#cachedObject(this.keys.tile(level, index), (bytes) => bytes);
  }

  /** Reads the tiles that hold `nodes`, all at once, and returns a look-up for those nodes. */
  async nodeReader(nodes: Iterable<MmrNode>): Promise<(node: MmrNode) => Word> {
    const tiles: Map<number, Uint8Array | undefined>[] = [];
    const reads: Promise<unknown>[] = [];
    for (const node of nodes) {
      const { level, index } = tileOf(node);
      tiles[level] ??= new Map();
      const row = tiles[level];
      if (row.has(index)) continue;
      const known = this.#openTile(level, index) ?? this.#cachedTile(level, index);
      row.set(index, known);
      if (!known) reads.push(this.tile(level, index).then((tile) => row.set(index, tile)));
    }
    if (reads.length > 0) await Promise.all(reads);
    return (node) => {
      const { level, index } = tileOf(node);
      const tile = tiles[level]?.get(index);
      if (!tile) throw new RangeError(`node ${node.index} at height ${node.height} was not planned`);
      return nodeInTile(tile, node);
    };
  }

  async nodes(nodes: readonly MmrNode[]): Promise<Word[]> {
    return nodes.map(await this.nodeReader(nodes));
  }

  /** The fields of a block's SignedBlock message. An empty block is rebuilt from its entry. */
  async signedBlock(blockNum: number, entry: HeaderEntry): Promise<Piece[]> {
    if (entry.blockLength === 0) return emptySignedBlock(entry);
    return [await this.bodyRange(blockNum, { offset: entry.recordsLength, length: entry.blockLength })];
  }

  /**
   * As `signedBlock`, for a run of blocks that starts at `from`, with one read for each pack. The run has at least one
   * block. It ends at `to`, with its header bundle, or before it would read over `maxBytes` or PACKS_PER_RUN packs.
   */
  async signedBlocks(from: number, to: number, maxBytes: number): Promise<Piece[][]> {
    const bundle = await this.bundle(bundleOf(from));
    const entries: HeaderEntry[] = [];
    const ranges = new Map<number, Range>();
    let size = 0;
    for (let blockNum = from; blockNum <= to && bundleOf(blockNum) === bundleOf(from); blockNum++) {
      const entry = bundle.entry(blockNum);
      if (entry.blockLength > 0) {
        const start = entry.packOffset + entry.recordsLength;
        const range = ranges.get(entry.packSlot) ?? { offset: start, length: 0 };
        const growth = start + entry.blockLength - (range.offset + range.length);
        const isFull = size + growth > maxBytes || (range.length === 0 && ranges.size === PACKS_PER_RUN);
        if (isFull && entries.length > 0) break;
        ranges.set(entry.packSlot, { offset: range.offset, length: range.length + growth });
        size += growth;
      }
      entries.push(entry);
    }

    await this.reader.hold(size);
    const reads = Array.from(ranges, async ([slot, range]) => {
      const bytes = await this.reader.object(this.keys.bodyPack(bundleOf(from) * TILE_WIDTH + slot), range);
      return [slot, { bytes, offset: range.offset }] as const;
    });
    const packs = new Map(await Promise.all(reads));
    return entries.map((entry) => {
      const read = packs.get(entry.packSlot);
      if (!read || entry.blockLength === 0) return emptySignedBlock(entry);
      const at = entry.packOffset + entry.recordsLength - read.offset;
      return [read.bytes.subarray(at, at + entry.blockLength)];
    });
  }

  /** Reads part of a block's body, whose offset counts from the start of that body. */
  async bodyRange(blockNum: number, { offset, length }: Range): Promise<Uint8Array> {
    const place = (await this.bundle(bundleOf(blockNum))).place(blockNum);
    return this.reader.object(this.keys.bodyPack(place.pack), { offset: place.offset + offset, length });
  }

  /** `syncRecords`, if that would need no waiting. Every poll asks, and promises were a good part of its cost. */
  knownSyncRecords(blockNum: number): SyncRecords | undefined {
    if (this.isAtEdge(blockNum) && this.edge.bundle.recordsLength(blockNum) === 0) return NO_RECORDS;
    return this.reader.memory.cache.peek<SyncRecords | undefined>(this.#recordsKey(blockNum))?.value;
  }

  /** Undefined for a block whose records are too many to keep in memory. */
  async syncRecords(blockNum: number): Promise<SyncRecords | undefined> {
    const bundle = await this.bundle(bundleOf(blockNum));
    const length = bundle.recordsLength(blockNum);
    if (length === 0) return NO_RECORDS;
    return this.reader.memory.cache.get(this.#recordsKey(blockNum), async () => {
      const value = decodeRecords(await this.bodyRange(blockNum, { offset: 0, length }));
      const count = value ? value.notes.length + value.nullifiers.length + value.transactions.length : 0;
      return { value, size: ENTRY_OVERHEAD + length + count * RECORD_OVERHEAD };
    });
  }

  /** The ExecutionProof message of a block from 1 to the proven tip. It holds memory for that and `otherBytes`. */
  async proof(blockNum: number, otherBytes = 0): Promise<Uint8Array> {
    return (await this.proofs(blockNum, blockNum, 0, otherBytes))[0];
  }

  /**
   * As `proof`, for a run of blocks that starts at `from`, with one read for each pack. The run has at least one proof.
   * It ends at `to`, with its pack, or before it would read over `maxBytes` or PACKS_PER_RUN packs of one.
   */
  async proofs(from: number, to: number, maxBytes: number, otherBytes = 0): Promise<Uint8Array[]> {
    const first = firstOfProofGroup(from);
    const parts = (await this.#proofTable(first)).filter(({ blockNum }) => blockNum >= from && blockNum <= to);
    if (parts.length > 0) {
      const { offset } = parts[0];
      const run = firstThatFit(parts, ({ length }) => length, maxBytes);
      await this.reader.hold(otherBytes + run.size);
      const bytes = await this.reader.object(this.keys.proofPack(first), { offset, length: run.size });
      return run.items.map((part) => bytesOfPart(bytes, { ...part, offset: part.offset - offset }));
    }

    const length = Math.min(to + 1 - from, first + PROOFS_PER_GROUP - from, PACKS_PER_RUN);
    const objects = await Promise.all(
      Array.from({ length }, (_, i) => this.reader.openObject(this.keys.proofPack(from + i))),
    );
    const run = firstThatFit(objects, ({ size }) => size, maxBytes);
    await Promise.all(objects.slice(run.items.length).map(({ body }) => body.cancel()));
    await this.reader.hold(otherBytes + run.size);
    const packs = await Promise.all(run.items.map((object) => object.bytes()));
    return packs.map((pack, i) => bytesOfPart(pack, readPackTable(pack, from + i)[0]));
  }

  /** What lies in the pack that opens a group of proofs. */
  #proofTable(first: number): Promise<PackPart[]> {
    const key = this.keys.proofPack(first);
    return this.reader.memory.cache.get(key, async () => {
      const object = await this.reader.openObject(key, { offset: 0, length: packTableBytes(PROOFS_PER_GROUP) });
      const value = readPackTable(await object.bytes(), first, object.size);
      return { value, size: ENTRY_OVERHEAD + value.length * RECORD_OVERHEAD };
    });
  }

  /** In the isolate's cache. */
  #recordsKey(blockNum: number): string {
    return `${this.edge.genesis}/records/${blockNum}`;
  }

  #openTile(level: number, index: number): Uint8Array | undefined {
    if (level === 0) return index === bundleOf(this.tip) ? this.edge.bundle.tile : undefined;
    const sealed = Math.floor((this.tip + 1) / TILE_WIDTH ** (level + 1));
    return index < sealed ? undefined : this.edge.upperTiles[level - 1];
  }

  /** As `tile`, for a sealed one that is in memory. A path needs several, and a promise costs more than finding one. */
  #cachedTile(level: number, index: number): Uint8Array | undefined {
    const { cache } = this.reader.memory;
    if (level === 0) return cache.peek<HeaderBundle>(this.keys.bundle(index))?.value.tile;
    return cache.peek<Uint8Array>(this.keys.tile(level, index))?.value;
  }

  #cachedObject<Value>(key: string, parse: (bytes: Uint8Array) => Value): Promise<Value> {
    return this.reader.memory.cache.get(key, async () => {
      const bytes = await this.reader.object(key);
      return { value: parse(bytes), size: ENTRY_OVERHEAD + bytes.length };
    });
  }
}

/** The first item, and as many more as keep the total size within `maxBytes`. */
function firstThatFit<Item>(all: Item[], sizeOf: (item: Item) => number, maxBytes: number) {
  let size = sizeOf(all[0]);
  let count = 1;
  for (; count < all.length && size + sizeOf(all[count]) <= maxBytes; count++) size += sizeOf(all[count]);
  return { items: all.slice(0, count), size };
}
