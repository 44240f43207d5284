/** The only object that is ever overwritten. */
export const CHECKPOINT_KEY = "checkpoint";

/** Ten digits hold any block number, and make R2 list objects in chain order. */
const padded = (index: number) => String(index).padStart(10, "0");

/** R2 keys. They name chain positions, and carry the genesis so that two chains cannot mix. */
export function objectKeys(genesis: string) {
  const bodyPacks = `${genesis}/block/`;
  return {
    /** What the key of every `bodyPack` starts with. */
    bodyPacks,
    /** The pack of block bodies that opens with block `first`. */
    bodyPack: (first: number) => bodyPacks + padded(first),
    /** The pack of block proofs that opens with the proof of block `first`. */
    proofPack: (first: number) => `${genesis}/proof/${padded(first)}`,
    bundle: (index: number) => `${genesis}/headers/${padded(index)}`,
    /** Levels from 1. A level-0 tile opens its header bundle. */
    tile: (level: number, index: number) => `${genesis}/tile/${level}/${padded(index)}`,
  };
}

export type ObjectKeys = ReturnType<typeof objectKeys>;
