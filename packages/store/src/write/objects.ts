import { equalBytes } from "#merkle/bytes";
import { FOLLOWER_CALLS, inParallel } from "../calls/parallel.ts";
import { retrying } from "../calls/retry.ts";
import type { ChainEdge } from "../format/chain-edge.ts";
import { StoreError } from "../format/errors.ts";
import { bundleOf, HeaderBundle } from "../format/header-bundle.ts";
import { objectKeys } from "../format/object-keys.ts";
import { encodePack, firstOfProofGroup, type NewPart, readPackTable } from "../format/pack.ts";
import type { Batch, NewObject } from "./batch.ts";

/** The follower's access to R2. No object here is ever overwritten, so every call that fails is safe to repeat. */
export class Objects {
  /** The calls made so far, which the platform limits for each invocation. */
  calls = 0;
  readonly #bucket: R2Bucket;

  constructor(bucket: R2Bucket) {
    this.#bucket = bucket;
  }

  /** Stores a batch's objects. Header bundles point into packs, so they are written once the packs are in place. */
  async write(batch: Batch): Promise<void> {
    await this.#createAll(batch.packs, "raced");
    await this.#createAll(batch.sealedObjects, "conflict");
  }

  /**
   * Stores the ExecutionProof messages of the blocks from `first` on, and returns the last block up to which all are
   * now stored. Nothing binds a proof to its block yet, so the first one stored stays.
   */
  async writeProofs(genesis: string, first: number, proofs: readonly Uint8Array[]): Promise<number> {
    const packs: NewPart[][] = [];
    for (const [i, proof] of proofs.entries()) {
      const part = { blockNum: first + i, pieces: [proof] };
      const open = packs.at(-1);
      if (open?.[0].blockNum === firstOfProofGroup(part.blockNum)) open.push(part);
      else packs.push([part]);
    }

    const write = async (parts: NewPart[]) => {
      const { blockNum } = parts[0];
      const stored = await this.#create(objectKeys(genesis).proofPack(blockNum), encodePack(parts));
      return [blockNum, blockNum + (stored ? readPackTable(stored, blockNum) : parts).length - 1] as const;
    };
    const lastOfPack = new Map(await inParallel(packs, write, FOLLOWER_CALLS));
    // A pack that was there before may be longer or shorter than ours. After a shorter one, the run ends at the gap.
    let last = first - 1;
    for (let end = lastOfPack.get(first); end !== undefined; end = lastOfPack.get(end + 1)) last = end;
    return last;
  }

  /** The bundle that holds a block at or below `edge`. */
  async storedBundle(edge: ChainEdge, blockNum: number): Promise<HeaderBundle> {
    if (bundleOf(blockNum) === bundleOf(edge.blockNum)) return edge.bundle;
    return new HeaderBundle(await this.read(objectKeys(edge.genesis).bundle(bundleOf(blockNum))));
  }

  list(options: R2ListOptions): Promise<R2Objects> {
    return this.#call(() => this.#bucket.list(options));
  }

  /** Reads an object that must exist, or a range of it. */
  read(key: string, range?: R2Range): Promise<Uint8Array> {
    return this.#call(async () => {
      const object = await this.#bucket.get(key, { range });
      if (!object) throw new StoreError("unavailable", `${key} is missing from storage`);
      return object.bytes();
    });
  }

  async #createAll(objects: readonly NewObject[], onDisagreement: "raced" | "conflict"): Promise<void> {
    const create = async ({ key, bytes, agrees = (stored: Uint8Array) => equalBytes(stored, bytes) }: NewObject) => {
      const stored = await this.#create(key, bytes);
      if (stored && !agrees(stored))
        throw new StoreError(onDisagreement, `storage already holds other bytes at ${key}`);
    };
    await inParallel(objects, create, FOLLOWER_CALLS);
  }

  /** If the key is taken, returns what it holds. That can be these very bytes, from a put that only seemed to fail. */
  async #create(key: string, bytes: Uint8Array): Promise<Uint8Array | undefined> {
    const created = await this.#call(() => this.#bucket.put(key, bytes, { onlyIf: { etagDoesNotMatch: "*" } }));
    return created ? undefined : this.read(key);
  }

  #call<T>(call: () => Promise<T>): Promise<T> {
    return retrying(() => {
      this.calls++;
      return call();
    });
  }
}
