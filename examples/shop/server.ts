// The shop over HTTP: its page, and the three calls that the page makes.
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer, type IncomingMessage } from "node:http";
import type { AddressInfo } from "node:net";
import { extname } from "node:path";
import { text } from "node:stream/consumers";
import { ClientError } from "ridgeline/payments";
import { PRICES, type Shop } from "./shop.ts";

const MAX_BODY_BYTES = 1024;
const TYPES: Record<string, string> = { "": "text/html", ".js": "text/javascript", ".css": "text/css" };
const HEADERS = {
  "cache-control": "no-store",
  "content-security-policy": "script-src 'self'; base-uri 'none'; frame-ancestors 'none'",
  "x-content-type-options": "nosniff",
};

const read = (name: string) => readFileSync(new URL(`page/${name}`, import.meta.url), "utf8");
export const PAGE: Record<string, string> = {
  "/": read("index.html"),
  "/page.js": read("page.js"),
  "/style.css": read("style.css"),
};

type Answer = [status: number, type: string, body: string];
const json = (status: number, body: unknown): Answer => [status, "application/json", JSON.stringify(body)];
const refusal = (status: number, message: string) => json(status, { message });

async function answer(shop: Shop, files: typeof PAGE, request: IncomingMessage): Promise<Answer> {
  const { method, url = "", headers } = request;
  const [path] = url.split("?");
  if (headers["transfer-encoding"] || Number(headers["content-length"]) > MAX_BODY_BYTES) {
    return refusal(413, `A request must state its length, of at most ${MAX_BODY_BYTES} bytes.`);
  }
  if (method === "POST" && path === "/orders") {
    const item = new URLSearchParams(await text(request)).get("item") ?? "";
    return PRICES.has(item) ? json(201, { id: await shop.order(item) }) : refusal(400, "There is no such item.");
  }
  if (method !== "GET") return refusal(405, "This method is not allowed here.");
  if (path === "/items") return json(200, shop.items());
  if (path.startsWith("/orders/")) {
    const order = shop.view(path.slice("/orders/".length));
    return order ? json(200, order) : refusal(404, "There is no such order.");
  }
  if (Object.hasOwn(files, path)) return [200, `${TYPES[extname(path)]}; charset=utf-8`, files[path]];
  return refusal(404, "There is no such page.");
}

export async function serve(shop: Shop, port: number, files = PAGE): Promise<void> {
  const server = createServer({ maxHeaderSize: 16_384, requestTimeout: 10_000 }, async (request, response) => {
    const [status, type, body] = await answer(shop, files, request).catch((error) => {
      console.error(error);
      // Other invoices hold every amount near this price.
      const isFull = error instanceof ClientError && error.code === "refused";
      return isFull ? refusal(503, "Too many orders are open. Try again later.") : refusal(500, "The shop has failed.");
    });
    // Closing the connection spares reading a body that is too long.
    if (status === 413) response.setHeader("connection", "close");
    response.writeHead(status, { ...HEADERS, "content-type": type }).end(body);
  });
  await once(server.listen(port, "127.0.0.1"), "listening");
  console.log(`The shop is at http://127.0.0.1:${(server.address() as AddressInfo).port}`);
}
