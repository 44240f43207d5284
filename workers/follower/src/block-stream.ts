import { create, toBinary } from "@bufbuild/protobuf";
import { BinaryReader } from "@bufbuild/protobuf/wire";
import { BlockSubscriptionRequestSchema, BlockSubscriptionResponseSchema } from "#protocol/messages";
import { type Upstream, UpstreamCall, UpstreamError } from "#shared";

/** A batch bounds the follower's memory, and its R2 writes. A larger block makes a batch of its own. */
const BATCH_BYTES = 2 << 20;
const BATCH_BLOCKS = 1024;
/** How long a batch waits for a block that the upstream says it has, and for all such blocks together. */
const GATHER_MS = { each: 50, all: 1000 };
const CHAIN_TIP_FIELD = BlockSubscriptionResponseSchema.field.committedChainTip.number;

/** A BlockSubscription, cut into batches of undecoded messages. */
export class BlockStream {
  /** The upstream's tip, as its latest message claims. */
  claimedTip: number;
  readonly #call: UpstreamCall;
  #next: number;
  #held: Uint8Array | undefined;
  #failure: unknown;

  constructor(upstream: Upstream, from: number, claimedTip: number) {
    const request = toBinary(
      BlockSubscriptionRequestSchema,
      create(BlockSubscriptionRequestSchema, { blockFrom: from }),
    );
    this.#call = new UpstreamCall(upstream, "BlockSubscription", request);
    this.#next = from;
    this.claimedTip = claimedTip;
  }

  /** Waits up to `ms` for a first message. A failure is thrown only once the messages before it have been taken. */
  async take(ms: number, maxBlocks = BATCH_BLOCKS): Promise<Uint8Array[]> {
    const batch: Uint8Array[] = [];
    let bytes = 0;
    let until = Number.POSITIVE_INFINITY;
    while (batch.length < maxBlocks && Date.now() < until) {
      const message =
        this.#held ?? (await this.#read(batch.length === 0 ? ms : this.#next <= this.claimedTip ? GATHER_MS.each : 0));
      this.#held = undefined;
      if (!message) break;
      bytes += message.length;
      if (batch.length > 0 && bytes > BATCH_BYTES) {
        this.#held = message;
        break;
      }
      if (batch.length === 0) until = Date.now() + GATHER_MS.all;
      batch.push(message);
    }
    if (batch.length === 0 && this.#failure) throw this.#failure;
    return batch;
  }

  async hasMessageWithin(ms: number): Promise<boolean> {
    this.#held ??= await this.#read(ms);
    return this.#held !== undefined;
  }

  close(): void {
    this.#call.close();
  }

  async #read(ms: number): Promise<Uint8Array | undefined> {
    if (this.#failure) return undefined;
    try {
      const message = await this.#call.next(ms);
      if (message === "quiet") return undefined;
      if (message === "end") throw new UpstreamError("it ended the subscription");
      this.claimedTip = Math.max(this.#next++, chainTipOf(message));
      return message;
    } catch (error) {
      this.#failure = error;
      return undefined;
    }
  }
}

/** Zero for a message that does not parse, which is for verification to refuse. */
function chainTipOf(message: Uint8Array): number {
  const reader = new BinaryReader(message);
  try {
    while (reader.pos < reader.len) {
      const [number, type] = reader.tag();
      if (number === CHAIN_TIP_FIELD) return reader.fixed32();
      reader.skip(type, number);
    }
  } catch {}
  return 0;
}
