// What lies in R2 and D1: the keys, the tables, and the encoding of each object and row. Nothing here does I/O. The
// follower writes these formats through `#store/write`, and the gateway reads them through `#store/read`.

export {
  type AccountRecord,
  decodeAccount,
  encodeAccount,
  type SlotRecord,
  type TreeRecord,
} from "./account-record.ts";
export { sectionsOfBody } from "./block-body.ts";
export { type Capacity, capacityOf, type DatabaseUse } from "./capacity.ts";
export {
  type ChainEdge,
  configAt,
  decodeEdge,
  encodeEdge,
  frontierOf,
  type Totals,
  tipCommitment,
} from "./chain-edge.ts";
export {
  decodeCheckpoint,
  encodeCheckpoint,
  type Fault,
  type FaultKind,
  type FollowerReport,
  HEARTBEAT_MS,
  layoutOf,
  MAX_LAG_BLOCKS,
  type PublishedCheckpoint,
  shortVolumesFault,
  storageIdOf,
} from "./checkpoint.ts";
export { StoreError } from "./errors.ts";
export { HeaderBundle } from "./header-bundle.ts";
export { completeFrom, FILLED_INDEXES, filledFrom, fillingOf, type IndexName } from "./indexes.ts";
export { bindingName, HOME, type Layout } from "./layout.ts";
export { CHECKPOINT_KEY, objectKeys } from "./object-keys.ts";
export { bytesOfPart, firstOfProofGroup, PROOFS_PER_GROUP, readPackTable } from "./pack.ts";
export { type BlockRange, blockAtSql, positionOf } from "./positions.ts";
export * as schema from "./schema.ts";
export {
  ACCOUNT_TREE,
  accountKey,
  HISTORY_BLOCKS,
  mapEntryKey,
  pageKey,
  treeOf,
  VAULT,
  vaultEntryKey,
  writesKey,
} from "./state-keys.ts";
