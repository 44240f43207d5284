// A summary is the difference between two states, and a cursor is the state that one reader was last told of.
//
// Readers that overlap must each see everything, so the calls of `sync` share one cursor and each watch has its own.
// Readers that follow one another must not be told anything twice, so each takes over where the last one ended.

import type { State } from "./state.ts";
import type { SyncSummary } from "./types.ts";
import { summaryOf } from "./views.ts";

/** It is empty only until the client has first read its store. */
type Cursor = { state?: State };

export interface WatchCursor {
  read(state: State): SyncSummary;
  close(): void;
}

export class Cursors {
  #ofSync: Cursor = {};
  #ofNextWatch = this.#ofSync;

  /** Takes each state that is read from the store. The first is where all readers start. */
  begin(state: State): void {
    this.#ofSync.state ??= state;
  }

  readForSync(state: State): SyncSummary {
    const summary = summaryOf(this.#ofSync.state ?? state, state);
    this.#ofSync = this.#ofNextWatch = { state };
    return summary;
  }

  openWatch(): WatchCursor {
    let cursor = this.#ofNextWatch;
    const ofSync = this.#ofSync;
    return {
      read(state) {
        const summary = summaryOf(cursor.state ?? state, state);
        cursor = { state };
        return summary;
      },
      close: () => {
        this.#ofNextWatch = cursor;
        // If `sync` was called during the watch, it has a reader of its own, who keeps that place.
        if (this.#ofSync === ofSync) this.#ofSync = cursor;
      },
    };
  }
}
