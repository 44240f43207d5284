// A gRPC-Web caller with framing of its own. Unlike `fetch`, it sends no header that it was not given.
import { once } from "node:events";
import { Agent, type IncomingMessage, request } from "node:http";
import { decode, encode, hex, type Message, typesOf } from "./protobuf.ts";

export interface Call {
  method: string;
  request: Message;
  accept?: string;
  /** How many messages of a subscription to read before hanging up. */
  take?: number;
}

export interface Reply {
  /** The gRPC status, 0 also for a subscription that gave what was asked. */
  code: number;
  text: string;
  /** `grpc-status-details-bin`, in hex. */
  detail: string;
  messages: Uint8Array[];
}

/** One server, by one protocol. */
export type Endpoint = (call: Call) => Promise<Reply>;

const SILENCE_MS = 30_000;
const HEADER_BYTES = 5;
const TRAILERS_FLAG = 0x80;
/** Idle connections are dropped before workerd does it at 5 s. */
const agent = new Agent({ keepAlive: true, timeout: 4000 });

export function grpcWeb(url: string): Endpoint {
  return async ({ method, request: message, accept, take }) => {
    const payload = encode(typesOf(method).inputType, message);
    const header = Buffer.alloc(HEADER_BYTES);
    header.writeUInt32BE(payload.length, 1);
    const outgoing = request(`${url}/miden.node.v1.NodeService/${method}`, {
      method: "POST",
      headers: { "content-type": "application/grpc-web+proto", ...(accept === undefined ? {} : { accept }) },
      agent,
    });
    let response: IncomingMessage | undefined;
    outgoing.setTimeout(SILENCE_MS, () => (response ?? outgoing).destroy(new Error(`${method}: silent for too long`)));
    [response] = (await once(outgoing.end(Buffer.concat([header, payload])), "response")) as [IncomingMessage];
    // From here on the response reports the same failures.
    outgoing.on("error", () => {});
    return readReply(response, take);
  };
}

async function readReply(response: IncomingMessage, take: number | undefined): Promise<Reply> {
  const status = new Map(Object.entries(response.headers).map(([name, value]) => [name, String(value)]));
  const messages: Uint8Array[] = [];
  for await (const [flag, payload] of frames(response)) {
    if (flag === TRAILERS_FLAG) {
      for (const [, name, value] of String(payload).matchAll(/([^:\r\n]+): ?([^\r\n]*)/g)) {
        status.set(name.toLowerCase(), value);
      }
    } else if (flag !== 0) throw new Error(`HTTP ${response.statusCode} with a frame flagged ${flag}`);
    else if (messages.push(payload) === take) return { code: 0, text: "", detail: "", messages };
  }
  if (!status.has("grpc-status")) throw new Error(`HTTP ${response.statusCode} without a gRPC status`);
  return {
    code: Number(status.get("grpc-status")),
    text: decodeURIComponent(status.get("grpc-message") ?? ""),
    detail: hex(Buffer.from(status.get("grpc-status-details-bin") ?? "", "base64")),
    messages,
  };
}

async function* frames(body: AsyncIterable<Buffer>): AsyncGenerator<[flag: number, payload: Buffer]> {
  let chunks: Buffer[] = [];
  let held = 0;
  let needed = HEADER_BYTES;
  for await (const chunk of body) {
    chunks.push(chunk);
    held += chunk.length;
    if (held < needed) continue;
    let rest = Buffer.concat(chunks);
    for (;;) {
      needed = HEADER_BYTES + (rest.length < HEADER_BYTES ? 0 : rest.readUInt32BE(1));
      if (rest.length < needed) break;
      yield [rest[0], rest.subarray(HEADER_BYTES, needed)];
      rest = rest.subarray(needed);
    }
    [chunks, held] = [[rest], rest.length];
  }
  if (held > 0) throw new Error("the body ends inside a frame");
}

/** The decoded answer to a unary call that has to succeed. */
export async function ask<T extends Message = Message>(url: string, method: string, request: Message = {}): Promise<T> {
  const { code, text, messages } = await grpcWeb(url)({ method, request });
  if (code !== 0) throw new Error(`${method} failed with status ${code}: ${text}`);
  return decode<T>(typesOf(method).outputType, messages[0]);
}
