// From a request to the bytes of its one message. Each limit is checked before the work that it bounds.

import { concat } from "#merkle/bytes";
import { FRAME_HEADER_BYTES } from "#protocol/grpc-web";
import { readBody } from "../http/body.ts";
import type { Scope } from "../http/context.ts";
import { malformed, Refusal } from "../http/errors.ts";
import type { Dialect } from "./dialect.ts";

/** The largest legal read is SyncTransactions as JSON, under 100 KB; in binary it is GetAccount, about 75 KB. */
export const MAX_READ_BYTES = 128 << 10;

const MAX_BASE64_PIECES = 4096;

const tooLarge = (max: number) =>
  new Refusal("out_of_range", `the request's message is over the limit of ${max} bytes`);
const compressed = () =>
  new Refusal("unimplemented", "compressed requests are not supported: the only encoding is identity", {
    httpStatus: 415,
    metadata: { "grpc-accept-encoding": "identity" },
  });

export function checkLimit(parameter: string, count: number, max: number): void {
  if (count > max) throw new Refusal("out_of_range", `parameter ${parameter} exceeded limit ${max}: ${count}`);
}

/** The message of a POST, still encoded. */
export async function readPost(request: Request, dialect: Dialect, max: number, scope: Scope): Promise<Uint8Array> {
  if (!dialect.framed && (request.headers.get("content-encoding") ?? "identity") !== "identity") throw compressed();
  const maxFrame = max + FRAME_HEADER_BYTES;
  // Each piece of base64 can round up to four characters.
  const maxBody = dialect.base64 ? Math.ceil(maxFrame / 3) * 4 + 4 * MAX_BASE64_PIECES : maxFrame;
  let body = await readBody(request, maxBody, scope);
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
  // A query reads `+` as a space, which base64 would pass over, shifting every byte after it.
  return query.get("base64") === "1" ? fromBase64(message.replaceAll(" ", "+")) : new TextEncoder().encode(message);
}

/** Either alphabet. gRPC-Web lets a sender pad each piece that it flushes, so padding can come anywhere. */
function fromBase64(encoded: string): Uint8Array {
  const pieces = encoded.split(/(?<==)(?!=)/, MAX_BASE64_PIECES + 1);
  if (pieces.length > MAX_BASE64_PIECES) throw malformed(`the request's base64 is in over ${MAX_BASE64_PIECES} pieces`);
  const alphabet = /[-_]/.test(encoded) ? "base64url" : "base64";
  try {
    return concat(pieces.map((piece) => Uint8Array.fromBase64(piece, { alphabet })));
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
