import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import type { ReadableStream as NodeReadableStream } from "node:stream/web";
import { type Listener, listen } from "#system";
import type { Replay } from "./replay.ts";

/** Serves a replay, or anything else with its `fetch`, on loopback. Port 0 lets the system choose. */
export function serveReplay(replay: Pick<Replay, "fetch">, port = 0): Promise<Listener> {
  async function handle(incoming: IncomingMessage, outgoing: ServerResponse): Promise<void> {
    const request = new Request(`http://replay${incoming.url}`, {
      method: "POST",
      headers: Object.entries(incoming.headers).map(([name, value]): [string, string] => [name, String(value)]),
      body: Readable.toWeb(incoming) as ReadableStream,
      duplex: "half",
    } as RequestInit);
    const response = await replay.fetch(request);
    // A subscriber at the tip must see its call accepted before there is a block to send.
    outgoing.writeHead(response.status, Object.fromEntries(response.headers)).flushHeaders();
    if (response.body) await pipeline(Readable.fromWeb(response.body as NodeReadableStream), outgoing);
    else outgoing.end();
  }
  // Subscriptions never end, so a hang-up is the ordinary way out of `handle`.
  const server = createServer((incoming, outgoing) => handle(incoming, outgoing).catch(() => outgoing.destroy()));
  return listen(server, { port });
}
