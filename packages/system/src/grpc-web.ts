// A gRPC-Web caller that leaves messages undecoded, which Connect's client cannot do. It stands on node:http
// because `fetch` cuts a response that has been silent for five minutes, as a subscription may be.
import http, { type IncomingMessage } from "node:http";
import https from "node:https";
import { Code, ConnectError } from "@connectrpc/connect";
import { codeFromHttpStatus } from "@connectrpc/connect/protocol-grpc";
import { isGrpcWeb, ResponseReader } from "#protocol/grpc-web";
import { MAX_BLOCK_MESSAGE_BYTES } from "#protocol/wire";
import { reasonOf } from "./errors.ts";

export type Metadata = Record<string, string>;

export interface GrpcAnswer {
  /** Holds `grpc-status` if the call ended without a body. */
  headers: Metadata;
  /** Yields the messages, at the reader's pace, and returns the trailers. */
  body: AsyncGenerator<Uint8Array, Metadata>;
}

/** Idle connections are closed here before workerd does it at 5 s, so no call is sent into a closing one. */
const AGENT_OPTIONS = { keepAlive: true, timeout: 4000 };
const HTTP = { request: http.request, agent: new http.Agent(AGENT_OPTIONS) };
const HTTPS = { request: https.request, agent: new https.Agent(AGENT_OPTIONS) };

/** Posts `frames`. The server's own status is data; a failure to get one is thrown as a `ConnectError`. */
export async function callGrpcWeb(
  url: string,
  frames: Uint8Array,
  metadata: Metadata,
  signal: AbortSignal,
): Promise<GrpcAnswer> {
  const { request, agent } = url.startsWith("https:") ? HTTPS : HTTP;
  const sent = { ...metadata, "content-type": "application/grpc-web+proto", "x-grpc-web": "1" };
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    request(url, { method: "POST", headers: sent, agent, signal }, resolve)
      .on("error", (error) => reject(new ConnectError(reasonOf(error), Code.Unavailable)))
      .end(frames);
  });
  const headers = Object.fromEntries(Object.entries(response.headers).map(([name, value]) => [name, String(value)]));
  const { statusCode = 0 } = response;
  const fields = new Map(Object.entries(headers));
  if (!isGrpcWeb(statusCode, fields)) {
    response.destroy();
    const code = statusCode === 200 ? Code.Unknown : codeFromHttpStatus(statusCode);
    throw new ConnectError(`the answer was HTTP ${statusCode}, not gRPC-Web`, code, headers);
  }
  const reader = new ResponseReader(fields, MAX_BLOCK_MESSAGE_BYTES);
  if (reader.trailers) response.resume();
  return { headers, body: readBody(response, reader) };
}

async function* readBody(
  response: IncomingMessage,
  reader: ResponseReader<Map<string, string>>,
): AsyncGenerator<Uint8Array, Metadata> {
  try {
    // Reading on past the trailers frees the connection for the next call.
    if (!reader.trailers) for await (const chunk of response) yield* reader.messages(chunk);
  } catch (error) {
    throw new ConnectError(reasonOf(error), Code.Unavailable);
  }
  if (!reader.trailers?.has("grpc-status"))
    throw new ConnectError("the answer ended without a status", Code.Unavailable);
  return Object.fromEntries(reader.trailers);
}

export function bearer(token: string | undefined): Metadata {
  return token ? { authorization: `Bearer ${token}` } : {};
}
