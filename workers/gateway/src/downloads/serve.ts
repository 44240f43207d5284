// Downloads over HTTP. The route lies behind the middleware, so a caller is admitted before any cache is asked.
import { FILE_VERSION } from "../../../../packages/protocol/src/downloads/codec.ts";
import { type Download, parseDownloadPath } from "../../../../packages/protocol/src/downloads/urls.ts";
import { ProtocolError } from "../../../../packages/protocol/src/errors.ts";
import { MemoryReader } from "../../../../packages/store/src/read/memory-reader.ts";
import { log, messageOf } from "../../../follower/src/log.ts";
import { type AppContext, immutable, SOURCE_HEADER, sourceOf } from "../context.ts";
import { OPEN_CORS } from "../cors.ts";
import { Refusal } from "../errors.ts";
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

/** From the isolate's memory, else the cache, else storage. The first two do not read even the checkpoint. */
export async function serveDownload(c: AppContext): Promise<Response> {
  const request = c.req.raw;
  const { settings, reader } = c.var.scope;
  const { genesis, download } = parse(request.url);

  if (CUT_FROM_TILES.has(download.kind)) {
    // Whatever stops this attempt, the ways below either get past it or report it.
    const built = await build(new MemoryReader(reader.memory, settings.genesis), genesis, download).catch(() => {});
    if (built) return answer(request, entityOf(built), immutable(settings), "memory");
  }

  const cache = await caches.open(CACHE_NAME);
  const cached = await cache.match(request.url).catch(cacheFailed);
  if (cached) return answer(request, cached, immutable(settings), "cache");

  const entity = entityOf(await build(reader, genesis, download));
  await cache.put(request.url, new Response(entity.body, entity)).catch(cacheFailed);
  return answer(request, entity, immutable(settings), sourceOf(reader));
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
function answer(request: Request, found: Entity, cacheControl: string, source: string): Response {
  const headers = new Headers({ ...OPEN_CORS, "cache-control": cacheControl, [SOURCE_HEADER]: source });
  const isHeld = found.status === 200 && matches(request.headers.get("if-none-match"), found.headers.get("etag"));
  for (const name of isHeld ? ["etag"] : ["etag", "location", "content-type", "content-length"]) {
    const value = found.headers.get(name);
    if (value !== null) headers.set(name, value);
  }
  if (!isHeld && request.method !== "HEAD") return new Response(found.body, { status: found.status, headers });
  if (found.body instanceof ReadableStream) void found.body.cancel();
  return new Response(null, { status: isHeld ? 304 : found.status, headers });
}

/** The weak comparison of RFC 9110. */
function matches(ifNoneMatch: string | null, etag: string | null): boolean {
  return ifNoneMatch?.split(",").some((tag) => ["*", etag].includes(tag.trim().replace(/^W\//, ""))) ?? false;
}

/** Storage has the answer too. */
function cacheFailed(error: unknown): undefined {
  log("warn", "cache-failed", messageOf(error));
}
