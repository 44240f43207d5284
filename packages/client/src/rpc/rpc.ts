// A node's read API over gRPC-Web. Nothing that it returns is verified, except that pages keep to their range.

import type { Message, MessageInitShape, MessageShape } from "@bufbuild/protobuf";
import { answerFrom, type Feed } from "#live/internal";
import { hasFileMagic } from "#protocol/downloads";
import { frame, isGrpcWeb, ResponseReader, readStatus } from "#protocol/grpc-web";
import type { NodeService } from "#protocol/messages";
import { DETAIL_BYTES, RPC_LIMITS, required } from "#protocol/wire";
import { ClientError, type ClientErrorCode, lie } from "../errors.ts";
import type { MethodName } from "../gen/schema.ts";
import { chunks } from "../lists.ts";
import { decode, encode } from "./codec.ts";
import {
  type Endpoint,
  exchange,
  httpError,
  MAX_BODY_BYTES,
  plainText,
  type Reply,
  retrying,
  secondsOf,
} from "./http.ts";

export type Request<M extends MethodName> = MessageInitShape<(typeof NodeService)["method"][M]["input"]>;
export type Answer<M extends MethodName> = MessageShape<(typeof NodeService)["method"][M]["output"]>;
type PagedMethod = Exclude<Extract<MethodName, `sync${string}`>, "syncChainMmr">;
type Limits = typeof RPC_LIMITS;

/** Both ends included. */
export type Range = readonly [from: number, to: number];

const INVALID_ARGUMENT = 3;
const UNIMPLEMENTED = 12;
/**
 * The statuses that blame the server and not the request: CANCELLED, which is a node's own timeout, UNKNOWN,
 * DEADLINE_EXCEEDED, RESOURCE_EXHAUSTED, ABORTED, INTERNAL, UNAVAILABLE and DATA_LOSS.
 */
const BUSY_STATUSES = [1, 2, 4, 8, 10, 13, 14, 15];

/** The reasons for a refusal that say "not yet", "no longer" or "not there". Any other is `refused`. */
const REASON_CODES: Record<string, ClientErrorCode | undefined> = {
  future: "stale",
  pruned: "not-synced",
  notFound: "not-found",
  noSlot: "not-found",
  notMap: "not-found",
};

function codeOfDetail(method: string, detail: number): ClientErrorCode | undefined {
  const bytes: Partial<Record<string, object>> = DETAIL_BYTES;
  return Object.entries(bytes[method] ?? {})
    .map(([reason, byte]) => (byte === detail ? REASON_CODES[reason] : undefined))
    .find(Boolean);
}

const limitsOf = /* @__PURE__ */ new WeakMap<Endpoint, Answer<"getLimits">>();
/** What each endpoint is known to serve: "calls", and each kind of download that it has answered. */
const workingAt = /* @__PURE__ */ new WeakMap<Endpoint, Set<string>>();

/** The calls of one operation, which its signal ends. */
export class Rpc {
  readonly endpoint: Endpoint;
  readonly signal: AbortSignal | undefined;
  /** In a watch, the live feed. A call that its blocks can answer makes no request. */
  readonly feed: Feed | undefined;
  /** The tip that the server named when it was chosen from several. It is held to that. */
  claimedTip = 0;
  readonly #working: Set<string>;

  constructor(endpoint: Endpoint, signal: AbortSignal | undefined, feed?: Feed) {
    this.endpoint = endpoint;
    this.signal = signal;
    this.feed = feed;
    this.#working = workingAt.get(endpoint) ?? new Set();
    workingAt.set(endpoint, this.#working);
  }

  async call<M extends MethodName>(method: M, request: Request<M>): Promise<Answer<M>> {
    const name = method[0].toUpperCase() + method.slice(1);
    const encoded = encode<Message>(`miden.node.v1.${name}Request`, request as Message);
    const accept = `application/vnd.miden; version=0.18.0; genesis=${this.endpoint.genesis}`;
    const recent = this.feed?.recent;
    let message = recent && answerFrom(recent, name, encoded);
    message ??= await retrying(
      () => this.post("miden.node.v1.NodeService", name, encoded, { accept }),
      this.signal,
      this.endpoint.retries,
    );
    return decode<Message>(`miden.node.v1.${name}Response`, message) as Answer<M>;
  }

  /** One attempt at a call of any service. */
  async post(service: string, name: string, request: Uint8Array, more?: Record<string, string>): Promise<Uint8Array> {
    const headers = { ...more, "content-type": "application/grpc-web+proto", "x-grpc-web": "1" };
    const init = { method: "POST", headers, body: frame(request) };
    return this.#messageIn(await exchange(this.endpoint, `/${service}/${name}`, init, this.signal), name);
  }

  /** One of a gateway's downloads. */
  download(path: string): Promise<Uint8Array> {
    const kind = path.split("/")[3];
    return retrying(async () => {
      const reply = await exchange(this.endpoint, path, {}, this.signal);
      const isFile = reply.status === 200 && hasFileMagic(reply.body);
      const isPage = reply.headers.get("content-type")?.startsWith("text/html");
      const hasWorked = this.#working.has(kind);
      if (isFile) this.#working.add(kind);
      else if (reply.status !== 200) throw httpError(this.endpoint.url + path, reply, hasWorked);
      // A proxy's notice of an outage often comes with status 200.
      else if (isPage || hasWorked)
        throw httpError(`${this.endpoint.url + path} gave a web page, or no file`, reply, true);
      return reply.body;
    }, this.signal);
  }

  /** The distinct items, in lists that the server takes. */
  async split<T, M extends keyof Limits>(
    items: Iterable<T>,
    method: M,
    list: keyof Limits[M] & string,
  ): Promise<T[][]> {
    const distinct = [...new Set(items)];
    if (distinct.length < 2) return chunks(distinct, 1);
    const limits = limitsOf.get(this.endpoint) ?? (await this.call("getLimits", {}));
    limitsOf.set(this.endpoint, limits);
    // The readers of answers are sized for Miden's own limits.
    const ours = RPC_LIMITS[method][list] as number;
    return chunks(distinct, Math.min(limits.endpoints[method]?.parameters[list] || ours, ours));
  }

  /** Every page of a range, with the blocks that it covers. Only the cursor ends the walk: a page may be empty. */
  async *pages<M extends PagedMethod>(
    method: M,
    request: Request<M>,
    [from, to]: Range,
  ): AsyncGenerator<[Answer<M>, Range]> {
    for (let blockFrom = from; blockFrom <= to; ) {
      const page: Answer<PagedMethod> = await this.call(method, { ...request, blockRange: { blockFrom, blockTo: to } });
      const { blockNum, chainTip } = required(page.paginationInfo, "pagination_info");
      if (chainTip < to) throw new ClientError("stale", `the server's tip went back from block ${to} to ${chainTip}`);
      checkInRange(blockNum, [blockFrom, to], "a page's cursor");
      yield [page as Answer<M>, [blockFrom, blockNum]];
      blockFrom = blockNum + 1;
    }
  }

  #messageIn(reply: Reply, name: string): Uint8Array {
    const { url, genesis } = this.endpoint;
    const { headers } = reply;
    const hasWorked = this.#working.has("calls");
    if (reply.status !== 200 || !isGrpcWeb(reply.status, headers)) {
      throw httpError(reply.status === 200 ? `${url} does not speak gRPC-Web` : `${name} at ${url}`, reply, hasWorked);
    }
    const reader = new ResponseReader(headers, MAX_BODY_BYTES);
    const [message, extra] = reader.messages(reply.body);
    const end = readStatus(reader.trailers);
    if (extra || (end?.code === 0 && !message)) throw lie(`${name} did not give one plain message`);
    if (!end) throw new ClientError("unreachable", `${url} broke off its answer to ${name}`);
    const status = end.code;
    if (status === 0) {
      this.#working.add("calls");
      return message;
    }
    const text = plainText(end.text);
    // A node gives this refusal no detail byte.
    if (status === INVALID_ARGUMENT && text.includes("application/vnd.miden")) {
      throw new ClientError("wrong-chain", `${url} does not serve the chain with genesis ${genesis}`);
    }
    const detail = detailByte(end.details);
    const known = status === INVALID_ARGUMENT ? codeOfDetail(name[0].toLowerCase() + name.slice(1), detail) : undefined;
    // A proxy that has lost its route to the server answers UNIMPLEMENTED.
    const code =
      BUSY_STATUSES.includes(status) || (hasWorked && status === UNIMPLEMENTED) ? "unreachable" : (known ?? "refused");
    const retryAfter = secondsOf(reader.trailers?.get("retry-after") ?? headers.get("retry-after"));
    throw new ClientError(code, `${name} at ${url} failed with gRPC status ${status}: ${text}`, { retryAfter });
  }
}

export function checkInRange(blockNum: number, [from, to]: Range, what: string): void {
  if (blockNum < from || blockNum > to) throw lie(`${what} is at block ${blockNum}, outside blocks ${from} to ${to}`);
}

function detailByte(base64 = ""): number {
  try {
    return atob(base64).charCodeAt(0);
  } catch {
    return Number.NaN;
  }
}
