import { type DescMessage, fromBinary, toJsonString } from "@bufbuild/protobuf";
import { frame, TRAILERS_FLAG } from "../../../../packages/protocol/src/frames.ts";
import { encode, lengthOf, NOTHING, type Piece, writePieces } from "../../../../packages/store/src/wire.ts";
import { jsonRefusal, type Refusal, refusalOf } from "../errors.ts";
import type { Dialect } from "./dialect.ts";

const FRAME_HEADER_BYTES = 5;
const END_STREAM_FLAG = 2;

const utf8 = new TextEncoder();
const OK_TRAILERS = frame(utf8.encode("grpc-status:0\r\n"), TRAILERS_FLAG);

type Headers = Record<string, string>;

export function unaryResponse(
  dialect: Dialect,
  schema: DescMessage,
  fields: readonly Piece[],
  headers: Headers,
): Response {
  headers["content-type"] = dialect.contentType;
  const message = dialect.json ? [asJson(schema, fields)] : fields;
  return new Response(dialect.framed ? armor(dialect, framed(message, OK_TRAILERS)) : encode(message), { headers });
}

/** Messages are drawn only as the caller reads them. `done` is called once, however the stream ends. */
export function streamResponse(
  dialect: Dialect,
  schema: DescMessage,
  messages: AsyncGenerator<readonly Piece[]>,
  headers: Headers,
  done: () => void,
): Response {
  headers["content-type"] = dialect.contentType;
  const body = new ReadableStream<Uint8Array>(
    {
      async pull(controller) {
        let refusal: Refusal | undefined;
        try {
          const next = await messages.next();
          if (!next.done) {
            const message = dialect.json ? [asJson(schema, next.value)] : next.value;
            return controller.enqueue(armor(dialect, framed(message, NOTHING)));
          }
        } catch (error) {
          refusal = refusalOf(error);
        }
        done();
        controller.enqueue(armor(dialect, lastFrame(dialect, refusal)));
        controller.close();
      },
      cancel: done,
    },
    { highWaterMark: 0 },
  );
  return new Response(body, { headers });
}

export function refusalResponse(dialect: Dialect, refusal: Refusal, headers: Headers): Response {
  if (!dialect.framed) return jsonRefusal(refusal, headers);
  const common = { ...headers, "content-type": dialect.contentType, "cache-control": "no-store" };
  if (dialect.protocol === "connect") return new Response(lastFrame(dialect, refusal), { headers: common });
  // Trailers-only, as the node sends it: the status is in the headers.
  return new Response(null, { headers: { ...common, ...grpcStatus(refusal) } });
}

const asJson = (schema: DescMessage, fields: readonly Piece[]) =>
  utf8.encode(toJsonString(schema, fromBinary(schema, encode(fields))));

const armor = ({ base64 }: Dialect, bytes: Uint8Array) => (base64 ? utf8.encode(bytes.toBase64()) : bytes);

/** The message's frame and what follows it, in one copy. */
function framed(message: readonly Piece[], after: Uint8Array): Uint8Array {
  const length = lengthOf(message);
  const bytes = new Uint8Array(FRAME_HEADER_BYTES + length + after.length);
  for (let i = 1; i < FRAME_HEADER_BYTES; i++) bytes[i] = length >>> (32 - 8 * i);
  bytes.set(after, writePieces(bytes, FRAME_HEADER_BYTES, message));
  return bytes;
}

function grpcStatus({ grpcStatus, message, metadata }: Refusal): Headers {
  // Percent-encoding keeps any text within one header. Miden's client matches on this text once it is decoded.
  const encoded = message.toWellFormed().replace(/[^\x20-\x24\x26-\x7e]+|^ | $/gu, encodeURIComponent);
  return { "grpc-status": String(grpcStatus), "grpc-message": encoded, ...metadata };
}

function lastFrame({ protocol }: Dialect, refusal: Refusal | undefined): Uint8Array {
  if (protocol === "grpc-web") {
    if (!refusal) return OK_TRAILERS;
    const lines = Object.entries(grpcStatus(refusal)).map(([name, value]) => `${name}:${value}\r\n`);
    return frame(utf8.encode(lines.join("")), TRAILERS_FLAG);
  }
  const end = refusal && {
    error: { code: refusal.code, message: refusal.message },
    metadata: Object.fromEntries(Object.entries(refusal.metadata).map(([name, value]) => [name, [value]])),
  };
  return frame(utf8.encode(JSON.stringify(end ?? {})), END_STREAM_FLAG);
}
