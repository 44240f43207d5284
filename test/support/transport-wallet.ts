// A wallet that fetches private notes as Miden's client does (`note_transport/` in the crate miden-client).
import { type Client, Code, ConnectError } from "@connectrpc/connect";
import { wordToHex } from "#merkle/bytes";
import type { FetchNotesCursor, NoteTransportService } from "#protocol/messages";
import { readNoteHeader } from "#protocol/note";
import { required } from "#protocol/wire";

type Bound = FetchNotesCursor | undefined;

const TAGS_PER_CALL = 128;

const chunksOf = (tags: number[], start: Bound) =>
  Array.from({ length: Math.ceil(tags.length / TAGS_PER_CALL) }, (_, i) => ({
    start,
    tags: tags.slice(i * TAGS_PER_CALL, (i + 1) * TAGS_PER_CALL),
  }));

export class TransportWallet {
  readonly tags: number[];
  /** The IDs of the notes that it has fetched. */
  readonly notes = new Set<string>();
  readonly #transport: Client<typeof NoteTransportService>;
  #cursor: Bound;
  #covered = new Set<number>();

  constructor(transport: Client<typeof NoteTransportService>, ...tags: number[]) {
    this.#transport = transport;
    this.tags = tags;
  }

  /** A call that fails is passed over, as Miden's client does. A page that it would refuse throws. */
  async sync(): Promise<void> {
    const tags = [...new Set(this.tags)].sort((a, b) => a - b);
    const [covered, added] = [true, false].map((isOld) => tags.filter((tag) => this.#covered.has(tag) === isOld));
    const reached = new Set<number>();
    let syncTo: Bound;
    for (const { start, tags } of [...chunksOf(covered, this.#cursor), ...chunksOf(added, undefined)]) {
      for (let cursor = start; ; ) {
        const page = await this.#page(tags, cursor, syncTo).catch(() => undefined);
        if (!page) break;
        const [last, bound] = [required(page.cursor, "cursor"), required(page.syncTo, "sync_to")];
        const isMoved = syncTo && (syncTo.nonce !== bound.nonce || syncTo.sequence !== bound.sequence);
        const isBack = cursor?.nonce === last.nonce && last.sequence < cursor.sequence;
        if (isMoved || isBack || last.nonce !== bound.nonce || last.sequence > bound.sequence) {
          throw new Error("the page has other bounds than were asked for");
        }
        for (const { header } of page.notes) this.notes.add(wordToHex(readNoteHeader(header, "header").id));
        [cursor, syncTo] = [last, bound];
        if (page.hasMore) continue;
        for (const tag of tags) reached.add(tag);
        break;
      }
    }
    if (syncTo && covered.every((tag) => reached.has(tag))) [this.#cursor, this.#covered] = [syncTo, reached];
  }

  #page(tags: number[], cursor: Bound, syncTo: Bound) {
    return this.#transport.fetchNotes({ tags, cursor, syncTo }).catch((error) => {
      if (!cursor || ConnectError.from(error).code !== Code.FailedPrecondition) throw error;
      return this.#transport.fetchNotes({ tags, syncTo });
    });
  }
}
