/**
 * - `unavailable`: storage lacks something that the checkpoint names. Retrying may help.
 * - `unfilled`: an index that is still being filled cannot tell.
 * - `overloaded`: this isolate has no memory to spare for the answer right now.
 * - `pruned`: the account state of that block is gone.
 * - `format`: stored bytes are of a format version that this build does not read.
 * - `raced`: another writer got there first.
 * - `conflict`: storage holds another block at the same height.
 * - `moved`: the rows are no longer where the reader's layout says.
 * - `full`: the next block does not fit the databases that are bound.
 * - `postponed`: the work goes on in the next round, as when making room needs more storage calls than this one has left.
 */
export type StoreErrorCode =
  | "moved"
  | "full"
  | "postponed"
  | "unavailable"
  | "unfilled"
  | "overloaded"
  | "pruned"
  | "format"
  | "raced"
  | "conflict";

/** Its message is safe to show to a caller. */
export class StoreError extends Error {
  override name = "StoreError";
  readonly code: StoreErrorCode;

  constructor(code: StoreErrorCode, message: string) {
    super(message);
    this.code = code;
  }
}
