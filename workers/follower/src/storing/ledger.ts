import { equalBytes, wordToHex } from "#merkle/bytes";
import { nodeInTile, TILE_WIDTH } from "#merkle/mmr";
import { BlockError } from "#protocol/wire";
import { log, type Settings } from "#shared";
import { authenticatedInputs } from "#store/answers";
import type { Storage } from "#store/db";
import {
  type ChainEdge,
  completeFrom,
  FILLED_INDEXES,
  type FollowerReport,
  filledFrom,
  HOME,
  layoutOf,
  type PublishedCheckpoint,
  StoreError,
} from "#store/format";
import {
  type AcceptedBlock,
  Batch,
  BatchRows,
  type Commit,
  Databases,
  heightOf,
  type IndexedBlock,
  Objects,
  type Publisher,
  RETAINED_BLOCKS,
  StoredBodies,
} from "#store/write";
import { applyAccounts, loadAccounts } from "../checks/accounts.ts";
import { asStored, type CheckedBlock } from "../checks/blocks.ts";
import { conflict, otherChain } from "../faults.ts";
import { dropPin, type Pin, type PinStorage, raisePin, readPin } from "./pin.ts";

/** Blocks that are committed and were never announced are what a crash leaves, but so is a bucket that has been lost. */
async function checkBucket(objects: Objects, committed: ChainEdge): Promise<void> {
  await objects.storedBundle(committed, 0).catch((error) => {
    if (!(error instanceof StoreError && error.code === "unavailable")) throw error;
    throw new StoreError("unavailable", "the bucket lacks the blocks that the databases hold: start from nothing");
  });
}

const nullifiersToName = (blocks: readonly IndexedBlock[]) =>
  blocks.flatMap(({ transactions }) => transactions.flatMap(({ header }) => authenticatedInputs(header)));

/**
 * The stored chain, as the follower extends it. Its memory is only a copy of storage: after any failure, discard it
 * and `open` another, which is all that recovery takes.
 */
export class Ledger {
  readonly objects: Objects;
  readonly databases: Databases;
  readonly publisher: Publisher;
  /** Hears of each batch once it is committed. */
  onStored: (blocks: readonly AcceptedBlock[]) => void = () => {};
  readonly #pins: PinStorage;
  readonly #storedBodies: StoredBodies;
  /** What `announce` goes by. It runs beside `append`, and must not see a commit before the pin has it. */
  #commit: Commit;
  /** Checkpoints are written one at a time, each from the commit as it is when its turn comes. */
  #publishing: Promise<unknown> = Promise.resolve();
  /** New blocks and the fill take turns at writing to D1. */
  #writing: Promise<unknown> = Promise.resolve();
  #hasFailed = false;
  #pin: Pin | undefined;
  #genesis: string | undefined;

  private constructor(storage: Storage, databases: Databases, publisher: Publisher, pins: PinStorage) {
    this.objects = new Objects(storage.BUCKET);
    this.#storedBodies = new StoredBodies(this.objects);
    this.databases = databases;
    this.#commit = databases.lastCommit;
    this.publisher = publisher;
    this.#pins = pins;
  }

  /** `publisher` must have just read the checkpoint. The commit is read after it, and so is never the older. */
  static async open(
    storage: Storage,
    pins: PinStorage,
    publisher: Publisher,
    { genesis, databaseBytes }: Pick<Settings, "genesis" | "databaseBytes">,
  ): Promise<Ledger> {
    const onUnusableSpare = (message: string) => log("warn", "spare-unusable", message);
    const databases = await new Databases(storage, databaseBytes, onUnusableSpare).load();
    const committed = databases.lastCommit.edge;
    const published = publisher.published?.edge;
    // A new database and a new bucket are the operator's word that the old chain is over.
    if (!committed && !published) await dropPin(pins);
    const pin = await readPin(pins);

    const ofRows = committed?.genesis ?? (await databases.genesis());
    const expected = genesis ?? pin?.genesis ?? published?.genesis ?? ofRows;
    for (const stored of [ofRows, published?.genesis, pin?.genesis]) {
      if (stored && expected && stored !== expected) throw otherChain("the stored chain", stored, expected);
    }
    await databases.prepare(publisher.published && layoutOf(publisher.published));
    const ledger = new Ledger(storage, databases, publisher, pins);
    if (committed && !published) await checkBucket(ledger.objects, committed);
    ledger.#genesis = expected;
    ledger.#pin = committed ? await raisePin(pins, pin, committed) : pin;
    return ledger;
  }

  /** Undefined until it is configured or first seen. */
  get genesis(): string | undefined {
    return this.#genesis;
  }

  get edge(): ChainEdge | undefined {
    return this.#commit.edge;
  }

  /** The last committed block, or -1. */
  get tip(): number {
    return this.edge?.blockNum ?? -1;
  }

  /** Every index is complete from this block on. */
  get filledFrom(): number {
    return filledFrom(this.#commit.layout);
  }

  /** Whether a write has failed, after which it takes no other. */
  get hasFailed(): boolean {
    return this.#hasFailed;
  }

  /** The storage calls made so far. */
  get calls(): { d1: number; r2: number } {
    return { d1: this.databases.calls, r2: this.objects.calls };
  }

  get hasUnannouncedBlocks(): boolean {
    return this.tip > heightOf(this.publisher.published);
  }

  get hasUnannouncedFill(): boolean {
    const { published } = this.publisher;
    return published !== undefined && this.filledFrom < filledFrom(layoutOf(published));
  }

  /**
   * Checks the next blocks against the stored state, and stores them. If one fails a check, those before it are still
   * committed. If one contradicts a stored block none is, since the fork may have begun earlier.
   */
  append(blocks: readonly CheckedBlock[]): Promise<void> {
    return this.#inTurn(() => this.#append(blocks));
  }

  async #append(blocks: readonly CheckedBlock[]): Promise<void> {
    let batch: Batch | undefined;
    try {
      batch = await this.#prepare(blocks);
    } catch (error) {
      const sound = error instanceof BlockError ? error.blockNum - this.tip - 1 : 0;
      if (sound > 0) await this.#append(blocks.slice(0, sound));
      throw error;
    }
    if (!batch) return this.#appendInHalves(blocks);

    // Readers may be anywhere in the history of the announced tip, which can be well below the committed one.
    const floor = Math.min(this.tip, heightOf(this.publisher.published)) - RETAINED_BLOCKS;
    const edge = batch.finish();

    // 1. Room for the rows, by opening a volume or splitting a shard. Each step of that is a commit of its own.
    if (!(await this.databases.growth.makeRoom(batch.rows, blocks.length === 1, this.#announceLayout))) {
      return this.#appendInHalves(blocks);
    }
    // 2. Packs, then header bundles and tiles. A crash leaves some behind, which the next attempt finds and keeps.
    await this.objects.write(batch);
    // 3. Rows, in every database that has any. A crash leaves them above the tip, where no reader looks.
    const homeRows = await this.databases.writeRows(batch.rows, edge.blockNum, floor);
    // 4. The commit point. After a crash here the blocks are stored, and the next round announces them.
    await this.databases.commit(edge, floor, homeRows);
    if (!this.#genesis)
      log("warn", "genesis-pinned", `GENESIS is not set, so the first one seen is pinned: ${edge.genesis}`);
    this.#genesis = edge.genesis;
    // 5. A crash before this leaves the pin behind D1, and `open` raises it.
    this.#pin = await raisePin(this.#pins, this.#pin, edge);
    // `announce` runs beside this function, and sees the new tip from here on.
    this.#commit = this.databases.lastCommit;
    this.onStored(batch.blocks);
  }

  /** 6. Only now is the tip announced. A crash before this leaves blocks committed and unseen until the next call. */
  announce(provenBlockNum: number, report: FollowerReport, forReplicas: boolean): Promise<void> {
    return this.#publish(({ edge, layout, bookmark }) => ({
      edge,
      layout,
      bookmark: forReplicas ? bookmark : undefined,
      provenBlockNum,
      report: { ...report, committedBlockNum: this.tip, databaseBytes: layout.databases[HOME].bytes },
    }));
  }

  /** Takes a turn at splitting the shards that will soon be full. Call it between batches. */
  grow(): Promise<void> {
    return this.#inTurn(async () => {
      await this.databases.growth.advance(this.#announceLayout);
      this.#commit = this.databases.lastCommit;
    });
  }

  /**
   * Completes the indexes back to block `first`. `blocks` are all that have transactions, from there up to `filledFrom`.
   * False if this turn went to making room, and the same call should be made again.
   */
  fill(blocks: readonly IndexedBlock[], first: number): Promise<boolean> {
    return this.#inTurn(async () => {
      const { databases, tip } = this;
      const publicNotes = await databases.publicNotes(nullifiersToName(blocks));
      const rows = new BatchRows(tip + 1, this.#genesis ?? "", databases.stateFor(tip + 1, tip, tip), publicNotes);
      const { layout } = databases.lastCommit;
      for (const block of blocks) {
        const lacking = FILLED_INDEXES.filter((index) => block.blockNum < completeFrom(layout, index));
        rows.addIndexRows(block, lacking);
      }
      const hasRoom = await databases.growth.makeRoomToFill(rows, this.#announceLayout);
      if (hasRoom) await databases.writeFill(rows, first);
      this.#commit = databases.lastCommit;
      return hasRoom;
    });
  }

  #inTurn<T>(write: () => Promise<T>): Promise<T> {
    const done = this.#writing.then(() => {
      if (this.#hasFailed) throw new StoreError("postponed", "an earlier write of this round has failed");
      return write();
    });
    this.#writing = done.catch(() => {
      this.#hasFailed = true;
    });
    return done;
  }

  /** Publishes the committed layout, if that is news, and leaves the announced tip as it is. */
  readonly #announceLayout = (): Promise<void> => {
    this.#commit = this.databases.lastCommit;
    return this.#publish(({ layout, bookmark }) => {
      const { published } = this.publisher;
      // Without a checkpoint there is no reader.
      if (!published || published.layout?.version === layout.version) return undefined;
      return { ...published, layout, bookmark: published.bookmark && bookmark };
    });
  };

  #publish(checkpointOf: (commit: Commit) => PublishedCheckpoint | undefined): Promise<void> {
    const done = this.#publishing.then(() => {
      const checkpoint = checkpointOf(this.#commit);
      return checkpoint && this.publisher.publish(checkpoint);
    });
    this.#publishing = done.catch(() => {});
    return done;
  }

  async #appendInHalves(blocks: readonly CheckedBlock[]): Promise<void> {
    const half = Math.ceil(blocks.length / 2);
    for (const some of [blocks.slice(0, half), blocks.slice(half)]) await this.#append(some);
  }

  /**
   * Makes the checks that need stored state, and gathers what is to be written. It writes nothing. The result is
   * undefined if the blocks together touch more state than fits in memory.
   */
  async #prepare(offered: readonly CheckedBlock[]): Promise<Batch | undefined> {
    const { databases, edge } = this;
    const first = this.tip + 1;
    const last = this.tip + offered.length;
    // Block 0 names the chain, and so the objects that an unfinished batch may have left.
    const genesis = edge?.genesis ?? wordToHex(offered[0].commitment);
    if (this.#genesis && genesis !== this.#genesis) throw otherChain("the upstream", genesis, this.#genesis);

    const stored = await this.#storedBodies.find(genesis, edge, last);
    const blocks = offered.map((block) => {
      const { blockNum, commitment } = block;
      if (blockNum === this.#pin?.blockNum && wordToHex(commitment) !== this.#pin.commitment) throw conflict(blockNum);
      const body = stored.get(blockNum);
      return body ? asStored(block, body) : block;
    });
    await this.#checkAnnounced(blocks);

    const state = databases.stateFor(first, last, heightOf(this.publisher.published));
    const consumed = nullifiersToName(blocks);
    const [publicNotes, fits] = await Promise.all([databases.publicNotes(consumed), loadAccounts(state, blocks)]);
    if (!fits) return undefined;
    const batch = new Batch(edge, new BatchRows(first, genesis, state, publicNotes));
    for (const block of blocks) {
      applyAccounts(state, block);
      batch.add(block, stored.get(block.blockNum));
    }
    return batch;
  }

  /** After D1 is restored, readers put its new rows beside the headers that were announced: both must be one chain. */
  async #checkAnnounced(blocks: readonly AcceptedBlock[]): Promise<void> {
    const edge = this.publisher.published?.edge;
    let tile: Uint8Array | undefined;
    for (const { blockNum, commitment } of blocks) {
      if (!edge || blockNum > edge.blockNum) return;
      if (!tile || blockNum % TILE_WIDTH === 0) ({ tile } = await this.objects.storedBundle(edge, blockNum));
      if (!equalBytes(commitment, nodeInTile(tile, { height: 0, index: blockNum }))) throw conflict(blockNum);
    }
  }
}
