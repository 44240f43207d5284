// A summary is the difference between two states, and a cursor is the state that one reader was last told of.
//
// Readers that overlap must each see everything, so the calls of `sync` share one cursor and each watch has its own.
// Readers that follow one another must not be told anything twice, so each takes over the cursor of the one before.

import type { State } from "./state.ts";
import type { SyncSummary } from "./types.ts";
import { summaryOf } from "./views.ts";

/** It is empty only until the client has first read its store. */
export type Cursor = { state?: State };

export class Cursors {
  /** The last state that any reader was told of. */
  #latest: State | undefined;
  /** The cursors that were made before the store was read. */
  #empty: Cursor[] = [];
  #ofSync = this.#copy(undefined);
  /** That of the watch which ended last, until another reader takes it over. */
  #ofEndedWatch: Cursor | undefined;
  #watches = 0;
  /** Whether `sync` has been called since the first of the running watches began. */
  #isSyncReading = false;

  /** Takes each state that is read from the store. The first is where all readers start. */
  begin(state: State): void {
    this.#latest ??= state;
    for (const cursor of this.#empty.splice(0)) cursor.state = state;
  }

  read(cursor: Cursor, state: State): SyncSummary {
    const summary = summaryOf(cursor.state ?? state, state);
    this.#latest = cursor.state = state;
    return summary;
  }

  /** Call it when `sync` is called, and what it returns with the state that the sync reaches. */
  forSync(): (state: State) => SyncSummary {
    const cursor = this.#ofSync;
    this.#isSyncReading ||= this.#watches > 0;
    if (this.#ofEndedWatch === cursor) this.#ofEndedWatch = undefined;
    return (state) => {
      this.#ofSync = cursor;
      return this.read(cursor, state);
    };
  }

  forWatch(): Cursor {
    const cursor = this.#ofEndedWatch ?? this.#copy(this.#latest);
    this.#ofEndedWatch = undefined;
    if (this.#ofSync === cursor) this.#ofSync = this.#copy(cursor.state);
    return cursor;
  }

  /**
   * Counts a watch as running until the returned function is first called. One that is aborted while it stores a sync
   * still yields that summary. The next reader has the very same cursor by then, and so does not repeat it.
   */
  run(cursor: Cursor): () => void {
    let isRunning = true;
    this.#watches++;
    return () => {
      if (!isRunning) return;
      isRunning = false;
      this.#ofEndedWatch = cursor;
      if (--this.#watches > 0) return;
      if (!this.#isSyncReading) this.#ofSync = cursor;
      this.#isSyncReading = false;
    };
  }

  #copy(state: State | undefined): Cursor {
    const cursor = { state };
    if (!state) this.#empty.push(cursor);
    return cursor;
  }
}
