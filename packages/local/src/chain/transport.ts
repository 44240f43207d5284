// A note transport in memory. It makes the real one's checks, with its status codes, and cuts the same pages
// (`server/` and `db/` in the crate miden-note-transport). Unlike that one, it never drops a note, and
// takes no script over the 256 KiB that our reader of scripts allows.

import { randomBytes } from "node:crypto";
import { create, fromBinary, type MessageInitShape, toBinary } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { equalBytes, type Word, wordToHex } from "#merkle/bytes";
import { sparsePathRoot } from "#merkle/smt";
import {
  type FetchedNote,
  FetchedNoteSchema,
  FetchNotesRequestSchema,
  type FetchNotesResponse,
  FetchNotesResponseSchema,
  NoteDetailsSchema,
  NoteHeaderSchema,
  NoteTransportService,
  SendNoteWithProofRequestSchema,
  SignedBlockSchema,
} from "#protocol/messages";
import { commitmentsOf, readNoteDetails, readNoteHeader } from "#protocol/note";
import { NOTE_TREE_DEPTH, ProtocolError, readSparsePath, readWord, required, TRANSPORT_LIMITS } from "#protocol/wire";
import { serveCall, unary } from "../replay/calls.ts";
import type { ChainBlock } from "../replay/chain.ts";

/** What a transport holds. A note's sequence number is its position, from 1. */
export interface TransportStore {
  /** Names this store, so that a cursor of another is refused. */
  readonly nonce: bigint;
  readonly notes: readonly FetchedNote[];
  /** Takes all of them, or throws and takes none. */
  add(notes: readonly FetchedNote[]): void;
}

type Post = MessageInitShape<typeof SendNoteWithProofRequestSchema>;

const MAX_SEQUENCE = 2n ** 63n - 1n;
const STALE = "a fetch bound belongs to another database generation; clear both cursor and sync_to and retry";

const refusal = (message: string, code = Code.InvalidArgument) => new ConnectError(message, code);

export const newNonce = (): bigint => randomBytes(8).readBigUInt64LE();

function memoryStore(): TransportStore {
  const notes: FetchedNote[] = [];
  return { nonce: newNonce(), notes, add: (added) => void notes.push(...added) };
}

/** `serveReplay(transport)` puts it on loopback. A new one over the same chain is that transport after a reset. */
export class NoteTransport {
  readonly #chain: readonly Pick<ChainBlock, "block">[];
  readonly #store: TransportStore;
  readonly #ids: Set<string>;
  readonly #noteRoots = new Map<number, Word>();
  readonly #calls = new Map([
    unary(NoteTransportService.method.fetchNotes, (request) => this.fetchNotes(request)),
    unary(NoteTransportService.method.sendNoteWithProof, (request) => {
      this.send(request);
      return {};
    }),
  ]);

  /** `chain` is what its node has, from block 0, and may grow. */
  constructor(chain: readonly Pick<ChainBlock, "block">[], store = memoryStore()) {
    this.#chain = chain;
    this.#store = store;
    this.#ids = new Set(store.notes.map(({ header }) => wordToHex(readNoteHeader(header, "header").id)));
  }

  /** Answers both methods over binary gRPC-Web. */
  readonly fetch = (request: Request): Promise<Response> =>
    serveCall(this.#calls, request, "a note transport has no such method");

  /** Takes all of the notes or none. One that is already here changes nothing. */
  send(...posts: Post[]): void {
    const added = new Map(posts.map((post) => this.#check(post)).filter(([id]) => !this.#ids.has(id)));
    if (added.size > 0) this.#store.add([...added.values()]);
    for (const id of added.keys()) this.#ids.add(id);
  }

  fetchNotes(request: MessageInitShape<typeof FetchNotesRequestSchema>): FetchNotesResponse {
    const { tags, cursor, syncTo } = create(FetchNotesRequestSchema, request);
    const { nonce, notes: all } = this.#store;
    const [after, upTo] = [cursor?.sequence ?? 0n, syncTo?.sequence ?? BigInt(all.length)];
    if (tags.length > TRANSPORT_LIMITS.tags) throw refusal(`at most ${TRANSPORT_LIMITS.tags} tags are allowed`);
    if (after > MAX_SEQUENCE) throw refusal("invalid cursor");
    if (upTo > MAX_SEQUENCE) throw refusal("invalid sync range");
    if ([cursor, syncTo].some((bound) => bound && bound.nonce !== nonce)) throw refusal(STALE, Code.FailedPrecondition);
    if (after > upTo || upTo > all.length) throw refusal("invalid sync range");

    const wanted = new Set<number | undefined>(tags);
    const notes: FetchedNote[] = [];
    let [sequence, bytes, hasMore] = [after, 0, false];
    for (let at = Number(after); at < upTo; at++) {
      if (!wanted.has(all[at].header?.metadata?.tag)) continue;
      bytes += sizeOf(all[at]);
      hasMore = notes.length === TRANSPORT_LIMITS.pageNotes || bytes > TRANSPORT_LIMITS.pageBytes;
      if (hasMore) break;
      notes.push(all[at]);
      sequence = BigInt(at + 1);
    }
    const bounds = { cursor: { nonce, sequence }, syncTo: { nonce, sequence: upTo } };
    return create(FetchNotesResponseSchema, { notes, hasMore, ...bounds });
  }

  #check(post: Post): [id: string, note: FetchedNote] {
    const { note, inclusionProof } = create(SendNoteWithProofRequestSchema, post);
    const { header, details } = required(note, "note");
    // The real one checks this later, but has no limit on a script to meet first.
    if (sizeOf({ header, details }) > TRANSPORT_LIMITS.noteBytes) {
      throw refusal("note exceeds max-note-size", Code.ResourceExhausted);
    }
    const { id, isPublic, detailsCommitment } = readNoteHeader(header, "note.header");
    if (isPublic) throw refusal("only private notes are supported");
    if (!equalBytes(commitmentsOf(readNoteDetails(details, "note.details").opening).details, detailsCommitment)) {
      throw refusal("note details do not match the header");
    }
    const { noteId, blockNum, noteIndexInBlock: index, inclusionPath } = required(inclusionProof, "inclusion_proof");
    const committedInBlock = required(blockNum, "inclusion_proof.block_num");
    if (index >= 2 ** NOTE_TREE_DEPTH)
      throw new ProtocolError("inclusion_proof.note_index_in_block", "is past the tree");
    if (!equalBytes(readWord(noteId?.id, "inclusion_proof.note_id"), id)) {
      throw refusal("proof note ID does not match the note");
    }
    const path = readSparsePath(inclusionPath, NOTE_TREE_DEPTH, "inclusion_proof.inclusion_path");

    if (!equalBytes(this.#noteRoot(committedInBlock.blockNum), sparsePathRoot(path, BigInt(index), id))) {
      throw refusal("note inclusion proof is invalid");
    }
    return [wordToHex(id), create(FetchedNoteSchema, { header, details, committedInBlock })];
  }

  /** Remembered, since a block of a thousand payments would else be decoded a thousand times. */
  #noteRoot(blockNum: number): Word {
    if (blockNum >= this.#chain.length) throw refusal("proof block is not available", Code.FailedPrecondition);
    const root =
      this.#noteRoots.get(blockNum) ??
      readWord(fromBinary(SignedBlockSchema, this.#chain[blockNum].block).header?.noteRoot, "note_root");
    this.#noteRoots.set(blockNum, root);
    return root;
  }
}

const sizeOf = ({ header, details }: Pick<FetchedNote, "header" | "details">): number =>
  toBinary(NoteHeaderSchema, required(header, "note.header")).length +
  toBinary(NoteDetailsSchema, required(details, "note.details")).length;
