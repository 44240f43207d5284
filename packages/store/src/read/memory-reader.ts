import type { Checkpoint } from "../checkpoint.ts";
import { StoreError } from "../errors.ts";
import { type IsolateMemory, Reader, type Storage } from "./reader.ts";

const NO_STORAGE: Storage = {
  get DB(): never {
    throw new StoreError("unavailable", "the index is not in memory");
  },
  get BUCKET(): never {
    throw new StoreError("unavailable", "an object is not in memory");
  },
};

/**
 * Reads what an isolate remembers, and throws where it would need storage. Its checkpoint can be of any age, so it is
 * only for answers that never change.
 */
export class MemoryReader extends Reader {
  constructor(memory: IsolateMemory, genesis?: string) {
    super(NO_STORAGE, memory, genesis);
  }

  override async checkpoint(): Promise<Checkpoint | undefined> {
    return this.memory.checkpoints.known;
  }

  /** It reads nothing, so it has no room to wait for. */
  override async hold(): Promise<void> {}
}
