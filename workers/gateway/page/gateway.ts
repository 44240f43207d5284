// The page's requests. They go to the gateway that served it, and to nothing else.
import { type Rpc, readBody } from "#client/internal";

/** Without a final slash. It is taken from where the page is, which a proxy may have put below the root. */
export const BASE_URL = new URL(".", location.href).href.slice(0, -1);

const TIMEOUT_MS = 20_000;
const TOKEN_KEY = "ridgeline-token";

export class Refused extends Error {
  override name = "Refused";
  readonly status: number;
  readonly retryAfterMs: number;

  constructor({ status, headers }: Response, message: unknown) {
    super(typeof message === "string" ? message : `the gateway answered with HTTP ${status}`);
    this.status = status;
    this.retryAfterMs = 1000 * (Number(headers.get("retry-after")) || 0);
  }
}

let token = inSession((storage) => storage.getItem(TOKEN_KEY));

export const currentToken = (): string | undefined => token || undefined;

/** It is kept until the tab closes. */
export function useToken(value: string): void {
  token = value;
  inSession((storage) => storage.setItem(TOKEN_KEY, value));
}

/** The body at `path`, which starts with a slash. It has the client's limit on size. */
export async function get(path: string): Promise<Uint8Array> {
  const response = await fetch(BASE_URL + path, {
    headers: token ? { authorization: `Bearer ${token}` } : {},
    signal: AbortSignal.timeout(TIMEOUT_MS),
  }).catch((cause) => {
    throw new Error("the gateway did not answer", { cause });
  });
  if (response.ok) return readBody(response);
  const refusal = await readBody(response)
    .then(parse<{ message?: unknown }>)
    .catch(() => {});
  throw new Refused(response, refusal?.message);
}

const parse = <Body>(bytes: Uint8Array): Body => JSON.parse(new TextDecoder().decode(bytes));

export const getJson = <Body>(path: string): Promise<Body> => get(path).then(parse<Body>);

/** For the client's readers, which call the node's API. */
export const endpoint = (genesis: string): Rpc["endpoint"] => ({
  url: BASE_URL,
  genesis,
  token: currentToken(),
  timeoutMs: TIMEOUT_MS,
  fetch: (url, init) => fetch(url, init),
});

/** A browser that blocks site data throws at the mere mention of storage. */
function inSession<Result>(action: (storage: Storage) => Result): Result | undefined {
  try {
    return action(sessionStorage);
  } catch {
    return undefined;
  }
}
