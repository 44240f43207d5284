import { Refusal } from "../http/errors.ts";

/** How one request and its answer are written. */
export interface Dialect {
  contentType: string;
  protocol: "grpc-web" | "connect";
  /** Whether messages are in length-prefixed frames. Connect's unary ones are bare. */
  framed: boolean;
  json: boolean;
  base64: boolean;
}

function dialect(contentType: string): Dialect {
  const protocol = contentType.includes("grpc-web") ? "grpc-web" : "connect";
  const framed = protocol === "grpc-web" || contentType.includes("connect+");
  return { contentType, protocol, framed, json: contentType.endsWith("json"), base64: contentType.includes("-text") };
}

const DIALECTS = new Map<string, Dialect>([
  ...["grpc-web+proto", "grpc-web+json", "grpc-web-text+proto", "proto", "json", "connect+proto", "connect+json"].map(
    (subtype) => [`application/${subtype}`, dialect(`application/${subtype}`)] as const,
  ),
  ["application/grpc-web", dialect("application/grpc-web+proto")],
  ["application/grpc-web-text", dialect("application/grpc-web-text+proto")],
]);

/** Refusals that come before the dialect is known are written in this one. */
export const FALLBACK_DIALECT: Dialect = dialect("application/json");

export const isDialectType = (mediaType: string): boolean => DIALECTS.has(mediaType);

const unsupported = (message: string) => new Refusal("invalid_argument", message, { httpStatus: 415 });

export function dialectOfPost(contentType: string | null): Dialect {
  const type = contentType ?? "";
  const found = DIALECTS.get(type) ?? DIALECTS.get(type.split(";")[0].trim().toLowerCase());
  if (found) return found;
  if (/^application\/grpc(?!-web)/.test(type)) {
    throw unsupported("native gRPC needs HTTP/2 trailers, which a Worker lacks: use gRPC-Web, or `ridgeline bridge`");
  }
  throw unsupported(`the content-type must be one of ${[...DIALECTS.keys()].join(", ")}`);
}

/** gRPC-Web lets a binary request ask for its answer as text. */
export const dialectOfAnswer = (asked: Dialect, accept: string | null): Dialect =>
  accept === "application/grpc-web-text" && asked.protocol === "grpc-web" && !asked.json
    ? dialectOfPost(accept)
    : asked;

export function dialectOfGet(query: URLSearchParams): Dialect {
  const encoding = query.get("encoding");
  if (encoding === "proto" || encoding === "json") return dialectOfPost(`application/${encoding}`);
  throw unsupported("a GET needs the parameters `message` and `encoding`, which is proto or json");
}
