// The step of a sync that gives private notes their details. Only a note that is on chain can be posted, so the client
// has a reason to ask only while it holds one without details.

import { ClientError, lie } from "../errors.ts";
import { termsOf } from "../payments/note-file.ts";
import { fetchNotes, wholeNote, withMoreKnown } from "../reads/notes.ts";
import type { Endpoint } from "../rpc/http.ts";
import { type State, tagKey, undeliveredNotes } from "../state.ts";
import type { Round } from "../sync/round.ts";
import { Backoff, mayBeInTransport } from "./backoff.ts";
import { fetchPages } from "./fetch.ts";

/** One reader's dealings with the transport. Each call of `sync` has a new one, and so always asks; a watch keeps its own. */
export class Receiver {
  /** How the last round of questions failed, if it did. */
  error: ClientError | undefined;
  #asked = new Set<string>();
  #backoff = new Backoff();

  /** Returns the IDs of the notes that have got their details. */
  async receive(round: Round, transports: readonly Endpoint[]): Promise<string[]> {
    const { rpc, state, chain, reveals } = round;
    const missing = undeliveredNotes(state);
    const isNew = missing.some(({ note }) => !this.#asked.has(note.id));
    const isRecent = missing.some(({ note }) => mayBeInTransport(note.blockNum, chain.tip.blockNum));
    if (isNew) this.#backoff = new Backoff();
    if (missing.length === 0) this.error = undefined;
    const delivered: string[] = [];
    if (!isNew && !(isRecent && this.#backoff.isDue)) return delivered;

    const ids = new Set(missing.map(({ note }) => note.id));
    const wanted = missing.map(({ note, cursor }) => ({ id: note.id, tag: note.tag, cursor }));
    this.error = undefined;
    for await (const page of fetchPages(transports, rpc.signal, wanted, (id) => ids.has(id))) {
      if (page instanceof ClientError) {
        this.error = page;
        continue;
      }
      // Attachments do not travel with the details. Asking for them names the note.
      const attached = [...page.notes.keys()].filter((id) => reveals("notes") && state.notes.get(id)?.words);
      const entries = await fetchNotes(rpc, attached);
      const cursor = page.end?.cursor;
      for (const { id } of page.wanted) {
        const stored = state.notes.get(id);
        if (!stored || !ids.has(id)) continue;
        const { header, details } = page.notes.get(id) ?? {};
        if (!details || (stored.words && !attached.includes(id))) {
          if (cursor !== stored.cursor) state.notes.set(id, { ...stored, cursor });
          continue;
        }
        const full = wholeNote(details, header?.metadata, entries.get(id)?.note?.noteAttachments);
        if (full.id !== id) throw lie(`the attachments of note ${id} do not match its ID`);
        ids.delete(id);
        if (!stored.wasExpected && isForOthers(state, full.tag, termsOf(details))) {
          state.notes.set(id, { ...stored, cursor: undefined, isForOthers: true });
        } else {
          state.notes.set(id, withMoreKnown(stored, full));
          delivered.push(id);
        }
      }
    }
    this.#asked = ids;
    this.#backoff.asked();
    return delivered;
  }
}

/** Only a standard payment says whom it is for. Any other note may be for anyone. */
function isForOthers({ tags, accounts }: State, tag: number, terms: ReturnType<typeof termsOf>): boolean {
  if (!terms || accounts.has(terms.target) || accounts.has(terms.reclaimer ?? "")) return false;
  return !tags.has(tagKey({ tag, source: "user" }));
}
