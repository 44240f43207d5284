// Connect's own transports as endpoints, so that the gateway's framing is read by code that is not ours.
import { type DescMethodStreaming, type DescMethodUnary, fromBinary, toBinary } from "@bufbuild/protobuf";
import { ConnectError, type Transport } from "@connectrpc/connect";
import { createAsyncIterable } from "@connectrpc/connect/protocol";
import { createConnectTransport, createGrpcWebTransport } from "@connectrpc/connect-web";
import { NodeService } from "#protocol/messages";
import type { Call, Endpoint } from "../reference/grpc-web.ts";
import { encode, hex, typesOf } from "../reference/protobuf.ts";

const DETAIL = "grpc-status-details-bin";
const HIDDEN_DETAIL = "miden-detail";

export const CONNECT_CLIENTS: Record<string, (baseUrl: string) => Endpoint> = {
  "Connect binary": (baseUrl) => endpointOf(createConnectTransport({ baseUrl, useBinaryFormat: true })),
  "Connect JSON": (baseUrl) =>
    endpointOf(createConnectTransport({ baseUrl, jsonOptions: { ignoreUnknownFields: false } })),
  "Connect GET": (baseUrl) => endpointOf(createConnectTransport({ baseUrl, useBinaryFormat: true, useHttpGet: true })),
  "gRPC-Web": (baseUrl) => endpointOf(createGrpcWebTransport({ baseUrl, fetch: fetchHidingDetail })),
};

/** Connect's gRPC-Web client takes Miden's detail byte for a broken google.rpc.Status, from the real node too. */
const fetchHidingDetail: typeof fetch = async (...args) => {
  const response = await fetch(...args);
  const headers = [...response.headers].map(([name, value]): [string, string] => [
    name === DETAIL ? HIDDEN_DETAIL : name,
    value,
  ]);
  return new Response(response.body, { status: response.status, headers });
};

function endpointOf(transport: Transport): Endpoint {
  return async (call) => {
    try {
      return { code: 0, text: "", detail: "", messages: await messagesOf(transport, call) };
    } catch (error) {
      if (!(error instanceof ConnectError)) throw error;
      const { metadata } = error;
      const detail = hex(Buffer.from(metadata.get(DETAIL) ?? metadata.get(HIDDEN_DETAIL) ?? "", "base64"));
      return { code: error.code, text: error.rawMessage, detail, messages: [] };
    }
  };
}

async function messagesOf(transport: Transport, { method: name, request, accept, take }: Call): Promise<Uint8Array[]> {
  const method = NodeService.methods.find((each) => each.name === name);
  if (!method) throw new Error(`no method ${name}`);
  const input = fromBinary(method.input, encode(typesOf(name).inputType, request));
  const headers = accept === undefined ? undefined : { accept };
  if (method.methodKind === "unary") {
    const { message } = await transport.unary(method as DescMethodUnary, undefined, undefined, headers, input);
    return [toBinary(method.output, message)];
  }

  const hangUp = new AbortController();
  const inputs = createAsyncIterable([input]);
  const stream = await transport.stream(method as DescMethodStreaming, hangUp.signal, undefined, headers, inputs);
  const messages: Uint8Array[] = [];
  for await (const message of stream.message) if (messages.push(toBinary(method.output, message)) === take) break;
  hangUp.abort();
  return messages;
}
