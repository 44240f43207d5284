// The bodies and proofs of blocks, which lie in packs in R2. Callers keep to blocks that the view has.

import { TILE_WIDTH } from "#merkle/mmr";
import { emptySignedBlock } from "../answers/chain.ts";
import type { Piece } from "../answers/wire.ts";
import { decodeRecords, type SyncRecords } from "../format/block-body.ts";
import { bundleOf, type HeaderEntry } from "../format/header-bundle.ts";
import {
  bytesOfPart,
  firstOfProofGroup,
  type PackPart,
  PROOFS_PER_GROUP,
  packTableBytes,
  readPackTable,
} from "../format/pack.ts";
import { ENTRY_OVERHEAD } from "../memory/cache.ts";
import type { ChainView } from "./chain-view.ts";
import { isAtEdge, readBundle } from "./headers.ts";
import type { ByteRange } from "./reader.ts";

/** What a parsed record's object and view cost beside its bytes. */
const RECORD_OVERHEAD = 192;

/** A request may have six reads waiting (Cloudflare's Workers limits), so this many packs take one round trip. */
const PACKS_PER_RUN = 6;

/** Only the last 4,096 blocks have their records read, and those are made in under four hours. */
const SHARED_RECORDS_SECONDS = 4 * 3600;

const NO_RECORDS: SyncRecords = { notes: [], nullifiers: [], transactions: [] };

const recordsKey = (blockNum: number) => `records/${blockNum}`;

/** The fields of a block's SignedBlock message. An empty block is rebuilt from its entry. */
export async function readSignedBlock(view: ChainView, blockNum: number, entry: HeaderEntry): Promise<Piece[]> {
  if (entry.blockLength === 0) return emptySignedBlock(entry);
  return [await readBodyRange(view, blockNum, { offset: entry.recordsLength, length: entry.blockLength })];
}

/**
 * As `readSignedBlock`, for a run of blocks that starts at `from`, with one read for each pack. The run has at least one
 * block. It ends at `to`, with its header bundle, or before it would read over `maxBytes` or PACKS_PER_RUN packs.
 */
export async function readSignedBlocks(
  view: ChainView,
  from: number,
  to: number,
  maxBytes: number,
): Promise<Piece[][]> {
  const bundle = await readBundle(view, bundleOf(from));
  const entries: HeaderEntry[] = [];
  const ranges = new Map<number, ByteRange>();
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

  await view.reader.hold(size);
  const reads = Array.from(ranges, async ([slot, range]) => {
    const bytes = await view.reader.object(view.keys.bodyPack(bundleOf(from) * TILE_WIDTH + slot), range);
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
export async function readBodyRange(
  view: ChainView,
  blockNum: number,
  { offset, length }: ByteRange,
): Promise<Uint8Array> {
  const place = (await readBundle(view, bundleOf(blockNum))).place(blockNum);
  return view.reader.object(view.keys.bodyPack(place.pack), { offset: place.offset + offset, length });
}

/** `readRecords`, if that would need no waiting. Every poll asks, and promises were a good part of its cost. */
export function knownRecords(view: ChainView, blockNum: number): SyncRecords | undefined {
  if (isAtEdge(view, blockNum) && view.edge.bundle.recordsLength(blockNum) === 0) return NO_RECORDS;
  return view.memory.cache.peek<SyncRecords | undefined>(recordsKey(blockNum))?.value;
}

/** What the range calls can find in a block, or undefined if that is too much to keep in memory. */
export async function readRecords(view: ChainView, blockNum: number): Promise<SyncRecords | undefined> {
  const bundle = await readBundle(view, bundleOf(blockNum));
  const length = bundle.recordsLength(blockNum);
  if (length === 0) return NO_RECORDS;
  return view.remembered(recordsKey(blockNum), async () => {
    const value = decodeRecords(await readRecordBytes(view, blockNum, length));
    const count = value ? value.notes.length + value.nullifiers.length + value.transactions.length : 0;
    return { value, size: ENTRY_OVERHEAD + length + count * RECORD_OVERHEAD };
  });
}

/** Every busy isolate wants each new block's records, so one that reads them from R2 passes them on to the others. */
async function readRecordBytes(view: ChainView, blockNum: number, length: number): Promise<Uint8Array> {
  const { dataCentre, request, calls } = view.reader;
  const { storageId } = view.checkpoint;
  const fromR2 = () => readBodyRange(view, blockNum, { offset: 0, length });
  if (!dataCentre || !request || !storageId) return fromR2();
  const key = { request, storageId, name: recordsKey(blockNum) };
  calls.cache++;
  const shared = await dataCentre.get(key, (entry) => entry.bytes());
  if (shared?.length === length) return shared;
  const bytes = await fromR2();
  dataCentre.put(key, bytes, SHARED_RECORDS_SECONDS);
  return bytes;
}

/** The ExecutionProof message of a block from 1 to the proven tip. It holds memory for that and `otherBytes`. */
export async function readProof(view: ChainView, blockNum: number, otherBytes = 0): Promise<Uint8Array> {
  return (await readProofs(view, blockNum, blockNum, 0, otherBytes))[0];
}

/**
 * As `readProof`, for a run of blocks that starts at `from`, with one read for each pack. The run has at least one proof.
 * It ends at `to`, with its pack, or before it would read over `maxBytes` or PACKS_PER_RUN packs of one.
 */
export async function readProofs(
  view: ChainView,
  from: number,
  to: number,
  maxBytes: number,
  otherBytes = 0,
): Promise<Uint8Array[]> {
  const first = firstOfProofGroup(from);
  const parts = (await readProofTable(view, first)).filter(({ blockNum }) => blockNum >= from && blockNum <= to);
  if (parts.length > 0) {
    const { offset } = parts[0];
    const run = firstThatFit(parts, ({ length }) => length, maxBytes);
    await view.reader.hold(otherBytes + run.size);
    const bytes = await view.reader.object(view.keys.proofPack(first), { offset, length: run.size });
    return run.items.map((part) => bytesOfPart(bytes, { ...part, offset: part.offset - offset }));
  }

  const length = Math.min(to + 1 - from, first + PROOFS_PER_GROUP - from, PACKS_PER_RUN);
  const objects = await Promise.all(
    Array.from({ length }, (_, i) => view.reader.openObject(view.keys.proofPack(from + i))),
  );
  const run = firstThatFit(objects, ({ size }) => size, maxBytes);
  await Promise.all(objects.slice(run.items.length).map(({ body }) => body.cancel()));
  await view.reader.hold(otherBytes + run.size);
  const packs = await Promise.all(run.items.map((object) => object.bytes()));
  return packs.map((pack, i) => bytesOfPart(pack, readPackTable(pack, from + i)[0]));
}

/** What lies in the pack that opens a group of proofs. */
function readProofTable(view: ChainView, first: number): Promise<PackPart[]> {
  const key = view.keys.proofPack(first);
  return view.remembered(key, async () => {
    const object = await view.reader.openObject(key, { offset: 0, length: packTableBytes(PROOFS_PER_GROUP) });
    const value = readPackTable(await object.bytes(), first, object.size);
    return { value, size: ENTRY_OVERHEAD + value.length * RECORD_OVERHEAD };
  });
}

/** The first item, and as many more as keep the total size within `maxBytes`. */
function firstThatFit<Item>(all: Item[], sizeOf: (item: Item) => number, maxBytes: number) {
  let size = sizeOf(all[0]);
  let count = 1;
  for (; count < all.length && size + sizeOf(all[count]) <= maxBytes; count++) size += sizeOf(all[count]);
  return { items: all.slice(0, count), size };
}
