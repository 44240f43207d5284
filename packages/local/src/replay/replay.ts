// A stand-in for a node, as far as a follower can tell. It uses web APIs only, so it also runs inside workerd.

import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import { Code, ConnectError } from "@connectrpc/connect";
import { concat, equalBytes } from "#merkle/bytes";
import { headerCommitments } from "#protocol/block";
import { frame } from "#protocol/grpc-web";
import {
  BlockSubscriptionResponseSchema,
  NodeService,
  ProofSubscriptionResponseSchema,
  SignedBlockSchema,
} from "#protocol/messages";
import { MAX_START_GAP } from "#protocol/wire";
import { type Calls, handling, serveCall, unary } from "./calls.ts";
import { BLOCK_FIELD, type ChainBlock, CONFIG_FIELD } from "./chain.ts";

export interface ReplayOptions {
  /** The last block that exists at first; by default the chain's last. */
  tip?: number;
  /** Serves `encoded`, the content of an `ExecutionProof`, as the proof of each released block up to `upTo`. */
  proofs?: { encoded: Uint8Array | ((blockNum: number) => Uint8Array); upTo: number };
  /** Makes it a sequencer, which answers these calls too. `chain` may then grow. */
  calls?: Calls;
}

const CHUNK_BYTES = 64 * 1024;

/**
 * Answers `Status`, `BlockSubscription` and `ProofSubscription` over binary gRPC-Web from blocks in memory, and any
 * other `calls` that it is given.
 */
export class Replay {
  readonly #chain: readonly ChainBlock[];
  readonly #proofs: ReplayOptions["proofs"];
  readonly #calls: Calls;
  readonly #isSequencer: boolean;
  readonly #waiting = new Set<() => void>();
  #tip: number;

  constructor(chain: readonly ChainBlock[], { tip = chain.length - 1, proofs, calls }: ReplayOptions = {}) {
    if (!Number.isInteger(tip) || tip < 0 || tip >= chain.length) {
      throw new RangeError(`tip must be a block of the chain, 0 to ${chain.length - 1}, not ${tip}`);
    }
    this.#chain = chain;
    this.#proofs = proofs;
    this.#isSequencer = calls !== undefined;
    const { status, blockSubscription, proofSubscription } = NodeService.method;
    this.#calls = new Map([
      ...(calls ?? []),
      unary(status, () => this.#status()),
      handling(blockSubscription, ({ blockFrom }) => this.#blocks(blockFrom)),
      handling(proofSubscription, ({ blockFrom }) => this.#blockProofs(blockFrom)),
    ]);
    this.#tip = tip;
  }

  /** The last block released. */
  get tip(): number {
    return this.#tip;
  }

  get lastBlock(): number {
    return this.#chain.length - 1;
  }

  /** Lets subscribers have the next `count` blocks, and returns the new tip. */
  release(count = 1): number {
    const left = this.lastBlock - this.#tip;
    if (!Number.isInteger(count) || count < 0 || count > left) {
      throw new RangeError(`cannot release ${count} of the ${left} blocks left after block ${this.#tip}`);
    }
    this.#tip += count;
    for (const wake of this.#waiting) wake();
    this.#waiting.clear();
    return this.#tip;
  }

  readonly fetch = (request: Request): Promise<Response> =>
    serveCall(this.#calls, request, "this call needs a live node, and the upstream is a recorded chain");

  #status() {
    const { header } = fromBinary(SignedBlockSchema, this.#chain[0].block);
    const genesisCommitment = header && { encoded: headerCommitments(header).commitment };
    const chainTip = this.#tip;
    const blockProducer = this.#isSequencer
      ? { version: "test chain", status: "connected", chainTip, mempoolStats: {} }
      : undefined;
    return { version: "replay", genesisCommitment, chainTip, blockProducer };
  }

  #blocks(from: number): ReadableStream<Uint8Array> {
    checkStart(from, this.#tip);
    return this.#subscribe(from, (blockNum) => {
      if (blockNum > this.#tip) return undefined;
      const { block, config } = this.#chain[blockNum];
      const tip = create(BlockSubscriptionResponseSchema, { committedChainTip: this.#tip });
      const writer = new BinaryWriter().tag(BLOCK_FIELD, WireType.LengthDelimited).bytes(block);
      writer.raw(toBinary(BlockSubscriptionResponseSchema, tip));
      // The config rides on a subscription's first block and on each change.
      const before = blockNum === from ? undefined : this.#chain[blockNum - 1].config;
      if (!before || (before !== config && !equalBytes(before, config))) {
        writer.tag(CONFIG_FIELD, WireType.LengthDelimited).bytes(config);
      }
      return writer.finish();
    });
  }

  #blockProofs(from: number): ReadableStream<Uint8Array> {
    const provenTip = () => Math.min(this.#tip, this.#proofs?.upTo ?? 0);
    checkStart(from, provenTip());
    return this.#subscribe(from, (blockNum) => {
      if (!this.#proofs || blockNum > provenTip()) return undefined;
      const { encoded } = this.#proofs;
      const proof = { encoded: typeof encoded === "function" ? encoded(blockNum) : encoded };
      const response = { blockNum, proof, provenChainTip: provenTip() };
      return toBinary(ProofSubscriptionResponseSchema, create(ProofSubscriptionResponseSchema, response));
    });
  }

  /** An endless stream of `messageAt(from)` and on, made only as it is read. Undefined means: not released yet. */
  #subscribe(from: number, messageAt: (blockNum: number) => Uint8Array | undefined): ReadableStream<Uint8Array> {
    let next = from;
    let wake = () => {};
    const takeFrames = () => {
      const frames: Uint8Array[] = [];
      for (let size = 0; size < CHUNK_BYTES; next++) {
        const message = messageAt(next);
        if (!message) break;
        frames.push(frame(message));
        size += message.length;
      }
      return frames;
    };
    return new ReadableStream<Uint8Array>(
      {
        pull: async (controller) => {
          for (;;) {
            const frames = takeFrames();
            if (frames.length > 0) return controller.enqueue(concat(frames));
            await new Promise<void>((resolve) => {
              wake = resolve;
              this.#waiting.add(wake);
            });
          }
        },
        cancel: () => void this.#waiting.delete(wake),
      },
      { highWaterMark: 0 },
    );
  }
}

function checkStart(from: number, tip: number): void {
  if (from > tip + MAX_START_GAP) {
    throw new ConnectError("subscription starting block is too far ahead of chain tip", Code.OutOfRange);
  }
}
