import { concat } from "#merkle/bytes";
import { frame, SOURCE_HEADER, TRAILERS_FLAG } from "#protocol/grpc-web";
import { parseBaseUrl } from "#protocol/input";
import { LocalCalls } from "./local-calls.ts";

export interface LiveFetchOptions {
  /** Makes the requests that are not answered on the device. By default, the global `fetch` as it is now. */
  fetch?: typeof fetch;
}

export interface LiveFetch {
  (input: string | URL | Request, init?: RequestInit): Promise<Response>;
  /** Closes the feed's socket. The function goes on working, and passes every request on. */
  close(): void;
}

const BINARY_GRPC_WEB = /^application\/grpc-web(\+proto)?$/;

/**
 * Returns a `fetch` that answers a wallet's polls of the Ridgeline gateway at `url` from that gateway's live feed,
 * when nothing has happened that they ask about. Every other request is passed on untouched.
 *
 *     globalThis.fetch = liveFetch("https://gateway.example.com");
 */
export function liveFetch(url: string | URL, { fetch: next = globalThis.fetch }: LiveFetchOptions = {}): LiveFetch {
  const gateway = parseBaseUrl(
    String(url),
    () => new TypeError("liveFetch needs a gateway's http or https URL, without credentials, a query or a fragment"),
  );
  const calls = new LocalCalls(gateway);

  async function answerHere(input: string | URL | Request, init?: RequestInit): Promise<Response | undefined> {
    const isRequest = input instanceof Request;
    const { href } = new URL(isRequest ? input.url : input);
    // A stream can be read only once, and `next` may need it.
    if (!href.startsWith(`${gateway}/miden.node.v1.NodeService/Sync`) || init?.body instanceof ReadableStream) return;
    const request = new Request(isRequest ? input.clone() : input, init);
    const header = (name: string) => request.headers.get(name) ?? undefined;
    if (request.method !== "POST" || !BINARY_GRPC_WEB.test(header("content-type") ?? "")) return;

    const answerer = calls.answererFor(href.slice(gateway.length), header("accept"), header("authorization"));
    const message = answerer?.(new Uint8Array(await request.arrayBuffer()));
    if (!message || request.signal.aborted) return;
    const body = concat([frame(message), frame(new TextEncoder().encode("grpc-status:0\r\n"), TRAILERS_FLAG)]);
    return new Response(body, {
      headers: { "content-type": "application/grpc-web+proto", [SOURCE_HEADER]: "feed" },
    });
  }

  // If looking at a request throws, as it does for a relative URL, `next` deals with it as it always would have.
  const replacement = async (input: string | URL | Request, init?: RequestInit) =>
    (await answerHere(input, init).catch(() => undefined)) ?? next(input, init);
  return Object.assign(replacement, { close: () => calls.close() });
}
