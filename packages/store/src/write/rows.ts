import type { SQLiteTable } from "drizzle-orm/sqlite-core";
import { toHex, type Word } from "#merkle/bytes";
import { nodeInTile, pathNodes, TILE_WIDTH } from "#merkle/mmr";
import type { VerifiedBlock } from "#protocol/block";
import { MAX_HANDOVERS } from "#protocol/downloads";
import { encodeDigest } from "#protocol/live";
import { AccountCodeSchema, NoteScriptSchema } from "#protocol/messages";
import { BlockError, MAX_NOTES_PER_BATCH } from "#protocol/wire";
import { noteBody } from "../answers/notes.ts";
import { syncRecordsOf } from "../answers/records.ts";
import { merklePath } from "../answers/values.ts";
import { encode, knownFields } from "../answers/wire.ts";
import { encodeNoteHeaders, type SyncRecords } from "../format/block-body.ts";
import { MAX_DIGEST_BYTES } from "../format/digests.ts";
import type { HeaderEntry } from "../format/header-bundle.ts";
import { FILLED_INDEXES, type IndexName } from "../format/indexes.ts";
import { type KeyRange, type Layout, type ShardKey, shardsToWrite, volumeOf } from "../format/layout.ts";
import { positionOf } from "../format/positions.ts";
import * as schema from "../format/schema.ts";
import { shardKeyOfState } from "../format/state-keys.ts";
import { bytesOnDisk, insertRows, type Statement } from "./bulk.ts";
import { INDEXES, type IndexedBlock } from "./indexes.ts";
import type { StateChanges, StatePart } from "./state-changes.ts";

/** A larger Note message stays in R2. */
const MAX_INLINE_NOTE_BYTES = 2048;
/**
 * What fits a row, and nearly four times what a transaction may carry. An upstream can pad code with bytes that
 * nothing binds: once in R2 those would win for ever, so the block is refused before that.
 */
const MAX_CODE_BYTES = 999_000;

/** A row, and what decides its database. With neither `block` nor `shardKey` it is the home's. */
interface PlacedRow {
  table: SQLiteTable;
  row: Record<string, unknown>;
  bytes: number;
  /** The block whose volume takes it. With a shard key too, it goes to the shard unless that is the same database. */
  block?: number;
  shardKey?: ShardKey;
}

/** What a batch writes to one database. */
export interface Part {
  rows: PlacedRow[];
  state: StatePart;
  /** An estimate of what it adds to the database. */
  bytes: number;
}

const SYNC_TABLES = { notes: schema.notes, nullifiers: schema.nullifiers, transactions: schema.transactions };

/** No file can list a later handover, so none is ever read. */
const TRIM_HANDOVERS = `delete from handovers
  where block > (select block from handovers order by block limit 1 offset ${MAX_HANDOVERS})`;

/** The D1 rows of a run of blocks, gathered in memory. */
export class BatchRows {
  readonly first: number;
  readonly genesis: string;
  readonly state: StateChanges;
  readonly #publicNotes: Map<string, Word>;
  readonly #rows: PlacedRow[] = [];
  /** The script roots and code commitments that have a row already, in hex. */
  readonly #scripts = new Set<string>();
  readonly #codes = new Set<string>();
  #parts: { version: number; parts: Map<number, Part> } | undefined;

  /** `publicNotes` maps nullifiers, in hex, to note IDs: those stored that the blocks consume, at least. */
  constructor(first: number, genesis: string, state: StateChanges, publicNotes: Map<string, Word>) {
    this.first = first;
    this.genesis = genesis;
    this.state = state;
    this.#publicNotes = publicNotes;
  }

  addHandover(block: number): void {
    this.#add(schema.handovers, { block }, {});
  }

  /** Adds a block's rows of the sync indexes and its digest, and returns the same records for its body. */
  addSyncRecords(block: VerifiedBlock): SyncRecords {
    const { blockNum } = block;
    const records = syncRecordsOf(block, (nullifier) => this.#publicNotes.get(nullifier));
    for (const index of ["notes", "nullifiers", "transactions"] as const) {
      for (const [order, { key, record }] of records[index].entries()) {
        this.#add<SQLiteTable>(
          SYNC_TABLES[index],
          { key, pos: positionOf(blockNum, order), record },
          { block: blockNum },
        );
      }
    }
    const digest = encodeDigest(block);
    if (digest.length <= MAX_DIGEST_BYTES) this.#add(schema.digests, { block: blockNum, digest }, { block: blockNum });
    return records;
  }

  /** Adds the rest of a block's rows. Returns its large notes, which must lie in its object from `start` on. */
  addNotesAndCode(block: VerifiedBlock, start: number): Uint8Array[] {
    const { blockNum } = block;
    const inVolume = { block: blockNum };
    const large: Uint8Array[] = [];
    let offset = start;
    for (const [order, note] of block.notes.entries()) {
      const body = noteBody(note);
      const row = { id: note.id, pos: positionOf(blockNum, order), tag: note.tag, length: body.length };
      if (body.length <= MAX_INLINE_NOTE_BYTES) {
        this.#add(schema.noteBodies, { ...row, body }, inVolume);
      } else {
        this.#add(schema.noteBodies, { ...row, offset }, inVolume);
        large.push(body);
        offset += body.length;
      }
      this.#add(schema.noteIds, { id: note.id, block: blockNum }, { block: blockNum, shardKey: toHex(note.id) });
      if (note.public) this.#addPublicNote(blockNum, note.id, note.public);
    }
    for (const [batch, notes] of Map.groupBy(block.notes, ({ index }) => Math.floor(index / MAX_NOTES_PER_BATCH))) {
      this.#add(schema.noteHeaders, { pos: positionOf(blockNum, batch), headers: encodeNoteHeaders(notes) }, inVolume);
    }
    for (const { patch } of block.accounts) {
      if (!patch?.code || this.#codes.has(toHex(patch.code.commitment))) continue;
      const { commitment, message } = patch.code;
      const code = knownFields(AccountCodeSchema, message);
      if (code.length > MAX_CODE_BYTES) {
        const reason = `an account's code has ${code.length} bytes, over the limit of ${MAX_CODE_BYTES}`;
        throw new BlockError("accounts", blockNum, reason);
      }
      this.#codes.add(toHex(commitment));
      this.#add(schema.codes, { commitment, code }, { shardKey: toHex(commitment) });
    }
    return large;
  }

  /** The public notes that the block consumes must be known by now: stored, or added with an earlier block. */
  addIndexRows(block: IndexedBlock, indexes: readonly IndexName[] = FILLED_INDEXES): void {
    for (const { table, rowsOf } of indexes.map((name) => INDEXES[name])) {
      for (const { row, shardKey } of rowsOf(block, this.#publicNotes)) this.#add(table, row, { shardKey });
    }
  }

  /** Adds what SyncNotes needs of the blocks of a header bundle that has just been sealed. */
  addSealedBundle(
    index: number,
    tile: Uint8Array,
    entries: readonly Pick<HeaderEntry, "noteCount" | "header">[],
  ): void {
    for (const [slot, { noteCount, header }] of entries.entries()) {
      if (noteCount === 0) continue;
      const siblings = pathNodes(slot, TILE_WIDTH).map((node) => nodeInTile(tile, node));
      const block = index * TILE_WIDTH + slot;
      this.#add(schema.noteBlocks, { block, pathAndHeader: encode([...merklePath(siblings), header]) }, { block });
    }
  }

  /** The rows by the database that takes them. Call it once every block has been added. */
  partsUnder(layout: Layout): Map<number, Part> {
    if (this.#parts?.version === layout.version) return this.#parts.parts;
    const parts = new Map<number, Part>();
    const partOf = (database: number, bytes = 0): Part => {
      const part = parts.get(database) ?? { rows: [], state: { keys: [], removed: [] }, bytes: 0 };
      parts.set(database, part);
      part.bytes += bytes;
      return part;
    };
    for (const row of this.#rows) {
      const { block, shardKey, bytes } = row;
      const volume = block === undefined ? undefined : volumeOf(layout, block);
      if (volume !== undefined && shardKey === undefined) partOf(volume, bytes).rows.push(row);
      else
        for (const shard of shardsToWrite(layout, shardKey)) if (shard !== volume) partOf(shard, bytes).rows.push(row);
    }
    for (const [key, bytes] of this.state.sizes()) {
      for (const shard of shardsToWrite(layout, shardKeyOfState(key))) partOf(shard, bytes).state.keys.push(key);
    }
    for (const tree of this.state.removed) {
      for (const shard of shardsToWrite(layout, tree)) partOf(shard).state.removed.push(tree);
    }
    this.#parts = { version: layout.version, parts };
    return parts;
  }

  /** Rows that no reader sees until a checkpoint reaches their blocks. */
  async *inserts({ rows, state }: Part): AsyncGenerator<Statement> {
    for (const [table, some] of Map.groupBy(rows, (row) => row.table)) {
      yield* insertRows(
        table,
        some.values().map(({ row }) => row),
      );
      if (table === schema.handovers && this.first > 0) yield { sql: TRIM_HANDOVERS, params: [] };
    }
    yield* this.state.inserts(state);
  }

  /** What the batch adds to a range of shard keys. */
  bytesIn(range: KeyRange): number {
    return this.#sizesIn(range).reduce((sum, [, bytes]) => sum + bytes, 0);
  }

  /** The key in a range by which the batch has added over `bytes` to it, if there is one. */
  keyPast(range: KeyRange, bytes: number): ShardKey | undefined {
    let sum = 0;
    for (const [key, size] of [...this.#sizesIn(range)].sort(([a], [b]) => (a < b ? -1 : 1))) {
      sum += size;
      if (sum > bytes) return key;
    }
    return undefined;
  }

  *#sizesIn({ from, to }: KeyRange): Generator<[key: ShardKey, bytes: number]> {
    const isIn = (key: ShardKey | undefined): key is ShardKey => key !== undefined && from <= key && key < to;
    for (const { shardKey, bytes } of this.#rows) if (isIn(shardKey)) yield [shardKey, bytes];
    for (const [key, bytes] of this.state.sizes()) {
      const shardKey = shardKeyOfState(key);
      if (isIn(shardKey)) yield [shardKey, bytes];
    }
  }

  #add<Table extends SQLiteTable>(
    table: Table,
    row: Table["$inferInsert"],
    place: Pick<PlacedRow, "block" | "shardKey">,
  ): void {
    this.#rows.push({ table, row, bytes: bytesOnDisk(Object.values(row)), ...place });
  }

  #addPublicNote(block: number, noteId: Word, note: NonNullable<VerifiedBlock["notes"][number]["public"]>): void {
    const { nullifier, scriptRoot: root } = note;
    this.#publicNotes.set(toHex(nullifier), noteId);
    this.#add(schema.publicNullifiers, { nullifier, noteId }, { shardKey: toHex(nullifier) });
    const script = note.details.recipient?.script;
    if (!script || this.#scripts.has(toHex(root))) return;
    this.#scripts.add(toHex(root));
    this.#add(
      schema.scripts,
      { root, block, script: knownFields(NoteScriptSchema, script) },
      { shardKey: toHex(root) },
    );
  }
}
