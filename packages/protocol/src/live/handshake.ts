// How a listener opens the feed. A browser can set no header on a WebSocket but its list of subprotocols, so that
// list carries both the kind of feed, with its version, and the access token.

import { toHex } from "#merkle/bytes";

/** The `scan` feed adds to each block the download that a scanning client would ask for. */
export type FeedKind = "digest" | "scan";

export const FEED_PROTOCOLS: Record<FeedKind, string> = { digest: "ridgeline.v1.digest", scan: "ridgeline.v1.scan" };

/** The token follows in hex, since a subprotocol's name cannot hold every character that a token can (RFC 6455). */
export const TOKEN_PROTOCOL = "ridgeline.bearer.";

/** While the follower works, a listener gets an update at least this often. */
export const FEED_HEARTBEAT_MS = 5000;

/** After this long without an update, what the feed last said no longer counts as current. It allows one to be lost. */
export const FEED_SILENCE_MS = 12_000;

/** The arguments of `new WebSocket` for the gateway at `url`, which has no final slash. */
export function feedAddress(url: string, genesis: string, kind: FeedKind, token?: string): [string, string[]] {
  const bearer = token ? [TOKEN_PROTOCOL + toHex(new TextEncoder().encode(token))] : [];
  return [`${url.replace(/^http/, "ws")}/v1/${genesis}/live`, [FEED_PROTOCOLS[kind], ...bearer]];
}
