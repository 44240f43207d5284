import { concat, equalBytes, toHex, type Word } from "#merkle/bytes";
import { type Frontier, nodeInTile, pathNodes, TILE_WIDTH } from "#merkle/mmr";
import type { VerifiedBlock } from "#protocol/block";
import { AccountCodeSchema, NoteScriptSchema } from "#protocol/messages";
import { BlockError, MAX_NOTES_PER_BATCH } from "#protocol/wire";
import { knownFields, noteBody, syncRecordsOf } from "../answers/records.ts";
import { encode, words } from "../answers/wire.ts";
import { encodeNoteHeaders, encodeRecords, type IndexKey, type SyncRecord } from "../format/block-object.ts";
import { type ChainEdge, frontierOf } from "../format/chain-edge.ts";
import { HeaderBundle, type HeaderEntry } from "../format/header-bundle.ts";
import { type ObjectKeys, objectKeys } from "../format/object-keys.ts";
import { positionOf } from "../format/positions.ts";
import * as schema from "../format/schema.ts";
import { insertRows, type Statement } from "./bulk.ts";
import type { StateChanges } from "./state-changes.ts";

/** A larger Note message stays in R2. */
const MAX_INLINE_NOTE_BYTES = 2048;
/**
 * What fits a row, and nearly four times what a transaction may carry. An upstream can pad code with bytes that
 * nothing binds: once in R2 those would win for ever, so the block is refused before that.
 */
const MAX_CODE_BYTES = 999_000;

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

const TABLES = {
  notes: schema.notes,
  nullifiers: schema.nullifiers,
  transactions: schema.transactions,
  noteBlocks: schema.noteBlocks,
  noteBodies: schema.noteBodies,
  noteHeaders: schema.noteHeaders,
  publicNullifiers: schema.publicNullifiers,
  handovers: schema.handovers,
};

type Rows = { [Name in keyof typeof TABLES]: (typeof TABLES)[Name]["$inferInsert"][] };

/** All that a run of blocks adds to storage, gathered in memory. It writes nothing itself. */
export class Batch {
  readonly first: number;
  readonly state: StateChanges;
  readonly blockObjects: NewObject[] = [];
  /** Header bundles and tiles. A bundle points into block objects, so it is written after them. */
  readonly sealedObjects: NewObject[] = [];

  readonly #keys: ObjectKeys;
  readonly #frontier: Frontier;
  readonly #publicNotes: Map<string, Word>;
  readonly #summary: Omit<ChainEdge, "bundle" | "upperTiles" | "blockNum">;
  readonly #scripts = new Map<string, typeof schema.scripts.$inferInsert>();
  readonly #codes = new Map<string, typeof schema.codes.$inferInsert>();
  readonly #rows: Rows = {
    notes: [],
    nullifiers: [],
    transactions: [],
    noteBlocks: [],
    noteBodies: [],
    noteHeaders: [],
    publicNullifiers: [],
    handovers: [],
  };
  #open: HeaderEntry[];
  #sealed: HeaderBundle | undefined;

  /** `publicNotes` maps nullifiers, in hex, to note IDs: those stored that the blocks consume, at least. */
  constructor(base: ChainEdge | undefined, genesis: string, state: StateChanges, publicNotes: Map<string, Word>) {
    this.first = base ? base.blockNum + 1 : 0;
    this.state = state;
    this.#keys = objectKeys(genesis);
    this.#frontier = frontierOf(base);
    this.#publicNotes = publicNotes;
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
      this.#rows.handovers.push({ block: blockNum });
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

  /** Rows that no reader sees until a checkpoint reaches their blocks. */
  *inserts(): Generator<Statement> {
    if (this.first === 0) yield* insertRows(schema.chain, [{ genesis: this.#summary.genesis }]);
    for (const name of Object.keys(TABLES) as (keyof Rows)[]) yield* insertRows(TABLES[name], this.#rows[name]);
    yield* insertRows(schema.scripts, this.#scripts.values());
    yield* insertRows(schema.codes, this.#codes.values());
    yield* this.state.inserts();
  }

  /** Returns the length of the object's first section. */
  #addBody(block: AcceptedBlock, bytes: Uint8Array): number {
    const { blockNum } = block;
    const rows = this.#rows;
    const records = syncRecordsOf(block, (nullifier) => this.#publicNotes.get(nullifier));
    const addRecords = <Key extends IndexKey>(list: SyncRecord<Key>[], to: (SyncRecord<Key> & { pos: number })[]) => {
      for (const [order, { key, record }] of list.entries()) to.push({ key, pos: positionOf(blockNum, order), record });
    };
    addRecords(records.notes, rows.notes);
    addRecords(records.nullifiers, rows.nullifiers);
    addRecords(records.transactions, rows.transactions);

    const sections = [encodeRecords(records, bytes.length), bytes];
    let offset = sections[0].length + bytes.length;
    for (const [order, note] of block.notes.entries()) {
      const body = noteBody(note);
      const row = { id: note.id, pos: positionOf(blockNum, order), tag: note.tag, length: body.length };
      if (body.length <= MAX_INLINE_NOTE_BYTES) {
        rows.noteBodies.push({ ...row, body });
      } else {
        rows.noteBodies.push({ ...row, offset });
        sections.push(body);
        offset += body.length;
      }
      if (note.public) this.#addPublicNote(blockNum, note.id, note.public);
    }
    for (const [batch, notes] of Map.groupBy(block.notes, ({ index }) => Math.floor(index / MAX_NOTES_PER_BATCH))) {
      rows.noteHeaders.push({ pos: positionOf(blockNum, batch), headers: encodeNoteHeaders(notes) });
    }
    for (const { patch } of block.accounts) {
      if (!patch?.code || this.#codes.has(toHex(patch.code.commitment))) continue;
      const { commitment, message } = patch.code;
      const code = knownFields(AccountCodeSchema, message);
      if (code.length > MAX_CODE_BYTES) {
        const reason = `an account's code has ${code.length} bytes, over the limit of ${MAX_CODE_BYTES}`;
        throw new BlockError("accounts", blockNum, reason);
      }
      this.#codes.set(toHex(commitment), { commitment, code });
    }
    this.#addObject(this.blockObjects, { key: this.#keys.block(blockNum), bytes: concat(sections) });
    return sections[0].length;
  }

  #addPublicNote(block: number, noteId: Word, note: NonNullable<VerifiedBlock["notes"][number]["public"]>): void {
    const { nullifier, scriptRoot: root } = note;
    this.#publicNotes.set(toHex(nullifier), noteId);
    this.#rows.publicNullifiers.push({ nullifier, noteId });
    const script = note.details.recipient?.script;
    if (script && !this.#scripts.has(toHex(root))) {
      this.#scripts.set(toHex(root), { root, block, script: knownFields(NoteScriptSchema, script) });
    }
  }

  #seal(index: number, tile: Uint8Array): void {
    for (const [slot, { noteCount, header }] of this.#open.entries()) {
      if (noteCount === 0) continue;
      const siblings = pathNodes(slot, TILE_WIDTH).map((node) => nodeInTile(tile, node));
      this.#rows.noteBlocks.push({ block: index * TILE_WIDTH + slot, anchor: encode([...words(1, siblings), header]) });
    }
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
