import { SOURCE_HEADER } from "#protocol/grpc-web";

const EXPOSED = `grpc-status, grpc-message, grpc-status-details-bin, retry-after, etag, ${SOURCE_HEADER}`;

/** For a GET, whose answer a cache may hand to any origin. */
export const OPEN_CORS: Readonly<Record<string, string>> = {
  "access-control-allow-origin": "*",
  "access-control-expose-headers": EXPOSED,
};

/** For a GET whose answer changes. */
export const UNCACHED: Readonly<Record<string, string>> = { ...OPEN_CORS, "cache-control": "no-store" };

/** Like the node, it mirrors the origin and allows credentials. The gateway reads no cookie, so that gives nothing away. */
export function corsFor(request: Request): Record<string, string> {
  const origin = request.headers.get("origin");
  if (origin === null) return { "access-control-allow-origin": "*" };
  return {
    "access-control-allow-origin": origin,
    "access-control-allow-credentials": "true",
    "access-control-expose-headers": EXPOSED,
    vary: "origin",
  };
}

/** Any header may be sent, as gRPC-Web asks: the gateway passes none on but Accept. */
export function preflight(request: Request): Response {
  const headers = {
    ...corsFor(request),
    "access-control-allow-methods": "GET, HEAD, POST",
    "access-control-allow-headers": request.headers.get("access-control-request-headers") ?? "",
    "access-control-max-age": "86400",
    vary: "origin, access-control-request-headers",
  };
  return new Response(null, { status: 204, headers });
}
