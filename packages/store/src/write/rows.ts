import { toHex, type Word } from "#merkle/bytes";
import { nodeInTile, pathNodes, TILE_WIDTH } from "#merkle/mmr";
import type { VerifiedBlock } from "#protocol/block";
import { AccountCodeSchema, NoteScriptSchema } from "#protocol/messages";
import { BlockError, MAX_NOTES_PER_BATCH } from "#protocol/wire";
import { noteBody } from "../answers/notes.ts";
import { syncRecordsOf } from "../answers/records.ts";
import { merklePath } from "../answers/values.ts";
import { encode, knownFields } from "../answers/wire.ts";
import { encodeNoteHeaders, type IndexKey, type SyncRecord, type SyncRecords } from "../format/block-object.ts";
import type { HeaderEntry } from "../format/header-bundle.ts";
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

/** The D1 rows of a run of blocks, gathered in memory. */
export class BatchRows {
  readonly first: number;
  readonly genesis: string;
  readonly state: StateChanges;
  readonly #publicNotes: Map<string, Word>;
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

  /** `publicNotes` maps nullifiers, in hex, to note IDs: those stored that the blocks consume, at least. */
  constructor(first: number, genesis: string, state: StateChanges, publicNotes: Map<string, Word>) {
    this.first = first;
    this.genesis = genesis;
    this.state = state;
    this.#publicNotes = publicNotes;
  }

  addHandover(block: number): void {
    this.#rows.handovers.push({ block });
  }

  /** Adds a block's rows of the sync indexes, and returns the same records for its object. */
  addSyncRecords(block: VerifiedBlock): SyncRecords {
    const { blockNum } = block;
    const rows = this.#rows;
    const records = syncRecordsOf(block, (nullifier) => this.#publicNotes.get(nullifier));
    const addRecords = <Key extends IndexKey>(list: SyncRecord<Key>[], to: (SyncRecord<Key> & { pos: number })[]) => {
      for (const [order, { key, record }] of list.entries()) to.push({ key, pos: positionOf(blockNum, order), record });
    };
    addRecords(records.notes, rows.notes);
    addRecords(records.nullifiers, rows.nullifiers);
    addRecords(records.transactions, rows.transactions);
    return records;
  }

  /** Adds the rest of a block's rows. Returns its large notes, which must lie in its object from `start` on. */
  addNotesAndCode(block: VerifiedBlock, start: number): Uint8Array[] {
    const { blockNum } = block;
    const rows = this.#rows;
    const large: Uint8Array[] = [];
    let offset = start;
    for (const [order, note] of block.notes.entries()) {
      const body = noteBody(note);
      const row = { id: note.id, pos: positionOf(blockNum, order), tag: note.tag, length: body.length };
      if (body.length <= MAX_INLINE_NOTE_BYTES) {
        rows.noteBodies.push({ ...row, body });
      } else {
        rows.noteBodies.push({ ...row, offset });
        large.push(body);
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
    return large;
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
      this.#rows.noteBlocks.push({
        block: index * TILE_WIDTH + slot,
        anchor: encode([...merklePath(siblings), header]),
      });
    }
  }

  /** Rows that no reader sees until a checkpoint reaches their blocks. */
  *inserts(): Generator<Statement> {
    if (this.first === 0) yield* insertRows(schema.chain, [{ genesis: this.genesis }]);
    for (const name of Object.keys(TABLES) as (keyof Rows)[]) yield* insertRows(TABLES[name], this.#rows[name]);
    yield* insertRows(schema.scripts, this.#scripts.values());
    yield* insertRows(schema.codes, this.#codes.values());
    yield* this.state.inserts();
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
}
