// workerd cannot use an HTTP proxy. So when the environment names one, the Worker is given a loopback address for each
// remote upstream, and the calls that arrive there are sent on through the proxy.

import { randomUUID } from "node:crypto";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { buffer } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { listen, mayUseProxy, post } from "#system";

/** These describe one connection, and so are not passed on to the next (RFC 9110, section 7.6.1). */
const CONNECTION_HEADERS = ["host", "connection", "keep-alive", "transfer-encoding", "content-length"];

/** The URLs at which the Worker reaches `upstreams`. The relays last as long as this process. */
export function relayThroughProxy(upstreams: string[]): Promise<string[]> {
  return Promise.all(upstreams.map((url) => (URL.canParse(url) && mayUseProxy(url) ? startRelay(url) : url)));
}

async function startRelay(upstream: string): Promise<string> {
  // Other users of this machine can reach the port, but must not borrow the upstream's key or the proxy's password.
  const secret = `/${randomUUID()}`;
  const server = createServer((request, response) => {
    if (!request.url?.startsWith(`${secret}/`)) response.writeHead(404).end();
    // A hang-up tells the follower what it would have seen without the relay: that the upstream cannot be reached.
    else relay(request, response, upstream + request.url.slice(secret.length)).catch(() => response.destroy());
  });
  return (await listen(server, {})).url + secret;
}

async function relay(request: IncomingMessage, response: ServerResponse, url: string): Promise<void> {
  const hungUp = new AbortController();
  response.once("close", () => hungUp.abort());
  const body = await buffer(request);
  const answer = await post(url, { headers: passedOn(request.headers), body, signal: hungUp.signal });
  response.writeHead(answer.statusCode, passedOn(answer.headers)).flushHeaders();
  await pipeline(answer.body, response);
}

function passedOn(headers: Record<string, string | string[] | undefined>): Record<string, string> {
  const kept = Object.entries(headers).filter(([name]) => !CONNECTION_HEADERS.includes(name));
  return Object.fromEntries(kept.map(([name, value]) => [name, String(value)]));
}
