import { equalBytes } from "#merkle/bytes";
import { blockOfObject } from "../format/block-object.ts";
import type { ChainEdge } from "../format/chain-edge.ts";
import { StoreError } from "../format/errors.ts";
import { bundleOf, HeaderBundle } from "../format/header-bundle.ts";
import { objectKeys } from "../format/object-keys.ts";
import type { Batch, NewObject } from "./batch.ts";

/** Of the six connections that an invocation may have waiting, the proof loop and the upstream take the others. */
const PARALLEL_PUTS = 4;

/** The follower's access to R2. */
export class Objects {
  /** The calls made so far, which the platform limits for each invocation. */
  calls = 0;
  readonly #bucket: R2Bucket;

  constructor(bucket: R2Bucket) {
    this.#bucket = bucket;
  }

  /** Stores a batch's objects. A crash leaves some behind, which the next attempt finds and keeps. */
  async write(batch: Batch): Promise<void> {
    await this.#createAll(batch.blockObjects, "raced");
    await this.#createAll(batch.sealedObjects, "conflict");
  }

  /** Of the blocks from `first` on, some that an unfinished batch has already stored: the next thousand, at least. */
  async leftovers(genesis: string, first: number): Promise<Set<number>> {
    const keys = objectKeys(genesis);
    const startAfter = first > 0 ? keys.block(first - 1) : undefined;
    const blocks = new Set<number>();
    let cursor: string | undefined;
    do {
      this.calls++;
      const page = await this.#bucket.list({ prefix: keys.blocks, ...(cursor ? { cursor } : { startAfter }) });
      for (const { key } of page.objects) blocks.add(Number(key.slice(keys.blocks.length)));
      cursor = page.truncated ? page.cursor : undefined;
    } while (cursor && blocks.size < 1000);
    return blocks;
  }

  /** The SignedBlock message of a stored block object. */
  async storedBlock(genesis: string, blockNum: number): Promise<Uint8Array> {
    return blockOfObject(await this.#read(objectKeys(genesis).block(blockNum)));
  }

  /** The bundle that holds a block at or below `edge`. */
  async storedBundle(edge: ChainEdge, blockNum: number): Promise<HeaderBundle> {
    if (bundleOf(blockNum) === bundleOf(edge.blockNum)) return edge.bundle;
    return new HeaderBundle(await this.#read(objectKeys(edge.genesis).bundle(bundleOf(blockNum))));
  }

  /** Nothing binds a proof to its block yet, so the first one stored stays. */
  async addProof(genesis: string, blockNum: number, proof: Uint8Array): Promise<void> {
    await this.#create(objectKeys(genesis).proof(blockNum), proof);
  }

  /** Waits for every put that it starts, so that none is still on its way when this throws. */
  async #createAll(objects: readonly NewObject[], onDisagreement: "raced" | "conflict"): Promise<void> {
    const queue = [...objects].reverse();
    const work = async () => {
      for (let next = queue.pop(); next; next = queue.pop()) {
        const { key, bytes, agrees = (stored) => equalBytes(stored, bytes) } = next;
        if ((await this.#create(key, bytes)) || agrees(await this.#read(key))) continue;
        throw new StoreError(onDisagreement, `storage already holds other bytes at ${key}`);
      }
    };
    const stop = (error: unknown) => {
      queue.length = 0;
      throw error;
    };
    const outcomes = await Promise.allSettled(Array.from({ length: PARALLEL_PUTS }, () => work().catch(stop)));
    for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
  }

  /** False if the key is taken. */
  async #create(key: string, bytes: Uint8Array): Promise<boolean> {
    this.calls++;
    return (await this.#bucket.put(key, bytes, { onlyIf: { etagDoesNotMatch: "*" } })) !== null;
  }

  async #read(key: string): Promise<Uint8Array> {
    this.calls++;
    const object = await this.#bucket.get(key);
    if (!object) throw new StoreError("unavailable", `${key} is missing from storage`);
    return object.bytes();
  }
}
