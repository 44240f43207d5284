import { FOLLOWER_CALLS, inParallel } from "../calls/parallel.ts";
import type { ChainEdge } from "../format/chain-edge.ts";
import { bundleOf } from "../format/header-bundle.ts";
import { objectKeys } from "../format/object-keys.ts";
import { bytesOfPart, readPackTable } from "../format/pack.ts";
import type { StoredBody } from "./batch.ts";
import type { Objects } from "./objects.ts";

/**
 * Finds the bodies that R2 already holds above the committed tip. A batch that did not finish leaves such bodies, and
 * so does a rival follower, or a database that is restored to an earlier time. A later batch must use them as they
 * are, because rows and header bundles that describe them may be stored too.
 *
 * It lists R2 once. A pack that appears later shows when a put finds its name taken, and the follower then starts again.
 */
export class StoredBodies {
  readonly #objects: Objects;
  /** The first block of each pack that is listed and not yet read, in order. */
  readonly #unread: number[] = [];
  /** The packs that are read and may still be needed, by their first block. */
  readonly #packs = new Map<number, StoredBody[]>();
  #listing: { through: number; cursor?: string } | undefined;

  constructor(objects: Objects) {
    this.#objects = objects;
  }

  /** The stored bodies of the blocks after `edge` up to `last`, by block number. */
  async find(genesis: string, edge: ChainEdge | undefined, last: number): Promise<Map<number, StoredBody>> {
    const first = edge ? edge.blockNum + 1 : 0;
    // The pack of the last committed body may go on past the tip. No pack crosses into the next header bundle.
    const previous = edge && bundleOf(first) === bundleOf(edge.blockNum) ? lastPackOf(edge) : undefined;
    if (!this.#listing && previous !== undefined) this.#unread.push(previous);
    await this.#list(genesis, first, last);

    for (const [name, bodies] of this.#packs) if (bodies[bodies.length - 1].blockNum < first) this.#packs.delete(name);
    const due = this.#unread.splice(0, this.#unread.findLastIndex((name) => name <= last) + 1);
    await inParallel(due, (name) => this.#read(genesis, name), FOLLOWER_CALLS);

    const found = new Map<number, StoredBody>();
    let open = previous === undefined ? undefined : this.#packs.get(previous);
    for (let blockNum = first; blockNum <= last; blockNum++) {
      const isWanted = (body: StoredBody) => body.blockNum === blockNum;
      if (!open?.some(isWanted)) open = this.#packs.get(blockNum) ?? open;
      const body = open?.find(isWanted);
      if (body) found.set(blockNum, body);
    }
    return found;
  }

  async #list(genesis: string, first: number, last: number): Promise<void> {
    const keys = objectKeys(genesis);
    this.#listing ??= { through: first - 1 };
    while (this.#listing.through < last) {
      const { cursor, through }: { cursor?: string; through: number } = this.#listing;
      const start = cursor ? { cursor } : { startAfter: first > 0 ? keys.bodyPack(first - 1) : undefined };
      const page = await this.#objects.list({ prefix: keys.bodyPacks, ...start });
      const names = page.objects.map(({ key }) => Number(key.slice(keys.bodyPacks.length)));
      this.#unread.push(...names);
      this.#listing = page.truncated
        ? { through: names.at(-1) ?? through, cursor: page.cursor }
        : { through: Number.POSITIVE_INFINITY };
    }
  }

  async #read(genesis: string, pack: number): Promise<void> {
    const bytes = await this.#objects.read(objectKeys(genesis).bodyPack(pack));
    const bodies = readPackTable(bytes, pack).map((part) => ({ ...part, pack, bytes: bytesOfPart(bytes, part) }));
    this.#packs.set(pack, bodies);
  }
}

function lastPackOf({ bundle, blockNum: tip }: ChainEdge): number | undefined {
  for (let blockNum = tip; blockNum > tip - bundle.count; blockNum--) {
    if (bundle.recordsLength(blockNum) > 0) return bundle.place(blockNum).pack;
  }
  return undefined;
}
