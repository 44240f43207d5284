// The two things that the command itself asks of a node, and the note transport that goes with one.
import { create, type DescMethod, fromBinary, toBinary } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { findTrailerError } from "@connectrpc/connect/protocol-grpc";
import { wordToHex } from "#merkle/bytes";
import { frame, methodPath } from "#protocol/grpc-web";
import { BlockSubscriptionRequestSchema, NodeService, StatusResponseSchema } from "#protocol/messages";
import { readWord } from "#protocol/wire";
import { bearer, callGrpcWeb } from "#system";
import { type Reader, readNodeUrl } from "./values.ts";

export interface Upstream {
  url: string;
  token?: string;
}

const STATUS_TIMEOUT_MS = 5000;

/** By the URL of the network's node. Payer and payee must use the same transport, so each network has one. */
const TRANSPORTS = new Map(
  Object.entries({
    mainnet: "https://transport.mainnet.miden.io",
    testnet: "https://transport.miden.io",
    devnet: "https://transport.devnet.miden.io",
  }).map(([network, url]) => [readNodeUrl(network, "network"), url]),
);

/** The note transport of the first of these nodes that is a public network's own. */
export const transportOf = (nodeUrls: readonly string[]): string | undefined =>
  nodeUrls.map((url) => TRANSPORTS.get(url)).find(Boolean);

/** The URL of a note transport, the name of a public network, or `off`, which gives the empty string. */
export const readTransportUrl: Reader<string> = (text, name) => {
  if (text.trim().toLowerCase() === "off") return "";
  const url = readNodeUrl(text, name);
  return transportOf([url]) ?? url;
};

export async function askStatus(upstream: Upstream, signal: AbortSignal): Promise<{ genesis: string; tip: number }> {
  const deadline = AbortSignal.timeout(STATUS_TIMEOUT_MS);
  const answers = call(upstream, NodeService.method.status, new Uint8Array(), AbortSignal.any([signal, deadline]));
  for await (const message of answers) {
    const { genesisCommitment, chainTip } = fromBinary(StatusResponseSchema, message);
    return { genesis: wordToHex(readWord(genesisCommitment, "genesis_commitment")), tip: chainTip };
  }
  throw new ConnectError("its status is empty", Code.Internal);
}

/** Encoded `BlockSubscriptionResponse` messages. */
export function subscribeToBlocks(upstream: Upstream, from: number, signal: AbortSignal): AsyncIterable<Uint8Array> {
  const request = create(BlockSubscriptionRequestSchema, { blockFrom: from });
  return call(
    upstream,
    NodeService.method.blockSubscription,
    toBinary(BlockSubscriptionRequestSchema, request),
    signal,
  );
}

async function* call({ url, token }: Upstream, method: DescMethod, request: Uint8Array, signal: AbortSignal) {
  const { body } = await callGrpcWeb(url + methodPath(method), frame(request), bearer(token), signal);
  // A node's details are one byte, not the google.rpc.Status that Connect would look for.
  const { "grpc-status-details-bin": _details, ...trailers } = yield* body;
  const error = findTrailerError(new Headers(trailers));
  if (error) throw error;
}
