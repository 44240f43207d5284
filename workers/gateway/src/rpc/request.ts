// From a request's bytes to its one message. Each limit is checked before the work that it bounds.
import { type DescMessage, fromBinary, fromJsonString, type Message, toBinary } from "@bufbuild/protobuf";
import { BinaryReader } from "@bufbuild/protobuf/wire";
import { concat } from "../../../../packages/merkle/src/bytes.ts";
import { messageOf } from "../../../follower/src/log.ts";
import { malformed, Refusal } from "../errors.ts";
import type { Dialect } from "./dialect.ts";
import type { ListLimit } from "./method.ts";

/** The largest legal read, GetAccount with 255 of the longest slot names, takes about 75 KB, or 110 KB as JSON. */
export const MAX_READ_BYTES = 128 << 10;

const FRAME_HEADER_BYTES = 5;
/** A parser's message can quote the request. */
const MAX_QUOTED_CHARACTERS = 200;
const DECODE_OPTIONS = { readUnknownFields: false };

const text = new TextDecoder("utf-8", { fatal: true, ignoreBOM: false });

const tooLarge = (max: number) =>
  new Refusal("out_of_range", `the request's message is over the limit of ${max} bytes`);
const compressed = () => new Refusal("unimplemented", "compressed requests are not supported", { httpStatus: 415 });
const undecodable = (what: string, error: unknown) =>
  malformed(`${what}: ${messageOf(error).slice(0, MAX_QUOTED_CHARACTERS)}`);

export function checkLimit(parameter: string, count: number, max: number): void {
  if (count > max) throw new Refusal("out_of_range", `parameter ${parameter} exceeded limit ${max}: ${count}`);
}

/** The message of a POST, still encoded. */
export async function readPost(request: Request, dialect: Dialect, max: number): Promise<Uint8Array> {
  const { headers } = request;
  if (!dialect.framed && (headers.get("content-encoding") ?? "identity") !== "identity") throw compressed();
  const maxBody = Math.ceil((max + FRAME_HEADER_BYTES) * (dialect.base64 ? 4 / 3 : 1)) + 8;
  const declared = Number(headers.get("content-length") ?? Number.NaN);
  if (declared > maxBody) throw tooLarge(max);
  let body: Uint8Array | undefined;
  try {
    body = declared >= 0 ? await request.bytes() : await readUpTo(request.body, maxBody);
  } catch {
    throw new Refusal("canceled", "the request's body was cut short");
  }
  if (!body) throw tooLarge(max);
  if (dialect.base64) body = fromBase64(new TextDecoder().decode(body));
  const message = dialect.framed ? unframe(body, max) : body;
  if (message.length > max) throw tooLarge(max);
  return message;
}

/** The message of a Connect GET. The platform's 16 KB for a URL bounds it there, and `max` everywhere. */
export function readGet(query: URLSearchParams, max: number): Uint8Array {
  if ((query.get("compression") ?? "identity") !== "identity") throw compressed();
  const message = query.get("message");
  if (message === null) throw malformed("a GET needs the parameter `message`");
  if (message.length > max) throw tooLarge(max);
  return query.get("base64") === "1" ? fromBase64(message) : new TextEncoder().encode(message);
}

export function decodeRequest(schema: DescMessage, bytes: Uint8Array, { json }: Dialect, list?: ListLimit): Message {
  try {
    if (json) {
      // Connect asks a server to pass over fields that it does not know.
      const message = fromJsonString(schema, text.decode(bytes), { ignoreUnknownFields: true });
      if (list) checkLimit(list.parameter, countField(toBinary(schema, message), list.field), list.max);
      return message;
    }
    if (list) checkLimit(list.parameter, countField(bytes, list.field), list.max);
    return fromBinary(schema, bytes, DECODE_OPTIONS);
  } catch (error) {
    throw error instanceof Refusal ? error : undecodable(`failed to decode ${schema.name}`, error);
  }
}

async function readUpTo(body: ReadableStream<Uint8Array> | null, max: number): Promise<Uint8Array | undefined> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of body ?? []) {
    size += chunk.length;
    if (size > max) return undefined;
    chunks.push(chunk);
  }
  return concat(chunks);
}

/** Either alphabet. gRPC-Web lets a sender pad each piece that it flushes, so padding can come anywhere. */
function fromBase64(encoded: string): Uint8Array {
  try {
    const pieces = encoded
      .replaceAll("-", "+")
      .replaceAll("_", "/")
      .split(/(?<==)(?!=)/);
    return concat(pieces.map((piece) => Uint8Array.fromBase64(piece)));
  } catch {
    throw malformed("the request is not valid base64");
  }
}

function unframe(body: Uint8Array, max: number): Uint8Array {
  if (body.length < FRAME_HEADER_BYTES) throw malformed(`the request has ${body.length} bytes, too few for a frame`);
  if (body[0] === 1) throw compressed();
  if (body[0] !== 0) throw malformed(`the request's frame has the flags ${body[0]}, not 0`);
  const length = ((body[1] << 24) | (body[2] << 16) | (body[3] << 8) | body[4]) >>> 0;
  if (length > max) throw tooLarge(max);
  const held = body.length - FRAME_HEADER_BYTES;
  if (held < length) throw malformed(`the request's frame announces ${length} bytes, but has ${held}`);
  if (held > length) throw malformed("the request has more than one frame");
  return body.subarray(FRAME_HEADER_BYTES);
}

/** How often a message field occurs, found without building anything. */
function countField(bytes: Uint8Array, field: number): number {
  const reader = new BinaryReader(bytes);
  let count = 0;
  while (reader.pos < reader.len) {
    const [number, type] = reader.tag();
    if (number === field) count++;
    reader.skip(type, number);
  }
  return count;
}
