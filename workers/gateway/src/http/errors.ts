import { MerkleError } from "#merkle/bytes";
import { log, messageOf, SettingsError } from "#shared";
import { StoreError } from "#store/format";

/** gRPC's codes in order, by their Connect names, each with the HTTP status that Connect gives it. */
const CODES = {
  ok: 200,
  canceled: 499,
  unknown: 500,
  invalid_argument: 400,
  deadline_exceeded: 504,
  not_found: 404,
  already_exists: 409,
  permission_denied: 403,
  resource_exhausted: 429,
  failed_precondition: 400,
  aborted: 409,
  out_of_range: 400,
  unimplemented: 501,
  internal: 500,
  unavailable: 503,
  data_loss: 500,
  unauthenticated: 401,
} as const;

export type Code = keyof typeof CODES;

const CODE_NAMES = Object.keys(CODES) as Code[];

export const codeNamed = (number: number): Code => CODE_NAMES[number] ?? "unknown";

export interface RefusalOptions {
  /** `grpc-status-details-bin`, in base64. */
  details?: string;
  /** Whole seconds. */
  retryAfter?: string;
  /** Any other headers. */
  metadata?: Record<string, string>;
  /** More fields for a body in JSON. */
  fields?: Record<string, string>;
  /** Where gRPC and Connect, or plain HTTP, name the same failure differently. */
  grpcCode?: Code;
  httpStatus?: number;
}

/** The one error that reaches a caller, in whichever protocol it speaks. */
export class Refusal extends Error {
  override name = "Refusal";
  readonly code: Code;
  readonly grpcStatus: number;
  readonly httpStatus: number;
  /** Sent as headers or trailers beside the status. */
  readonly metadata: Record<string, string>;
  readonly fields: Record<string, string> | undefined;

  constructor(code: Code, message: string, options: RefusalOptions = {}) {
    super(message);
    const { details, retryAfter, metadata, fields, grpcCode, httpStatus } = options;
    this.code = code;
    this.grpcStatus = CODE_NAMES.indexOf(grpcCode ?? code);
    this.httpStatus = httpStatus ?? CODES[code];
    this.metadata = { ...metadata };
    this.fields = fields;
    if (details) this.metadata["grpc-status-details-bin"] = details;
    if (retryAfter) this.metadata["retry-after"] = retryAfter;
  }
}

/** INVALID_ARGUMENT with the node's one detail byte, whose meaning depends on the method. */
export const invalid = (detail: number, message: string): Refusal =>
  new Refusal("invalid_argument", message, { details: Uint8Array.of(detail).toBase64({ omitPadding: true }) });

/** Bytes that are no request at all. gRPC, and so the node, calls that INTERNAL. */
export const malformed = (message: string): Refusal =>
  new Refusal("invalid_argument", message, { grpcCode: "internal" });

export const storageDown = (): Refusal => new Refusal("unavailable", "storage did not answer", { retryAfter: "1" });

/** Anything thrown, as what a caller may be told. An unforeseen error is logged, and its text kept back. */
export function refusalOf(error: unknown): Refusal {
  if (error instanceof Refusal) return error;
  if (error instanceof StoreError) {
    return new Refusal(error.code === "overloaded" ? "resource_exhausted" : "unavailable", error.message, {
      retryAfter: "1",
    });
  }
  // Requests are checked before any tree is read, so this is a page or a tile that is missing or not its parent's.
  if (error instanceof MerkleError) return new Refusal("unavailable", "storage is damaged: a tree in it is not whole");
  if (error instanceof SettingsError)
    return new Refusal("unavailable", `the gateway is misconfigured: ${error.message}`);
  // Bindings throw plain errors, and their failures pass. A subclass is a fault of ours.
  const isStorage = error instanceof Error && error.constructor === Error;
  log("error", "request-failed", withoutValues(messageOf(error)), { at: isStorage ? undefined : placeOf(error) });
  if (!isStorage) return new Refusal("internal", "the gateway failed to answer; its log has the cause");
  if (error.message.includes("overloaded"))
    return new Refusal("resource_exhausted", "storage is overloaded", { retryAfter: "1" });
  return storageDown();
}

/**
 * D1 and parsers quote their input, which here is a wallet's tags and IDs. This keeps what comes before any quotation,
 * and of the words with a digit only D1's prefix and R2's closing error number.
 */
const withoutValues = (message: string): string =>
  message
    .replace(/(?<!\w)["'`[{].*/s, "…")
    .replace(/\bD1|\(10\d{3}\)$|(\w*\d\w*)/g, (kept, value) => (value ? "#" : kept));

/** The innermost frame of an error's stack. */
const placeOf = (error: unknown): string | undefined =>
  error instanceof Error ? error.stack?.replace(error.message, "").match(/^ +at (.+)/m)?.[1] : undefined;

/** The form of an error on every route that is not gRPC-Web. It is also Connect's. */
export function jsonRefusal(
  { code, message, httpStatus, metadata, fields }: Refusal,
  headers: Record<string, string>,
): Response {
  return Response.json(
    { code, message, ...fields },
    { status: httpStatus, headers: { ...headers, ...metadata, "cache-control": "no-store" } },
  );
}
