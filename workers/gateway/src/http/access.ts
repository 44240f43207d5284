import type { Settings } from "#shared";
import type { Env } from "./context.ts";
import { Refusal } from "./errors.ts";

/** The period of the RATE_LIMITER binding in wrangler.toml, which the binding does not reveal. */
const RATE_PERIOD_SECONDS = 10;

const utf8 = new TextEncoder();

export const isGuarded = (env: Env, settings: Settings): boolean =>
  env.RATE_LIMITER !== undefined || settings.accessTokens.length > 0;

/** Throws unless the caller is within its rate and, where tokens are set, has one. */
export async function admit(request: Request, env: Env, settings: Settings, isForTransport = false): Promise<void> {
  const accessTokens = isForTransport && settings.isTransportOpen ? [] : settings.accessTokens;
  const offered = utf8.encode(request.headers.get("authorization")?.match(/^Bearer +(\S+)$/i)?.[1] ?? "");
  const matches = accessTokens.map((token) => {
    const expected = utf8.encode(token);
    return expected.length === offered.length && crypto.subtle.timingSafeEqual(expected, offered);
  });

  // One token serves all of a vendor's wallets, so the address is what is counted. Wrong tokens count too.
  const key = networkOf(request.headers.get("cf-connecting-ip") ?? "");
  // A limiter that fails must not take the reads down with it.
  const outcome = await env.RATE_LIMITER?.limit({ key }).catch(() => undefined);
  if (outcome?.success === false) {
    throw new Refusal("resource_exhausted", "too many requests from this address", {
      retryAfter: String(RATE_PERIOD_SECONDS),
    });
  }
  if (accessTokens.length > 0 && !matches.includes(true)) {
    const remedy = isForTransport ? ", unless its operator sets NOTE_TRANSPORT_ACCESS to open" : "";
    throw new Refusal(
      "unauthenticated",
      `this gateway needs a valid token, as \`authorization: Bearer TOKEN\`${remedy}`,
      {
        metadata: { "www-authenticate": "Bearer" },
      },
    );
  }
}

/** An IPv4 address, or the /64 of an IPv6 one: a single subscriber has all of that to choose from. */
function networkOf(address: string): string {
  if (address.includes(".")) return address;
  const [head, tail = []] = address.split("::").map((part) => part.split(":").filter(Boolean));
  return Array.from({ length: 4 }, (_, i) => head[i] ?? tail[i - 8 + tail.length] ?? "0").join(":");
}
