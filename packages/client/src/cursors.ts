// A summary is the difference between two states, and a cursor is the state that one reader was last told of.
//
// Readers that overlap must each see everything, so the calls of `sync` share one cursor and each watch has its own.
// Readers that follow one another must not be told anything twice, so each takes over where the last one ended.

import type { State } from "./state.ts";
import type { SyncSummary } from "./types.ts";
import { summaryOf } from "./views.ts";

/** It is empty only until the client has first read its store. */
type Cursor = { state?: State };

export class Cursors {
  /** The last state that any reader was told of. */
  #latest: Cursor = {};
  #ofSync = this.#latest;
  #watches = 0;
  /** Whether `sync` has been called since the first of the running watches began. */
  #isSyncReading = false;

  /** Takes each state that is read from the store. The first is where all readers start. */
  begin(state: State): void {
    this.#latest.state ??= state;
  }

  /** Call it when `sync` is called, and what it returns with the state that the sync reaches. */
  forSync(): (state: State) => SyncSummary {
    this.#isSyncReading ||= this.#watches > 0;
    return (state) => {
      const summary = this.#read(this.#ofSync, state);
      this.#ofSync = this.#latest;
      return summary;
    };
  }

  /** The same for a watch, with each state that it reaches. */
  forWatch(): (state: State) => SyncSummary {
    let cursor = this.#latest;
    return (state) => {
      const summary = this.#read(cursor, state);
      cursor = this.#latest;
      return summary;
    };
  }

  /** Counts a watch as running until the returned function is first called. */
  run(): () => void {
    let isRunning = true;
    this.#watches++;
    return () => {
      const isLast = isRunning && --this.#watches === 0;
      isRunning = false;
      if (!isLast) return;
      if (!this.#isSyncReading) this.#ofSync = this.#latest;
      this.#isSyncReading = false;
    };
  }

  #read(cursor: Cursor, state: State): SyncSummary {
    this.#latest = { state };
    return summaryOf(cursor.state ?? state, state);
  }
}
