import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { fromHex, wordFromHex } from "#merkle/bytes";
import {
  BlockProducerStatusSchema,
  GetLimitsResponseSchema,
  NodeService,
  StatusResponseSchema,
} from "#protocol/messages";
import { RPC_LIMITS } from "#protocol/wire";
import { unary } from "../rpc/method.ts";

/** The release of the node whose API this is. Clients read the field as that. */
const NODE_VERSION = "0.18.2";

const UNREACHABLE = { version: "-", status: "unreachable", mempoolStats: {} };

/** A node asks its upstream for the block producer's status on every call. This is what the follower last heard. */
export const status = unary(NodeService.method.status, (_, { view }) => {
  const { blockProducer, fault } = view.checkpoint.report;
  const response = create(StatusResponseSchema, {
    version: NODE_VERSION,
    genesisCommitment: { encoded: wordFromHex(view.edge.genesis) },
    chainTip: view.tip,
    blockProducer:
      blockProducer && fault?.kind !== "upstream"
        ? fromBinary(BlockProducerStatusSchema, fromHex(blockProducer))
        : UNREACHABLE,
  });
  return { fields: [toBinary(StatusResponseSchema, response)] };
});

export const getLimits = unary(NodeService.method.getLimits, () => {
  const endpoints = Object.fromEntries(Object.entries(RPC_LIMITS).map(([name, parameters]) => [name, { parameters }]));
  return { fields: [toBinary(GetLimitsResponseSchema, create(GetLimitsResponseSchema, { endpoints }))] };
});
