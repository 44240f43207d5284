import type { PublishedCheckpoint } from "../format/checkpoint.ts";
import { StoreError } from "../format/errors.ts";
import { bundleOf } from "../format/header-bundle.ts";
import { ChainView } from "./chain-view.ts";
import type { CheckpointSource } from "./checkpoint-cache.ts";
import { RECENT_BLOCKS } from "./recent-blocks.ts";
import { type IsolateMemory, type Storage, StorageAccess } from "./storage-access.ts";

/** Where a request starts: it turns the isolate's copy of the checkpoint into views of the chain. */
export class Reader extends StorageAccess implements CheckpointSource {
  readonly #genesis: string | undefined;

  /** With `genesis`, storage that holds any other chain is not served. */
  constructor(storage: Storage, memory: IsolateMemory, genesis?: string) {
    super(storage, memory);
    this.#genesis = genesis;
  }

  /** For monitoring, which must show that R2 is down, so this never falls back on an old copy. */
  async checkpoint(): Promise<PublishedCheckpoint | undefined> {
    const { checkpoints } = this.memory;
    return (!checkpoints.isFailing && checkpoints.recent(this)) || checkpoints.fresh(this);
  }

  /** The chain as this isolate knows it, which may be behind what another has announced. */
  view(): ChainView | Promise<ChainView> {
    const { checkpoints } = this.memory;
    const recent = checkpoints.recent(this);
    return recent?.edge ? this.viewOf(recent) : checkpoints.current(this).then((current) => this.viewOf(current));
  }

  /** As `view`, but while R2 is down it gives the last view of any age, or none. Forwarding a call needs no more. */
  async lastView(): Promise<ChainView | undefined> {
    try {
      return await this.view();
    } catch (error) {
      const { isFailing, known } = this.memory.checkpoints;
      if (!isFailing) throw error;
      return known && this.viewOf(known);
    }
  }

  /** A view that `isEnough`, or else the chain as it is now: whatever that view lacks, nobody has been told of. */
  async freshView(isEnough?: (view: ChainView) => boolean): Promise<ChainView> {
    const willDo =
      isEnough && ((found: PublishedCheckpoint) => found.edge !== undefined && isEnough(this.viewOf(found)));
    return this.viewOf(await this.memory.checkpoints.fresh(this, willDo));
  }

  /** Loads what the next polls will read: the records of the new blocks, and a header bundle that they have sealed. */
  async prepare(next: PublishedCheckpoint, previous: PublishedCheckpoint | undefined): Promise<unknown> {
    const view = this.viewApart(next);
    const count = view.tip - (previous?.edge?.blockNum ?? view.tip);
    // A follower that is catching up adds many blocks at once, and nobody polls for those.
    if (count <= 0 || count > RECENT_BLOCKS) return;
    const records = Array.from({ length: count }, (_, i) => view.syncRecords(view.tip - i));
    return Promise.all([...records, view.bundle(bundleOf(view.tip - count))]);
  }

  viewApart(checkpoint: PublishedCheckpoint): ChainView {
    return new Reader(this.storage, this.memory, this.#genesis).viewOf(checkpoint);
  }

  protected viewOf(checkpoint: PublishedCheckpoint | undefined): ChainView {
    if (!checkpoint?.edge) throw new StoreError("unavailable", "the gateway holds no block yet");
    if (this.#genesis && checkpoint.edge.genesis !== this.#genesis) {
      throw new StoreError("unavailable", "storage holds another chain than the one that GENESIS names");
    }
    return new ChainView(this, checkpoint, checkpoint.edge);
  }
}
