import { concat, equalBytes, type Word } from "#merkle/bytes";
import { type Frontier, TILE_WIDTH } from "#merkle/mmr";
import type { VerifiedBlock } from "#protocol/block";
import { encodeRecords } from "../format/block-object.ts";
import { type ChainEdge, frontierOf } from "../format/chain-edge.ts";
import { HeaderBundle, type HeaderEntry } from "../format/header-bundle.ts";
import { type ObjectKeys, objectKeys } from "../format/object-keys.ts";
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

export interface NewObject {
  key: string;
  bytes: Uint8Array;
  /** Whether `stored`, found under the key, serves as well. By default only the same bytes do. */
  agrees?: (stored: Uint8Array) => boolean;
}

/** All that a run of blocks adds to storage, gathered in memory. It writes nothing itself. */
export class Batch {
  readonly rows: BatchRows;
  readonly blockObjects: NewObject[] = [];
  /** Header bundles and tiles. A bundle points into block objects, so it is written after them. */
  readonly sealedObjects: NewObject[] = [];

  readonly #keys: ObjectKeys;
  readonly #frontier: Frontier;
  readonly #summary: Omit<ChainEdge, "bundle" | "upperTiles" | "blockNum">;
  #open: HeaderEntry[];
  #sealed: HeaderBundle | undefined;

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

  add(block: AcceptedBlock): void {
    const { blockNum, headerBytes: header, signatures, config } = block;
    const summary = this.#summary;
    const inForce = summary.configs.at(-1);
    if (!inForce || !equalBytes(inForce.commitment, config.commitment))
      summary.configs.push({ from: blockNum, ...config });
    if (block.isHandover) {
      summary.lastHandover = blockNum;
      this.rows.addHandover(blockNum);
    }
    summary.totals.notes += block.notes.length;
    summary.totals.transactions += block.transactions.length;

    const recordsLength = block.bytes ? this.#addBody(block, block.bytes) : 0;
    const blockLength = block.bytes?.length ?? 0;
    this.#open.push({ header, signatures, sub: block.sub, noteCount: block.notes.length, recordsLength, blockLength });
    for (const { level, index, bytes } of this.#frontier.append(block.commitment)) {
      if (level === 0) this.#seal(index, bytes);
      else this.#addObject(this.sealedObjects, { key: this.#keys.tile(level, index), bytes });
    }
  }

  /** The chain's edge after the blocks added so far. */
  edge(): ChainEdge {
    const [tile, ...upperTiles] = this.#frontier.openTiles();
    const bundle = this.#open.length === 0 && this.#sealed ? this.#sealed : HeaderBundle.of(tile, this.#open);
    return { ...this.#summary, blockNum: this.#frontier.forest - 1, bundle, upperTiles };
  }

  /** Returns the length of the object's first section. */
  #addBody(block: AcceptedBlock, bytes: Uint8Array): number {
    const records = encodeRecords(this.rows.addSyncRecords(block), bytes.length);
    const largeNotes = this.rows.addNotesAndCode(block, records.length + bytes.length);
    const object = { key: this.#keys.block(block.blockNum), bytes: concat([records, bytes, ...largeNotes]) };
    this.#addObject(this.blockObjects, object);
    return records.length;
  }

  #seal(index: number, tile: Uint8Array): void {
    this.rows.addSealedBundle(index, tile, this.#open);
    this.#sealed = HeaderBundle.of(tile, this.#open);
    this.#open = [];
    this.#addObject(this.sealedObjects, {
      key: this.#keys.bundle(index),
      bytes: this.#sealed.bytes,
      // The tile binds every header. What else can differ, such as a signature's last byte, nothing binds.
      agrees: (stored) => equalBytes(new HeaderBundle(stored).tile, tile),
    });
  }

  #addObject(list: NewObject[], object: NewObject): void {
    list.push(object);
    this.#summary.totals.objectBytes += object.bytes.length;
  }
}
