// From the upstream's messages to blocks that have passed every check which needs no stored state.
import { fromBinary } from "@bufbuild/protobuf";
import secp256k1 from "../../../node_modules/tiny-secp256k1/lib/secp256k1.wasm";
import { concat, equalBytes } from "../../../packages/merkle/src/bytes.ts";
import type { Frontier } from "../../../packages/merkle/src/frontier.ts";
import { hashPeaks } from "../../../packages/merkle/src/mmr.ts";
import { type Word, wordToHex } from "../../../packages/merkle/src/word.ts";
import { libsecp256k1 } from "../../../packages/protocol/src/ecdsa-libsecp256k1.ts";
import { type BlockCheck, BlockError } from "../../../packages/protocol/src/errors.ts";
import { required } from "../../../packages/protocol/src/fields.ts";
import {
  type BlockHeader,
  BlockHeaderSchema,
  type SignedBlock,
  SignedBlockSchema,
} from "../../../packages/protocol/src/gen/block_pb.ts";
import { ProtocolConfigSchema } from "../../../packages/protocol/src/gen/protocol_config_pb.ts";
import {
  type BlockSubscriptionResponse,
  BlockSubscriptionResponseSchema,
} from "../../../packages/protocol/src/gen/rpc_pb.ts";
import { headerCommitments } from "../../../packages/protocol/src/header.ts";
import { protocolConfigCommitment } from "../../../packages/protocol/src/protocol-config.ts";
import { verifySignatures } from "../../../packages/protocol/src/signatures.ts";
import { nameSameValidators } from "../../../packages/protocol/src/validators.ts";
import { type BlockContext, type VerifiedBlock, verifyBlock } from "../../../packages/protocol/src/verify-block.ts";
import { type ChainEdge, frontierOf, tipCommitment } from "../../../packages/store/src/chain-edge.ts";
import type { AcceptedBlock } from "../../../packages/store/src/write/batch.ts";
import { knownFields } from "../../../packages/store/src/write/records.ts";
import type { Writer } from "../../../packages/store/src/write/writer.ts";
import { conflict, ForkError, otherChain } from "./faults.ts";
import { messageOf } from "./log.ts";

const verify = libsecp256k1(secp256k1);

function check<T>(name: BlockCheck, blockNum: number, run: () => T): T {
  try {
    return run();
  } catch (error) {
    throw new BlockError(name, blockNum, messageOf(error), error);
  }
}

function decode(message: Uint8Array, blockNum: number): BlockSubscriptionResponse & { block: SignedBlock } {
  return check("header", blockNum, () => {
    const response = fromBinary(BlockSubscriptionResponseSchema, message);
    return { ...response, block: required(response.block, "block") };
  });
}

/** Anyone can send a block of another chain. With our validators' signatures, it is evidence against them. */
function verifyChild(block: SignedBlock, context: BlockContext): VerifiedBlock {
  try {
    return verifyBlock(block, context);
  } catch (error) {
    if (!(error instanceof BlockError && error.check === "parent-link" && context.parent)) throw error;
    try {
      const { commitment } = headerCommitments(block.header);
      verifySignatures(commitment, block.signatures, context.parent.header.validatorConfig, verify);
    } catch {
      throw error;
    }
    throw new ForkError(error.check, error.blockNum);
  }
}

/** Verifies consecutive blocks, starting after an edge. */
export class ChainVerifier {
  readonly #frontier: Frontier;
  #parent: { header: BlockHeader; commitment: Word } | undefined;
  #config: AcceptedBlock["config"] | undefined;

  constructor(edge: ChainEdge | undefined) {
    this.#frontier = frontierOf(edge);
    this.#config = edge?.configs.at(-1);
    this.#parent = edge && {
      header: fromBinary(BlockHeaderSchema, edge.bundle.entry(edge.blockNum).header),
      commitment: tipCommitment(edge),
    };
  }

  get nextBlockNum(): number {
    return this.#frontier.forest;
  }

  /**
   * Takes the next BlockSubscriptionResponse. If storage already has a SignedBlock at this height, pass it as `stored`:
   * two valid copies of a block can differ in bytes that no hash binds, and the stored ones win.
   */
  accept(message: Uint8Array, stored?: Uint8Array): AcceptedBlock {
    const blockNum = this.nextBlockNum;
    const response = decode(message, blockNum);
    const config = check("protocol-config", blockNum, () => this.#configOf(response));
    const context = {
      parent: this.#parent,
      chainCommitment: hashPeaks(blockNum, this.#frontier.peaks()),
      protocolConfigCommitment: config.commitment,
      verify,
    };
    let { block } = response;
    let verified = verifyChild(block, context);
    if (stored) {
      block = fromBinary(SignedBlockSchema, stored);
      if (!equalBytes(headerCommitments(block.header).commitment, verified.commitment)) throw conflict(blockNum);
      verified = verifyBlock(block, context);
    }

    const { header, commitment } = verified;
    const isEmpty =
      verified.transactions.length + verified.accounts.length + (block.body?.outputNoteBatches.length ?? 0) === 0;
    const accepted: AcceptedBlock = {
      ...verified,
      headerBytes: knownFields(BlockHeaderSchema, header),
      signatures: concat(block.signatures.flatMap(({ signature }) => signature.value ?? [])),
      bytes: isEmpty ? undefined : knownFields(SignedBlockSchema, block),
      config,
      isHandover: !this.#parent || !nameSameValidators(header, this.#parent.header),
    };
    this.#frontier.append(commitment);
    this.#parent = { header, commitment };
    this.#config = config;
    return accepted;
  }

  #configOf({ protocolConfig }: BlockSubscriptionResponse): AcceptedBlock["config"] {
    if (!protocolConfig) return required(this.#config, "protocol_config");
    const commitment = protocolConfigCommitment(protocolConfig);
    return { commitment, bytes: knownFields(ProtocolConfigSchema, protocolConfig) };
  }
}

/** A subscription starts at the stored tip, not after it, so that an upstream on another fork shows at once. */
export async function checkSameTip(message: Uint8Array, edge: ChainEdge, writer: Writer): Promise<void> {
  const { blockNum } = edge;
  const { block } = decode(message, blockNum);
  const { commitment } = check("header", blockNum, () => headerCommitments(block.header));
  if (equalBytes(commitment, tipCommitment(edge))) return;
  const claimed = block.header?.blockNum?.blockNum;
  if (claimed !== blockNum) throw new BlockError("block-number", blockNum, `the upstream sent block ${claimed} for it`);
  if (blockNum === 0) throw otherChain("the upstream", wordToHex(commitment), edge.genesis);
  const bundle = await writer.storedBundle(edge, blockNum - 1);
  const parent = fromBinary(BlockHeaderSchema, bundle.entry(blockNum - 1).header);
  check("signatures", blockNum, () => verifySignatures(commitment, block.signatures, parent.validatorConfig, verify));
  throw conflict(blockNum);
}
