// A gRPC-Web response is any number of messages and then a status. The status travels in a last frame, the trailers,
// or in the HTTP headers of a response that has no body (PROTOCOL-WEB.md in the grpc repository).

import { ProtocolError } from "../wire/errors.ts";
import { FrameReader, parseTrailers, TRAILERS_FLAG } from "./frames.ts";

/** HTTP headers or gRPC trailers, by lower-case name. */
export interface Fields {
  get(name: string): string | null | undefined;
}

export interface Status {
  /** From 0, which is OK, to 16. */
  code: number;
  text: string;
  /** In base64, as received. Miden puts one byte here, which tells apart the errors of a method. */
  details: string | undefined;
}

/** False for what a proxy or a web server answers in a gRPC-Web server's place. */
export function isGrpcWeb(httpStatus: number, headers: Fields): boolean {
  const hasFrames = httpStatus === 200 && headers.get("content-type")?.startsWith("application/grpc-web");
  return Boolean(hasFrames || headers.get("grpc-status"));
}

/** Takes a response's body chunk by chunk, and gives its messages undecoded. Discard it once it has thrown. */
export class ResponseReader<Headers extends Fields> extends FrameReader {
  /** The fields that hold the status, once the call has ended. A body that ends without them was cut short. */
  trailers: Headers | Map<string, string> | undefined;

  constructor(headers: Headers, maxMessageBytes: number) {
    super(maxMessageBytes);
    if (headers.get("grpc-status")) this.trailers = headers;
  }

  /** The messages that `chunk` completes, which may be views of it. Whatever follows the trailers is ignored. */
  *messages(chunk: Uint8Array): Generator<Uint8Array, void> {
    if (this.trailers) return;
    for (const { flag, payload } of this.frames(chunk)) {
      if (flag === TRAILERS_FLAG) {
        this.trailers = parseTrailers(payload);
        return;
      }
      if (flag !== 0) throw new ProtocolError("message", "is in a compressed frame");
      yield payload;
    }
  }
}

/** Undefined if the trailers are missing, or hold no valid status. */
export function readStatus(trailers: Fields | undefined): Status | undefined {
  const field = (name: string) => trailers?.get(`grpc-${name}`) ?? "";
  if (!/^(1[0-6]|\d)$/.test(field("status"))) return undefined;
  let text = field("message");
  try {
    text = decodeURIComponent(text);
  } catch {
    // gRPC forbids discarding a message that is badly encoded.
  }
  return { code: Number(field("status")), text, details: /^[\w+/-]+=*$/.exec(field("status-details-bin"))?.[0] };
}
