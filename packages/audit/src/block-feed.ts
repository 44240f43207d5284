import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import {
  ClientError,
  httpError,
  lie,
  MAX_BODY_BYTES,
  messageOf,
  type Rpc,
  retrying,
  secondsOf,
  typed,
  until,
} from "#client/internal";
import { type Fields, frame, methodPath, ResponseReader, readStatus } from "#protocol/grpc-web";
import {
  BlockSubscriptionRequestSchema,
  type BlockSubscriptionResponse,
  BlockSubscriptionResponseSchema,
  NodeService,
} from "#protocol/messages";

/** A gateway's blocks in order, unverified. It subscribes again whenever the stream ends, as a long one does. */
export class BlockFeed {
  readonly #rpc: Rpc;
  #stream: { messages: AsyncGenerator<Uint8Array, never>; stop: AbortController } | undefined;

  constructor(rpc: Rpc) {
    this.#rpc = rpc;
  }

  /** `blockNum` must be one that the gateway has announced, and follow the last one read. */
  async read(blockNum: number): Promise<{ response: BlockSubscriptionResponse; size: number }> {
    const message = await retrying(() => this.#next(blockNum), this.#rpc.signal);
    try {
      return { response: fromBinary(BlockSubscriptionResponseSchema, message), size: message.length };
    } catch (error) {
      throw lie(`it cannot be decoded (${messageOf(error)})`);
    }
  }

  close(): void {
    this.#stream?.stop.abort();
    this.#stream = undefined;
  }

  async #next(blockNum: number): Promise<Uint8Array> {
    if (!this.#stream) {
      const stop = new AbortController();
      this.#stream = { messages: this.#subscribe(blockNum, stop.signal), stop };
    }
    const { messages, stop } = this.#stream;
    const { endpoint, signal } = this.#rpc;
    const timer = setTimeout(() => stop.abort(new Error("no block came in time")), endpoint.timeoutMs);
    try {
      return (await until(until(messages.next(), stop.signal), signal)).value;
    } catch (thrown) {
      this.close();
      signal?.throwIfAborted();
      const error = typed(thrown);
      throw error instanceof ClientError ? error : new ClientError("unreachable", messageOf(error));
    } finally {
      clearTimeout(timer);
    }
  }

  async *#subscribe(blockFrom: number, signal: AbortSignal): AsyncGenerator<Uint8Array, never> {
    const { url, token, fetch } = this.#rpc.endpoint;
    const response = await fetch(url + methodPath(NodeService.method.blockSubscription), {
      method: "POST",
      headers: { "content-type": "application/grpc-web+proto", ...(token ? { authorization: `Bearer ${token}` } : {}) },
      body: frame(toBinary(BlockSubscriptionRequestSchema, create(BlockSubscriptionRequestSchema, { blockFrom }))),
      signal,
    });
    const { status, headers } = response;
    if (status !== 200) throw httpError("BlockSubscription", { status, headers, body: new Uint8Array() });

    const reader = response.body?.getReader();
    // An injected `fetch` may ignore its signal.
    signal.addEventListener("abort", () => void reader?.cancel().catch(() => {}));
    const body = new ResponseReader(headers, MAX_BODY_BYTES);
    while (!body.trailers) {
      const { value } = (await reader?.read()) ?? {};
      if (!value) break;
      // A copy, so that a block which is kept holds no more than itself.
      for (const message of body.messages(value)) yield message.slice();
    }
    throw ended(body.trailers);
  }
}

function ended(trailers: Fields | undefined): ClientError {
  const status = readStatus(trailers);
  const how = status
    ? `ended with gRPC status ${status.code}: ${status.text.slice(0, 300) || "no message"}`
    : "broke off";
  return new ClientError("unreachable", `BlockSubscription ${how}`, {
    retryAfter: secondsOf(trailers?.get("retry-after")),
  });
}
