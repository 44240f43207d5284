// One HTTP exchange with a deadline and a size limit, and the retries around it.

import { concat } from "#merkle/bytes";
import { plainReason } from "#protocol/input";
import { backoffMs } from "#protocol/retry";
import { sleep, until } from "../async.ts";
import { ClientError, lie, messageOf, TOO_LARGE } from "../errors.ts";

export type Fetch = (url: string, init: RequestInit) => Promise<Response>;

export interface Endpoint {
  /** Without a final slash. */
  url: string;
  genesis: string;
  token: string | undefined;
  timeoutMs: number;
  fetch: Fetch;
  /** How often a call that may succeed later is repeated, if not `MAX_RETRIES` times. */
  retries?: number;
}

export interface Reply {
  status: number;
  headers: Headers;
  body: Uint8Array;
}

/** A node's pages aim at 4 MiB, but the first block of a page always goes whole: 65,536 notes at the worst. */
export const MAX_BODY_BYTES = 64 * 1024 * 1024;
const MAX_RETRIES = 4;
const WAITS = { firstMs: 100, maxMs: 800 };
/** A longer `retry-after` is left to the caller, who finds it in the error. */
const MAX_RETRY_AFTER_SECONDS = 30;
/** A timeout, "too early" and "too many requests". Every status from 500 on may pass too. */
const BUSY_STATUSES = [408, 425, 429];
/** These blame the request or its token, wherever they come from. */
const REFUSALS = [400, 401, 403, 413];

class DeadlineError extends ClientError {}

export async function exchange(
  { url, token, timeoutMs, fetch }: Endpoint,
  path: string,
  init: { method?: string; headers?: Record<string, string>; body?: Uint8Array<ArrayBuffer> },
  signal: AbortSignal | undefined,
): Promise<Reply> {
  signal?.throwIfAborted();
  const stop = new AbortController();
  const timer = setTimeout(
    () => stop.abort(new DeadlineError("unreachable", `${url} did not answer within ${timeoutMs} ms`)),
    timeoutMs,
  );
  const headers = token ? { ...init.headers, authorization: `Bearer ${token}` } : init.headers;
  const run = async (): Promise<Reply> => {
    const response = await fetch(url + path, { ...init, headers, signal: stop.signal });
    return { status: response.status, headers: response.headers, body: await readBody(response) };
  };
  try {
    // The race holds even for an injected `fetch` that ignores its signal.
    return await until(until(run(), stop.signal), signal);
  } catch (error) {
    stop.abort();
    signal?.throwIfAborted();
    if (error instanceof ClientError) throw error;
    const reason = plainReason(messageOf(error instanceof Error ? (error.cause ?? error) : error) || messageOf(error));
    throw new ClientError("unreachable", `cannot reach ${url}: ${reason}`, { cause: error });
  } finally {
    clearTimeout(timer);
  }
}

export async function readBody(response: Response): Promise<Uint8Array> {
  const parts: Uint8Array[] = [];
  const reader = response.body?.getReader?.();
  // Some stand-ins for `fetch`, such as React Native's, have no stream. Their body is one part.
  const whole = reader ? [] : [new Uint8Array(await response.arrayBuffer())];
  for (let length = 0; ; ) {
    const value = reader ? (await reader.read()).value : whole.pop();
    if (!value) return concat(parts);
    length += value.length;
    if (length > MAX_BODY_BYTES) throw lie(`it has more than ${MAX_BODY_BYTES} bytes`, TOO_LARGE);
    parts.push(value);
  }
}

/**
 * The error for an HTTP answer that is not the one asked for. A redirect, a 404 or a web page usually means a wrong URL.
 * From a URL that `hasWorked`, it is what a proxy answers while the server behind it is away. `what` names the request,
 * or with status 200 says what is wrong with the answer.
 */
export function httpError(what: string, { status, headers }: Reply, hasWorked = false): ClientError {
  const mayPass = status >= 500 || BUSY_STATUSES.includes(status) || (hasWorked && !REFUSALS.includes(status));
  const retryAfter = secondsOf(headers.get("retry-after"));
  const message = status === 200 ? what : `${what} gave HTTP ${status}`;
  return new ClientError(mayPass ? "unreachable" : "refused", message, { retryAfter });
}

/** An error's message ends up in terminals and logs, where a line of the server's could pass for one of ours. */
export const plainText = (text: string): string => text.slice(0, 300).replace(/[\p{C}\p{Z}]/gu, " ");

/** `retry-after` holds seconds or a date. */
export function secondsOf(retryAfter: string | null | undefined): number | undefined {
  if (!retryAfter) return undefined;
  const seconds = /^\d+$/.test(retryAfter) ? Number(retryAfter) : (Date.parse(retryAfter) - Date.now()) / 1000;
  return Number.isNaN(seconds) ? undefined : Math.max(0, seconds);
}

/** Repeats a read that failed as `unreachable`. A missed deadline is final, so that silence costs only one. */
export async function retrying<T>(
  attempt: () => Promise<T>,
  signal: AbortSignal | undefined,
  most = MAX_RETRIES,
): Promise<T> {
  for (let retries = 0; ; retries++) {
    try {
      return await attempt();
    } catch (error) {
      if (!(error instanceof ClientError) || error.code !== "unreachable" || error instanceof DeadlineError)
        throw error;
      const { retryAfter = 0 } = error;
      if (retries === most || retryAfter > MAX_RETRY_AFTER_SECONDS) throw error;
      await sleep(1000 * retryAfter + backoffMs(retries, WAITS), signal);
    }
  }
}
