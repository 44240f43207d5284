// Native gRPC ends a call with HTTP/2 trailers, which a Worker can neither see nor send. gRPC-Web has the same frames
// and puts the trailers in a last one, so the bridge moves them and decodes nothing.

import { once } from "node:events";
import { createServer, type IncomingHttpHeaders, type ServerHttp2Stream } from "node:http2";
import { Code, ConnectError, createConnectRouter } from "@connectrpc/connect";
import type { UniversalHandler } from "@connectrpc/connect/protocol";
import { FETCH_NOTES_PATH, LocalCalls } from "#live/internal";
import { FRAME_HEADER_BYTES, frame, methodPath } from "#protocol/grpc-web";
import { NodeService, NoteTransportService } from "#protocol/messages";
import { type Address, callGrpcWeb, type Listener, listen, type Metadata } from "#system";
import { Health } from "./gen/health_pb.ts";
import { ServerReflection } from "./gen/reflection_pb.ts";
import { healthService } from "./health.ts";
import { reflectionService } from "./reflection.ts";

/** A node's limit on a message that it receives. */
const MAX_REQUEST_BYTES = 4 * 2 ** 20;
const MAX_CALLS_PER_CONNECTION = 256;
const FORWARDED_HEADERS = ["accept", "authorization", "grpc-timeout", "grpc-encoding"];
const RETURNED_HEADERS = /^(grpc-(status|message|status-details-bin)|retry-after)$/;
const GRPC_CONTENT_TYPE = /^application\/grpc(\+proto)?(;|$)/;
const RESPONSE_HEADERS = { ":status": 200, "content-type": "application/grpc" };
const NODE_PATHS = new Set(NodeService.methods.map(methodPath));
const TRANSPORT_PATHS = new Set(NoteTransportService.methods.map(methodPath));

interface Call {
  stream: ServerHttp2Stream;
  metadata: Metadata;
  /** Aborts when the caller hangs up. */
  signal: AbortSignal;
}

export interface BridgeOptions extends Address {
  /** Answers a wallet's polls from the gateway's live feed, where that shows that nothing happened to it. */
  live?: boolean;
  /** Sends the note transport's calls to this URL, and not to the gateway. */
  noteTransport?: string;
}

/** Serves the gateway at `gatewayUrl` as native gRPC, over HTTP/2 without TLS, with health and reflection. */
export function startBridge(gatewayUrl: string, options: BridgeOptions = {}): Promise<Listener> {
  const { live, noteTransport, ...address } = options;
  const localCalls = live ? new LocalCalls(gatewayUrl) : undefined;
  const { handlers } = createConnectRouter({ connect: false, grpcWeb: false, readMaxBytes: 64 * 1024 })
    .service(Health, healthService(gatewayUrl, noteTransport))
    .service(ServerReflection, reflectionService([NodeService, NoteTransportService, Health, ServerReflection]));

  async function callNode(call: Call, path: string, request: Uint8Array): Promise<Metadata> {
    const { accept, authorization } = call.metadata;
    const answer = localCalls?.answererFor(path, accept, authorization)?.(request);
    return answer ? answerWith(call, answer) : forward(call, "the gateway", gatewayUrl + path, request);
  }

  async function callTransport(call: Call, path: string, request: Uint8Array): Promise<Metadata> {
    const url = (noteTransport ?? gatewayUrl) + path;
    // A caller's token is for the gateway alone.
    if (noteTransport) delete call.metadata.authorization;
    const poll =
      path === FETCH_NOTES_PATH ? localCalls?.notePoll(url, call.metadata.authorization, request) : undefined;
    if (poll?.answer) return answerWith(call, poll.answer);
    let answer: Uint8Array | undefined;
    const trailers = await forward(
      call,
      noteTransport ? "the note transport" : "the gateway",
      url,
      request,
      (message) => {
        answer = message;
      },
    );
    poll?.heard?.(Number.parseInt(trailers["grpc-status"], 10), answer);
    return trailers;
  }

  async function route(call: Call, path: string): Promise<Metadata> {
    if (NODE_PATHS.has(path)) return callNode(call, path, await readRequest(call.stream));
    if (TRANSPORT_PATHS.has(path)) return callTransport(call, path, await readRequest(call.stream));
    // The two versions of reflection differ only in name.
    const current = path.replace("/grpc.reflection.v1alpha.", "/grpc.reflection.v1.");
    const handler = handlers.find(({ requestPath }) => requestPath === current);
    if (!handler) throw new ConnectError(`there is no method ${path.slice(0, 200)}`, Code.Unimplemented);
    return answerHere(call, handler);
  }

  const server = createServer({ settings: { maxConcurrentStreams: MAX_CALLS_PER_CONNECTION } });
  server.on("stream", (stream: ServerHttp2Stream, headers) => {
    const hungUp = new AbortController();
    stream.on("error", () => hungUp.abort()).on("close", () => hungUp.abort());
    if (headers[":method"] !== "POST" || !GRPC_CONTENT_TYPE.test(headers["content-type"] ?? "")) {
      if (!stream.closed) stream.respond({ ":status": 415 }, { endStream: true });
      return;
    }
    route({ stream, metadata: forwardedHeaders(headers), signal: hungUp.signal }, headers[":path"] ?? "")
      .catch(statusOf)
      .then((trailers) => finish(stream, trailers))
      .catch(() => stream.destroy());
  });
  server.on("close", () => localCalls?.close());
  return listen(server, address);
}

async function answerWith(call: Call, message: Uint8Array): Promise<Metadata> {
  call.stream.respond(RESPONSE_HEADERS, { waitForTrailers: true });
  await write(call, frame(message));
  return { "grpc-status": "0" };
}

async function forward(
  call: Call,
  server: string,
  url: string,
  request: Uint8Array,
  onMessage?: (message: Uint8Array) => void,
): Promise<Metadata> {
  try {
    const { headers, body } = await callGrpcWeb(url, request, call.metadata, call.signal);
    if ("grpc-status" in headers) return headers;
    call.stream.respond({ ...RESPONSE_HEADERS, ...returnedHeaders(headers) }, { waitForTrailers: true });
    for (let next = await body.next(); ; next = await body.next()) {
      if (next.done) return next.value;
      onMessage?.(next.value);
      await write(call, frame(next.value));
    }
  } catch (error) {
    const { rawMessage, code, metadata } = ConnectError.from(error, Code.Internal);
    throw new ConnectError(`the bridge's call to ${server} failed: ${rawMessage}`, code, metadata);
  }
}

async function answerHere(call: Call, handler: UniversalHandler): Promise<Metadata> {
  const { body = [], trailer = [] } = await handler({
    httpVersion: "2.0",
    method: "POST",
    url: `http://bridge${handler.requestPath}`,
    header: new Headers({ ...call.metadata, "content-type": "application/grpc" }),
    body: call.stream.iterator({ destroyOnReturn: false }),
    signal: call.signal,
  });
  call.stream.respond(RESPONSE_HEADERS, { waitForTrailers: true });
  for await (const frames of body) await write(call, frames);
  return Object.fromEntries(trailer);
}

/** Every method of the gateway takes one message, so the request is whole before the gateway hears of it. */
async function readRequest(stream: ServerHttp2Stream): Promise<Uint8Array> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of stream.iterator({ destroyOnReturn: false })) {
    size += chunk.length;
    if (size > FRAME_HEADER_BYTES + MAX_REQUEST_BYTES) {
      throw new ConnectError(`the request is larger than the limit of ${MAX_REQUEST_BYTES} bytes`, Code.OutOfRange);
    }
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** Waiting for the caller to read is what slows the gateway down in turn. */
async function write({ stream, signal }: Call, bytes: Uint8Array): Promise<void> {
  if (!stream.write(bytes)) await once(stream, "drain", { signal });
}

function finish(stream: ServerHttp2Stream, trailers: Metadata): void {
  if (stream.closed) return;
  const status = returnedHeaders(trailers);
  // Drops what is left of a refused request, so that its sender gets to read the status.
  stream.resume();
  if (stream.headersSent) stream.once("wantTrailers", () => stream.sendTrailers(status)).end();
  else stream.respond({ ...RESPONSE_HEADERS, ...status }, { endStream: true });
}

function statusOf(error: unknown): Metadata {
  const { code, rawMessage, metadata } = ConnectError.from(error, Code.Internal);
  return {
    ...Object.fromEntries(metadata),
    "grpc-status": String(code),
    "grpc-message": encodeURIComponent(rawMessage),
  };
}

function forwardedHeaders(headers: IncomingHttpHeaders): Metadata {
  const present = FORWARDED_HEADERS.filter((name) => headers[name] !== undefined);
  return Object.fromEntries(present.map((name) => [name, String(headers[name])]));
}

function returnedHeaders(headers: Metadata): Metadata {
  return Object.fromEntries(Object.entries(headers).filter(([name]) => RETURNED_HEADERS.test(name)));
}
