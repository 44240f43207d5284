// Downloads over HTTP. The route lies behind the middleware, so a caller is admitted before any cache is asked.

import { waitUntil } from "cloudflare:workers";
import { type Download, FILE_VERSION, parseDownloadPath } from "#protocol/downloads";
import { SOURCE_HEADER } from "#protocol/grpc-web";
import { ProtocolError } from "#protocol/wire";
import { storageIdOf } from "#store/format";
import { readLastView } from "#store/read";
import { type AppContext, cacheFailed, immutable, type Scope, sourceOf } from "../http/context.ts";
import { OPEN_CORS } from "../http/cors.ts";
import { Refusal, storageDown } from "../http/errors.ts";
import { UNCOUNTED_BYTES } from "../http/limits.ts";
import { largeBody } from "../rpc/paced-body.ts";
import { type Built, build } from "./build.ts";

export const DOWNLOAD_ROUTE = "/v1/:genesis{0x[0-9a-fA-F]+}/*";

/** A cache of its own name is out of reach of every request but this Worker's, so it may hold what tokens guard. */
const CACHE_NAME = "downloads";

/** An isolate that holds their tiles makes these faster than the cache finds one, let alone stores one. */
const CUT_FROM_TILES = new Set<Download["kind"]>(["range", "blocks", "peaks", "tile", "handovers"]);

/** A download as the cache keeps it. */
interface Entity {
  status: number;
  headers: Headers;
  body: ReadableStream | Uint8Array<ArrayBuffer> | null;
}

/** From the isolate's memory, else the cache, else storage. */
export async function serveDownload(c: AppContext): Promise<Response> {
  const request = c.req.raw;
  const { scope } = c.var;
  const { reader } = scope;
  const { genesis, download } = parse(request.url);

  // A download never changes, so while R2 is down a checkpoint of any age will do.
  const view = await readLastView(reader);
  if (!view) throw storageDown();

  if (CUT_FROM_TILES.has(download.kind)) {
    // Whatever stops this attempt, the ways below either get past it or report it.
    const built = await build(view.memoryOnly(), genesis, download).catch(() => {});
    if (built) return answer(request, scope, entityOf(built), "memory");
  }

  // The cache outlives every deploy. The key keeps it from serving a fork that storage no longer holds.
  const key = `${request.url}?storage=${storageIdOf(view.checkpoint)}`;
  const cache = await caches.open(CACHE_NAME);
  const cached = await cache.match(key).catch(cacheFailed);
  if (cached) return answer(request, scope, cached, "cache");

  const built = await build(view, genesis, download);
  if (built instanceof Uint8Array) scope.meter?.addBytes(built.length);
  const entity = entityOf(built);
  waitUntil(cache.put(key, new Response(entity.body, entity)).catch(cacheFailed));
  return answer(request, scope, entity, sourceOf(reader));
}

function parse(url: string): { genesis: string; download: Download } {
  try {
    // With its query and escapes, which no download's URL has.
    const parsed = parseDownloadPath(url.slice(new URL(url).origin.length));
    if (parsed) return parsed;
  } catch (error) {
    throw error instanceof ProtocolError ? new Refusal("invalid_argument", error.message) : error;
  }
  throw new Refusal("not_found", "no download has this URL: each has one spelling, in lower case and with no query");
}

function entityOf(built: Built): Entity {
  const kept = { "cache-control": "max-age=31536000" };
  if (!(built instanceof Uint8Array)) return { status: 308, headers: new Headers({ ...kept, ...built }), body: null };
  const headers = new Headers({
    ...kept,
    "content-type": "application/octet-stream",
    "content-length": String(built.length),
    // A tag need only tell apart the bodies of one URL, and there is only ever one.
    etag: `"${FILE_VERSION}-${built.length}"`,
  });
  return { status: 200, headers, body: built };
}

/** Only the headers that `entityOf` set are passed on, so a hit and a miss look alike. */
async function answer(request: Request, scope: Scope, found: Entity, source: string): Promise<Response> {
  const headers = new Headers({ ...OPEN_CORS, "cache-control": immutable(scope.settings), [SOURCE_HEADER]: source });
  const isNotModified =
    found.status === 200 && matches(request.headers.get("if-none-match"), found.headers.get("etag"));
  for (const name of isNotModified ? ["etag"] : ["etag", "location", "content-type", "content-length"]) {
    const value = found.headers.get(name);
    if (value !== null) headers.set(name, value);
  }
  if (!isNotModified && request.method !== "HEAD") {
    const { body, status } = found;
    const isLarge = body instanceof Uint8Array && body.length > UNCOUNTED_BYTES;
    return new Response(isLarge ? await largeBody(scope, body) : body, { status, headers });
  }
  if (found.body instanceof ReadableStream) void found.body.cancel();
  return new Response(null, { status: isNotModified ? 304 : found.status, headers });
}

/** The weak comparison of RFC 9110. */
function matches(ifNoneMatch: string | null, etag: string | null): boolean {
  return ifNoneMatch?.split(",").some((tag) => ["*", etag].includes(tag.trim().replace(/^W\//, ""))) ?? false;
}
