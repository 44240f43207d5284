import { concat, equalBytes, type Word } from "#merkle/bytes";
import { type Frontier, TILE_WIDTH } from "#merkle/mmr";
import type { VerifiedBlock } from "#protocol/block";
import { encodeRecords, sectionsOfBody } from "../format/block-body.ts";
import { type ChainEdge, frontierOf } from "../format/chain-edge.ts";
import { StoreError } from "../format/errors.ts";
import { type BodyPlace, HeaderBundle, type HeaderEntry } from "../format/header-bundle.ts";
import { type ObjectKeys, objectKeys } from "../format/object-keys.ts";
import { encodePack, type NewPart, readPackTable } from "../format/pack.ts";
import type { BatchRows } from "./rows.ts";

/** A block that has passed every check, with the bytes to keep of it. */
export interface AcceptedBlock extends VerifiedBlock {
  headerBytes: Uint8Array;
  /** Packed. */
  signatures: Uint8Array;
  /** The SignedBlock message, unless the body is empty. */
  bytes?: Uint8Array;
  /** The ProtocolConfig message in force, and its commitment. */
  config: { commitment: Word; bytes: Uint8Array };
  isHandover: boolean;
}

/** A block's body that R2 held before this batch. */
export interface StoredBody extends BodyPlace {
  blockNum: number;
  bytes: Uint8Array;
}

export const damagedBody = ({ blockNum, pack }: Pick<StoredBody, "blockNum" | "pack">): StoreError =>
  new StoreError("unavailable", `the stored copy of block ${blockNum}, in the pack of block ${pack}, is damaged`);

export interface NewObject {
  key: string;
  bytes: Uint8Array;
  /** Whether `stored`, found under the key, serves as well. By default only the same bytes do. */
  agrees?: (stored: Uint8Array) => boolean;
}

const NO_BODY = { recordsLength: 0, blockLength: 0, packSlot: 0, packOffset: 0 };

/** All that a run of blocks adds to storage, gathered in memory. It writes nothing itself. */
export class Batch {
  readonly rows: BatchRows;
  readonly blocks: AcceptedBlock[] = [];
  /** The new bodies. A pack ends with its batch or its header bundle, whichever comes first. */
  readonly packs: NewObject[] = [];
  /** Header bundles and tiles. */
  readonly sealedObjects: NewObject[] = [];

  readonly #keys: ObjectKeys;
  readonly #frontier: Frontier;
  readonly #summary: Omit<ChainEdge, "bundle" | "upperTiles" | "blockNum">;
  #open: HeaderEntry[];
  #sealed: HeaderBundle | undefined;
  /** The bodies of the pack that is being filled. Their entries learn their places when it is closed. */
  #unpacked: (NewPart & { entry: HeaderEntry })[] = [];

  constructor(base: ChainEdge | undefined, rows: BatchRows) {
    const { genesis } = rows;
    this.rows = rows;
    this.#keys = objectKeys(genesis);
    this.#frontier = frontierOf(base);
    this.#open = base && base.bundle.count < TILE_WIDTH ? base.bundle.entries() : [];
    this.#summary = {
      genesis,
      configs: [...(base?.configs ?? [])],
      lastHandover: base?.lastHandover ?? 0,
      totals: { notes: 0, transactions: 0, objectBytes: 0, ...base?.totals },
    };
  }

  /** If R2 already holds the block's body, pass it as `stored`. `block` must then have been read from that copy. */
  add(block: AcceptedBlock, stored?: StoredBody): void {
    const { blockNum, headerBytes: header, signatures, config } = block;
    const summary = this.#summary;
    this.blocks.push(block);
    const inForce = summary.configs.at(-1);
    if (!inForce || !equalBytes(inForce.commitment, config.commitment))
      summary.configs.push({ from: blockNum, ...config });
    if (block.isHandover) {
      summary.lastHandover = blockNum;
      this.rows.addHandover(blockNum);
    }
    summary.totals.notes += block.notes.length;
    summary.totals.transactions += block.transactions.length;

    const entry = { header, signatures, sub: block.sub, noteCount: block.notes.length, ...NO_BODY };
    if (block.bytes) this.#addBody(block, block.bytes, entry, stored);
    this.#open.push(entry);
    for (const { level, index, bytes } of this.#frontier.append(block.commitment)) {
      if (level === 0) this.#seal(index, bytes);
      else this.#addSealed({ key: this.#keys.tile(level, index), bytes });
    }
  }

  /** Closes the last pack, and returns the chain's edge after the batch. */
  finish(): ChainEdge {
    this.#closePack();
    const [tile, ...upperTiles] = this.#frontier.openTiles();
    const bundle = this.#open.length === 0 && this.#sealed ? this.#sealed : HeaderBundle.of(tile, this.#open);
    return { ...this.#summary, blockNum: this.#frontier.forest - 1, bundle, upperTiles };
  }

  #addBody(block: AcceptedBlock, bytes: Uint8Array, entry: HeaderEntry, stored: StoredBody | undefined): void {
    const syncRecords = this.rows.addSyncRecords(block);
    // An earlier release may have encoded the stored records otherwise, and the large notes lie behind them.
    const records = stored ? sectionsOfBody(stored.bytes).records : encodeRecords(syncRecords, bytes.length);
    const pieces = [records, bytes, ...this.rows.addNotesAndCode(block, records.length + bytes.length)];
    this.rows.addIndexRows(block);
    entry.recordsLength = records.length;
    entry.blockLength = bytes.length;
    for (const { length } of pieces) this.#summary.totals.objectBytes += length;
    if (!stored) return void this.#unpacked.push({ blockNum: block.blockNum, pieces, entry });

    if (!equalBytes(stored.bytes, concat(pieces))) throw damagedBody(stored);
    this.#closePack();
    entry.packSlot = stored.pack % TILE_WIDTH;
    entry.packOffset = stored.offset;
  }

  #closePack(): void {
    const parts = this.#unpacked;
    if (parts.length === 0) return;
    const first = parts[0].blockNum;
    const bytes = encodePack(parts);
    for (const [i, { offset }] of readPackTable(bytes, first).entries()) {
      parts[i].entry.packSlot = first % TILE_WIDTH;
      parts[i].entry.packOffset = offset;
    }
    this.packs.push({ key: this.#keys.bodyPack(first), bytes });
    this.#unpacked = [];
  }

  #seal(index: number, tile: Uint8Array): void {
    this.#closePack();
    this.rows.addSealedBundle(index, tile, this.#open);
    this.#sealed = HeaderBundle.of(tile, this.#open);
    this.#open = [];
    this.#addSealed({
      key: this.#keys.bundle(index),
      bytes: this.#sealed.bytes,
      // The tile binds every header. What else can differ, such as a signature's last byte, nothing binds.
      agrees: (stored) => equalBytes(new HeaderBundle(stored).tile, tile),
    });
  }

  #addSealed(object: NewObject): void {
    this.sealedObjects.push(object);
    this.#summary.totals.objectBytes += object.bytes.length;
  }
}
