// The server at a test chain's URL. It passes everything on to the gateway, as a proxy in front of a real one would,
// and can fail as such a proxy does. So an outage reaches any caller, whatever library makes its requests and sockets.

import {
  Agent,
  createServer,
  type IncomingMessage,
  type RequestListener,
  request,
  type ServerResponse,
  STATUS_CODES,
} from "node:http";
import { connect } from "node:net";
import { type Duplex, pipeline } from "node:stream";
import { type Address, KEEP_ALIVE_MS, type Listener, listen } from "#system";
import { CONTROLS_PATH } from "./controls.ts";

/** The headers that are about one connection, and are not passed on (RFC 9110, section 7.6.1). */
const HOP_BY_HOP = /^(connection|keep-alive|te|trailer|upgrade|http2-settings|expect)$/;

export interface Front extends Listener {
  /** With a status, an outage begins. Without one it ends. */
  setOutage(status?: number): void;
}

/** `controls` answers the requests under its path, during an outage too. */
export async function startFront(gatewayUrl: string, address: Address, controls: RequestListener): Promise<Front> {
  const { hostname, port } = new URL(gatewayUrl);
  const agent = new Agent({ keepAlive: true, timeout: KEEP_ALIVE_MS });
  /** The responses and the WebSockets that are under way. */
  const open = new Set<ServerResponse | Duplex>();
  let outage: number | undefined;

  function track(stream: ServerResponse | Duplex, onClose: () => void): void {
    open.add(stream);
    stream.once("close", () => {
      open.delete(stream);
      onClose();
    });
  }

  function pass(incoming: IncomingMessage, response: ServerResponse): void {
    const { method, url: path } = incoming;
    const headers = Object.fromEntries(Object.entries(incoming.headers).filter(([name]) => !HOP_BY_HOP.test(name)));
    const outgoing = request({ agent, hostname, port, method, path, headers }, (answer) => {
      response.writeHead(answer.statusCode ?? 502, answer.rawHeaders).flushHeaders();
      pipeline(answer, response, () => {});
    });
    outgoing.on("error", () => (response.headersSent ? response.destroy() : fail(response, 502)));
    track(response, () => response.writableFinished || outgoing.destroy());
    incoming.pipe(outgoing);
  }

  const answer: RequestListener = (incoming, response) => {
    try {
      if (`${incoming.url?.split("?")[0]}/`.startsWith(`${CONTROLS_PATH}/`)) controls(incoming, response);
      // A page sees the status only if the browser's preflight has passed.
      else if (outage === undefined || incoming.method === "OPTIONS") pass(incoming, response);
      else fail(response, outage);
    } catch {
      // Node accepts some requests that it refuses to send on.
      response.writeHead(400).end();
    }
  };
  const [server, withoutUpgrades] = [createServer({ noDelay: true }, answer), createServer(answer)];
  server.on("upgrade", ({ method, url, headers, rawHeaders }: IncomingMessage, socket: Duplex, rest: Buffer) => {
    socket.on("error", () => {});
    const lines = rawHeaders.map((text, i) => (i % 2 === 0 ? `${text}: ` : `${text}\r\n`));
    const received = Buffer.concat([Buffer.from(`${method} ${url} HTTP/1.1\r\n${lines.join("")}\r\n`, "latin1"), rest]);
    // Some clients, such as Java's, offer HTTP/2 with every request. A server that takes no upgrade reads it again.
    if (headers.upgrade?.toLowerCase() !== "websocket") {
      socket.unshift(received);
      withoutUpgrades.emit("connection", socket);
      return;
    }
    if (outage !== undefined) {
      socket
        .resume()
        .end(
          `HTTP/1.1 ${outage} ${STATUS_CODES[outage] ?? "Outage"}\r\nconnection: close\r\ncontent-length: 0\r\n\r\n`,
        );
      return;
    }
    const outgoing = connect({ host: hostname, port: Number(port), noDelay: true });
    outgoing.write(received);
    track(socket, () => outgoing.destroy());
    pipeline(socket, outgoing, socket, () => socket.destroy());
  });

  const listener = await listen(server, address);
  return {
    url: listener.url,
    setOutage(status) {
      outage = status;
      if (status !== undefined) for (const stream of open) stream.destroy();
    },
    close: () => listener.close().finally(() => agent.destroy()),
  };
}

function fail(response: ServerResponse, status: number): void {
  const headers = {
    "content-type": "text/html",
    "cache-control": "no-store",
    "access-control-allow-origin": response.req.headers.origin ?? "*",
    "access-control-allow-credentials": "true",
  };
  response.writeHead(status, headers).end(`<h1>${status}</h1><p>The test chain's gateway is away.</p>\n`);
}
