// What an operator watches: the status page, its data, and the metrics.

import { SOURCE_HEADER } from "#protocol/grpc-web";
import { readCheckpoint } from "#store/read";
import { PAGE_ETAG, PAGE_HTML, SCRIPT_HASH, STYLE_HASH } from "../gen/page.ts";
import { type AppContext, sourceOf } from "../http/context.ts";
import { OPEN_CORS, UNCACHED } from "../http/cors.ts";
import type { CensusCache } from "../live/census.ts";
import { askLocalHost } from "./machine.ts";
import { METRICS_TYPE, metricsOf } from "./metrics.ts";
import { statusOf } from "./status.ts";

/** Only the page's own script and style run. With no Trusted Types policy, no string can become markup. */
const POLICY = [
  "default-src 'none'",
  `script-src '${SCRIPT_HASH}' 'wasm-unsafe-eval'`,
  `style-src '${STYLE_HASH}'`,
  "img-src data:",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
].join("; ");

const PAGE_HEADERS = {
  ...OPEN_CORS,
  "content-type": "text/html; charset=utf-8",
  "content-security-policy": POLICY,
  "x-content-type-options": "nosniff",
  "referrer-policy": "no-referrer",
  "cache-control": "no-cache",
  etag: PAGE_ETAG,
  [SOURCE_HEADER]: "memory",
};

/** The same for every gateway, and so needs neither a token nor valid settings. */
export function servePage(c: AppContext): Response {
  const isHeld = c.req.header("if-none-match")?.includes(PAGE_ETAG);
  return new Response(isHeld ? null : PAGE_HTML, { status: isHeld ? 304 : 200, headers: PAGE_HEADERS });
}

export async function serveStatus(c: AppContext): Promise<Response> {
  const { status, headers } = await read(c);
  return Response.json(status, { headers });
}

export async function serveMetrics(c: AppContext, censuses: CensusCache): Promise<Response> {
  const { RELAY, LOCATION } = c.env;
  const [{ status, headers }, count] = await Promise.all([read(c), RELAY && censuses.read({ RELAY, LOCATION })]);
  return new Response(metricsOf(status, count?.census), { headers: { ...headers, "content-type": METRICS_TYPE } });
}

async function read(c: AppContext) {
  const { reader, settings } = c.var.scope;
  const checkpoint = await readCheckpoint(reader);
  const status = statusOf(checkpoint, settings, await askLocalHost(c.env, checkpoint?.report));
  return { status, headers: { ...UNCACHED, [SOURCE_HEADER]: sourceOf(reader) } };
}
