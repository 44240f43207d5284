// A gRPC-Web caller that leaves messages undecoded and keeps a status's detail bytes. Connect's client does neither:
// it reads the details as a google.rpc.Status, and Miden's are one byte.

import type { DescMethod } from "@bufbuild/protobuf";
import { frame, isGrpcWeb, methodPath, ResponseReader, readStatus, type Status } from "#protocol/grpc-web";
import { MAX_MESSAGE_BYTES, ProtocolError } from "#protocol/wire";

export type Fetch = (request: Request) => Promise<Response>;

export interface Upstream {
  url: string;
  token: string | undefined;
  fetch: Fetch;
}

/** The upstream could not be reached, or did not speak gRPC-Web. The message is ours, and holds no URL. */
export class UpstreamError extends Error {
  override name = "UpstreamError";
  /** Of an answer that was not gRPC-Web, such as a proxy's. */
  readonly httpStatus: number | undefined;
  /** The seconds for which the upstream asked to be left alone. */
  readonly retryAfter: string | undefined;

  constructor(message: string, options: ErrorOptions & { httpStatus?: number; retryAfter?: string | null } = {}) {
    super(message, options);
    this.httpStatus = options.httpStatus;
    this.retryAfter = secondsOf(options.retryAfter ?? "");
  }
}

/** `retry-after` is a number of seconds or a date (RFC 9110, section 10.2.3). */
function secondsOf(retryAfter: string): string | undefined {
  const untilDate = retryAfter.endsWith(" GMT") ? Math.ceil((Date.parse(retryAfter) - Date.now()) / 1000) : undefined;
  return String(untilDate ?? retryAfter).match(/^\d{1,10}$/)?.[0];
}

export class UpstreamTimeout extends UpstreamError {
  override name = "UpstreamTimeout";
}

const MAX_QUOTED_CHARACTERS = 200;

/** The upstream ended a call with a status other than OK. */
export class UpstreamStatus extends UpstreamError {
  override name = "UpstreamStatus";
  readonly code: number;
  readonly text: string;
  /** In base64, as received. */
  readonly details: string | undefined;

  constructor({ code, text, details }: Status, retryAfter?: string | null) {
    super(`it answered with status ${code}: ${JSON.stringify(text.slice(0, MAX_QUOTED_CHARACTERS))}`, { retryAfter });
    this.code = code;
    this.text = text;
    this.details = details;
  }
}

export interface CallOptions {
  headers?: Record<string, string>;
  /** The largest message to take. By default, it is the largest that a node takes. */
  maxBytes?: number;
  /** Is told how many bytes of the answer have come. No more are read until it resolves. */
  onProgress?: (bytes: number) => Promise<void>;
}

/** What `promise` gives, or `"quiet"` if it has not settled in `ms`. */
export async function within<T>(promise: Promise<T>, ms: number): Promise<T | "quiet"> {
  let timer: ReturnType<typeof setTimeout> | undefined;
  const quiet = new Promise<"quiet">((resolve) => {
    timer = setTimeout(() => resolve("quiet"), ms);
  });
  try {
    return await Promise.race([promise, quiet]);
  } finally {
    if (timer !== undefined) clearTimeout(timer);
  }
}

/** One call, read a message at a time: while nobody reads, the upstream is held back. Always `close` it. */
export class UpstreamCall {
  readonly #abort = new AbortController();
  readonly #messages: AsyncGenerator<Uint8Array, void>;
  #reading: Promise<IteratorResult<Uint8Array, void>> | undefined;

  constructor(upstream: Upstream, method: DescMethod, message: Uint8Array, { headers, ...options }: CallOptions = {}) {
    const request = new Request(upstream.url + methodPath(method), {
      method: "POST",
      headers: {
        ...headers,
        "content-type": "application/grpc-web+proto",
        "x-grpc-web": "1",
        // Cloudflare's Browser Integrity Check, which is on by default for a zone, challenges a request without one.
        "user-agent": "ridgeline-gateway",
        ...(upstream.token && { authorization: `Bearer ${upstream.token}` }),
      },
      body: frame(message),
      // A redirect would send the token, or a submission, to a host that the operator did not name.
      redirect: "manual",
      signal: this.#abort.signal,
    });
    this.#messages = readMessages(upstream.fetch, request, options);
  }

  /** The next message; `"quiet"` if none comes in `ms`, after which it may be awaited again; `"end"` on status OK. */
  async next(ms: number): Promise<Uint8Array | "quiet" | "end"> {
    this.#reading ??= this.#messages.next();
    const result = await within(this.#reading, ms);
    if (result === "quiet") return result;
    this.#reading = undefined;
    return result.done ? "end" : result.value;
  }

  close(): void {
    this.#abort.abort();
    this.#messages.return().catch(() => {});
  }
}

/** A call with one answer, which has `ms` to complete. */
export async function callUnary(
  upstream: Upstream,
  method: DescMethod,
  message: Uint8Array,
  ms: number,
  { headers, ...options }: CallOptions = {},
): Promise<Uint8Array> {
  const deadline = Date.now() + ms;
  const call = new UpstreamCall(upstream, method, message, {
    headers: { "grpc-timeout": `${ms}m`, ...headers },
    ...options,
  });
  try {
    const answer = await call.next(ms);
    const end = typeof answer === "string" ? answer : await call.next(deadline - Date.now());
    if (end === "quiet") throw new UpstreamTimeout(`it did not answer within ${ms} ms`);
    if (typeof answer === "string" || end !== "end") throw new UpstreamError("it did not answer with one message");
    return answer;
  } finally {
    call.close();
  }
}

async function* readMessages(
  fetch: Fetch,
  request: Request,
  { maxBytes = MAX_MESSAGE_BYTES, onProgress }: CallOptions,
): AsyncGenerator<Uint8Array, void> {
  const response = await fetch(request).catch((cause) => {
    throw new UpstreamError("it could not be reached", { cause });
  });
  try {
    if (!isGrpcWeb(response.status, response.headers)) {
      throw new UpstreamError(`it answered with HTTP ${response.status} and no gRPC-Web`, {
        httpStatus: response.status,
        retryAfter: response.headers.get("retry-after"),
      });
    }
    const reader = new ResponseReader(response.headers, maxBytes);
    let received = 0;
    for await (const chunk of reader.trailers ? [] : (response.body ?? [])) {
      received += chunk.length;
      if (onProgress) await onProgress(received);
      yield* reader.messages(chunk);
      if (reader.trailers) break;
    }
    if (!reader.trailers) {
      throw new UpstreamError(reader.pending > 0 ? "its stream was cut inside a message" : "its stream was cut");
    }
    const status = readStatus(reader.trailers);
    if (!status) throw new UpstreamError("it ended the call without a valid status");
    if (status.code !== 0) throw new UpstreamStatus(status, reader.trailers.get("retry-after"));
  } catch (cause) {
    if (cause instanceof UpstreamError) throw cause;
    throw new UpstreamError(
      cause instanceof ProtocolError ? `it sent a bad ${cause.message}` : "its connection broke",
      { cause },
    );
  } finally {
    if (!response.bodyUsed) await response.body?.cancel().catch(() => {});
  }
}
