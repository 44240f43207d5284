import type { Checkpoint } from "../format/checkpoint.ts";
import { StoreError } from "../format/errors.ts";
import { ChainView } from "./chain-view.ts";
import { type IsolateMemory, type Storage, StorageAccess } from "./storage-access.ts";

/** Where a request starts: it turns the isolate's copy of the checkpoint into views of the chain. */
export class Reader extends StorageAccess {
  readonly #genesis: string | undefined;
  readonly #countRead = () => void this.calls.r2++;

  /** With `genesis`, storage that holds any other chain is not served. */
  constructor(storage: Storage, memory: IsolateMemory, genesis?: string) {
    super(storage, memory);
    this.#genesis = genesis;
  }

  async checkpoint(): Promise<Checkpoint | undefined> {
    const { checkpoints } = this.memory;
    return checkpoints.isRecent ? checkpoints.known : checkpoints.fresh(this.storage.BUCKET, this.#countRead);
  }

  /** The chain as this isolate knows it, which may be a moment behind what another has announced. */
  view(): ChainView | Promise<ChainView> {
    const { isRecent, known } = this.memory.checkpoints;
    return isRecent && known?.edge ? this.viewOf(known) : this.freshView();
  }

  /** The chain as it is now: whatever this view lacks, nobody has been told of. */
  async freshView(): Promise<ChainView> {
    return this.viewOf(await this.memory.checkpoints.fresh(this.storage.BUCKET, this.#countRead));
  }

  protected viewOf(checkpoint: Checkpoint | undefined): ChainView {
    if (!checkpoint?.edge) throw new StoreError("unavailable", "the gateway holds no block yet");
    if (this.#genesis && checkpoint.edge.genesis !== this.#genesis) {
      throw new StoreError("unavailable", "storage holds another chain than the one that GENESIS names");
    }
    return new ChainView(this, checkpoint, checkpoint.edge);
  }
}
