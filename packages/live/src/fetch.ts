import { concat } from "#merkle/bytes";
import { frame, isGrpcWeb, ResponseReader, readStatus, SOURCE_HEADER, TRAILERS_FLAG } from "#protocol/grpc-web";
import { parseBaseUrl } from "#protocol/input";
import { MAX_MESSAGE_BYTES } from "#protocol/wire";
import { FETCH_NOTES_PATH, LocalCalls } from "./local-calls.ts";
import type { Hear, NotePoll } from "./note-polls.ts";

export interface LiveFetchOptions {
  /** Makes the requests that are not answered on the device. By default, the global `fetch` as it is now. */
  fetch?: typeof fetch;
  /**
   * The one note transport whose polls are put off, or `false` for none. By default it is any, at whichever URL. Name it
   * if this `fetch` also serves a wallet of another network, of whose notes the gateway's feed says nothing.
   */
  noteTransport?: string | URL | false;
}

export interface LiveFetch {
  (input: string | URL | Request, init?: RequestInit): Promise<Response>;
  /** Closes the feed's socket. The function goes on working, and passes every request on. */
  close(): void;
}

const BINARY_GRPC_WEB = /^application\/grpc-web(\+proto)?$/;

/**
 * Returns a `fetch` that answers a wallet's polls of the Ridgeline gateway at `url` from that gateway's live feed,
 * when nothing has happened that they ask about, and puts off its polls of the note transport. Every other request is
 * passed on untouched.
 *
 *     globalThis.fetch = liveFetch("https://gateway.example.com");
 */
export function liveFetch(url: string | URL, options: LiveFetchOptions = {}): LiveFetch {
  const { fetch: next = globalThis.fetch, noteTransport } = options;
  const gateway = readUrl(url, "a gateway's");
  const transport =
    noteTransport === undefined || noteTransport === false
      ? noteTransport
      : readUrl(noteTransport, "a note transport's");
  const calls = new LocalCalls(gateway);

  async function lookAt(input: string | URL | Request, init?: RequestInit): Promise<NotePoll | undefined> {
    const isRequest = input instanceof Request;
    const { href } = new URL(isRequest ? input.url : input);
    const isNotePoll =
      transport === undefined ? href.endsWith(FETCH_NOTES_PATH) : transport && href === transport + FETCH_NOTES_PATH;
    const isPoll = isNotePoll || href.startsWith(`${gateway}/miden.node.v1.NodeService/Sync`);
    // A stream can be read only once, and `next` may need it.
    if (!isPoll || init?.body instanceof ReadableStream) return;
    const request = new Request(isRequest ? input.clone() : input, init);
    const header = (name: string) => request.headers.get(name) ?? undefined;
    if (request.method !== "POST" || !BINARY_GRPC_WEB.test(header("content-type") ?? "")) return;

    const body = new Uint8Array(await request.arrayBuffer());
    if (request.signal.aborted) return;
    if (isNotePoll) return calls.notePoll(href, header("authorization"), body);
    return { answer: calls.answererFor(href.slice(gateway.length), header("accept"), header("authorization"))?.(body) };
  }

  async function replacement(input: string | URL | Request, init?: RequestInit): Promise<Response> {
    // If looking at a request throws, as it does for a relative URL, `next` deals with it as it always would have.
    const { answer, heard } = (await lookAt(input, init).catch(() => undefined)) ?? {};
    if (answer) return responseOf(answer);
    const response = await next(input, init);
    // A response that cannot be read teaches nothing, and its caller will meet the same fault.
    if (heard) await overhear(response, heard).catch(() => {});
    return response;
  }
  return Object.assign(replacement, { close: () => calls.close() });
}

function readUrl(url: string | URL, whose: string): string {
  return parseBaseUrl(
    String(url),
    () => new TypeError(`liveFetch needs ${whose} http or https URL, without credentials, a query or a fragment`),
  );
}

function responseOf(message: Uint8Array): Response {
  const body = concat([frame(message), frame(new TextEncoder().encode("grpc-status:0\r\n"), TRAILERS_FLAG)]);
  return new Response(body, { headers: { "content-type": "application/grpc-web+proto", [SOURCE_HEADER]: "feed" } });
}

/** Reads a copy of a response with at most one message, so its size is bounded. */
async function overhear(response: Response, heard: Hear): Promise<void> {
  if (!isGrpcWeb(response.status, response.headers)) return;
  const reader = new ResponseReader(response.headers, MAX_MESSAGE_BYTES);
  const chunks = response.clone().body?.getReader();
  const messages: Uint8Array[] = [];
  try {
    while (chunks && !reader.trailers) {
      const { value } = await chunks.read();
      if (!value) return;
      for (const message of reader.messages(value)) if (messages.push(message) > 1) return;
    }
  } finally {
    // This settles only once the original has been read too.
    chunks?.cancel().catch(() => {});
  }
  const status = readStatus(reader.trailers);
  if (status) heard(status.code, messages[0]);
}
