// Asking Miden's note transport for the details of private notes. Nothing that it says is believed unless it hashes
// to the ID of a note that is wanted, and nothing that it does is thrown: a failure is one more thing that it yields.

import { wordToHex } from "#merkle/bytes";
import type { FetchedNote, FetchNotesRequest, FetchNotesResponse } from "#protocol/messages";
import { readNoteHeader } from "#protocol/note";
import { required, TRANSPORT_LIMITS } from "#protocol/wire";
import { ClientError, lie, typed } from "../errors.ts";
import { chunks, groupBy } from "../lists.ts";
import { detailsCommitmentOf } from "../payments/note-file.ts";
import { decode, encode } from "../rpc/codec.ts";
import type { Endpoint } from "../rpc/http.ts";
import { Rpc } from "../rpc/rpc.ts";

export const TRANSPORT_SERVICE = "miden.note_transport.v1.NoteTransportService";

/** Anyone can post notes under any tag. After this many pages of one list of tags, the rest waits for the next round. */
const MAX_PAGES = 32;

/** A place in the transport's list of notes. */
export type TransportCursor = { nonce: bigint; sequence: bigint };

type Wanted = { tag: number; cursor?: TransportCursor };

export interface Page<T = Wanted> {
  /** Those that this page was asked for. They have one cursor. */
  wanted: T[];
  /** By ID, the wanted notes. Their details hash to that ID. */
  notes: Map<string, FetchedNote>;
  /**
   * Only if more pages follow: where this one ends, and the latest block that it names. If an earlier transport has left
   * these tags unfinished, it is where that one stopped.
   */
  end?: { cursor: TransportCursor; blockNum: number };
}

/**
 * The notes of some tags, each from its cursor or else from the start. It turns to the next of `transports` only if one
 * fails, and waits for each no longer in all than for about two requests.
 */
export async function* fetchPages<T extends Wanted>(
  transports: readonly Endpoint[],
  signal: AbortSignal | undefined,
  all: readonly T[],
  isWanted: (id: string) => boolean,
): AsyncGenerator<Page<T> | ClientError> {
  // The tags of a list are sorted, so that their order says nothing of the notes'. The lists are shuffled, so that a round
  // that runs out of time does not always miss the same ones.
  const lists = [...groupBy(all, ({ cursor }) => `${cursor?.nonce}/${cursor?.sequence}`).values()]
    .flatMap((group) =>
      chunks(
        [...groupBy(group, ({ tag }) => tag)].sort(([a], [b]) => a - b),
        TRANSPORT_LIMITS.tags,
      ),
    )
    .sort(() => Math.random() - 0.5);
  /** Where a transport has left a list unfinished. A later one's cursor would make it start again in every round. */
  const leftAt = new Map<unknown, Page["end"]>();
  let failure: unknown;
  let outage: unknown;
  for (const endpoint of transports) {
    const rpc = new Rpc(endpoint, signal);
    const cutShort = new ClientError("unreachable", `${endpoint.url} has more notes than one sync reads`);
    let waitedMs = 0;
    const ask = async (request: { tags: number[]; cursor?: TransportCursor }) => {
      if (waitedMs > endpoint.timeoutMs) throw cutShort;
      const began = Date.now();
      const encoded = encode<FetchNotesRequest>("miden.note_transport.v1.FetchNotesRequest", request);
      const bytes = await rpc.post(TRANSPORT_SERVICE, "FetchNotes", encoded);
      waitedMs += Date.now() - began;
      return decode<FetchNotesResponse>("miden.note_transport.v1.FetchNotesResponse", bytes);
    };

    failure = undefined;
    try {
      for (const list of lists) {
        const [tags, wanted] = [list.map(([tag]) => tag), list.flatMap(([, entries]) => entries)];
        const earlierEnd = leftAt.get(list);
        let { cursor } = wanted[0];
        for (let count = 1; ; count++) {
          const answer = await ask({ tags, cursor }).catch((error) => {
            // A transport that has been reset refuses its old cursors.
            if (!cursor || error.code !== "refused") throw error;
            return ask({ tags });
          });
          if (answer.notes.length > TRANSPORT_LIMITS.pageNotes) throw lie("a page has too many notes");
          const notes: Page["notes"] = new Map();
          let blockNum = 0;
          for (const note of answer.notes) {
            blockNum = Math.max(blockNum, note.committedInBlock?.blockNum ?? 0);
            try {
              addIfWanted(notes, note, isWanted);
            } catch (error) {
              // One false note must not cost the others.
              failure = error;
            }
          }
          const end = answer.hasMore ? required(answer.cursor, "cursor") : undefined;
          cursor = end && { nonce: end.nonce, sequence: end.sequence };
          leftAt.set(list, earlierEnd ?? (cursor && { cursor, blockNum }));
          yield { wanted, notes, end: leftAt.get(list) };
          if (cursor && count === MAX_PAGES) failure = cutShort;
          if (!cursor || count === MAX_PAGES) break;
        }
      }
    } catch (error) {
      signal?.throwIfAborted();
      failure = error;
    }
    if (!failure) return;
    if ((failure as ClientError).code === "unreachable") outage = failure;
  }
  // A transport that is down may have the notes, so a plain node's refusal must not hide it.
  const error = typed(outage ?? failure);
  if (error instanceof ClientError)
    yield new ClientError(error.code, `the note transport failed: ${error.message}`, error);
  else if (error) throw error;
}

function addIfWanted(notes: Page["notes"], note: FetchedNote, isWanted: (id: string) => boolean): void {
  const header = readNoteHeader(note.header, "header");
  const id = wordToHex(header.id);
  if (!isWanted(id)) return;
  if (detailsCommitmentOf(note.details) !== wordToHex(header.detailsCommitment))
    throw lie(`the details of note ${id} do not hash to its ID`);
  notes.set(id, note);
}
