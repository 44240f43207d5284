/** The only object that is ever overwritten. */
export const CHECKPOINT_KEY = "checkpoint";

/** Ten digits hold any block number, and make R2 list objects in chain order. */
const padded = (index: number) => String(index).padStart(10, "0");

/** R2 keys. They name chain positions, never batches, and carry the genesis so that two chains cannot mix. */
export function objectKeys(genesis: string) {
  const blocks = `${genesis}/block/`;
  return {
    blocks,
    block: (blockNum: number) => blocks + padded(blockNum),
    bundle: (index: number) => `${genesis}/headers/${padded(index)}`,
    /** Levels from 1. A level-0 tile opens its header bundle. */
    tile: (level: number, index: number) => `${genesis}/tile/${level}/${padded(index)}`,
    proof: (blockNum: number) => `${genesis}/proof/${padded(blockNum)}`,
  };
}

export type ObjectKeys = ReturnType<typeof objectKeys>;
