// The follower's side of storage: it gathers verified blocks into a batch, writes objects and rows, and publishes the
// checkpoint. The order of those writes is the follower's to keep: see `Ledger.append`.

export { type AcceptedBlock, Batch, damagedBody, type StoredBody } from "./batch.ts";
export { type Commit, Databases } from "./databases.ts";
export { EarlierBlocks } from "./earlier-blocks.ts";
export type { IndexedBlock } from "./indexes.ts";
export { Objects } from "./objects.ts";
export { heightOf, Publisher } from "./publisher.ts";
export { BatchRows } from "./rows.ts";
export { RETAINED_BLOCKS, StateChanges, WRITES_AT_ONCE } from "./state-changes.ts";
export { StoredBodies } from "./stored-bodies.ts";
export type { TreeWrites } from "./tree-slices.ts";
