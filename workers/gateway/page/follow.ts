// The page listens to the live feed to learn when its figures are out of date. Without a feed, it polls.
import { Feed } from "#live/internal";
import { BASE_URL, currentToken } from "./gateway.ts";

/** Miden's block interval. */
const POLL_MS = 3000;
/** The feed says nothing of the follower's health, so the page still asks now and then. */
const LISTENING_MS = 15_000;
/** The isolate that answered may not yet have read the checkpoint that the feed told of. */
const BEHIND_MS = 300;

let following: { genesis: string; feed: Feed } | undefined;

/** Calls `onChange` whenever the tip of this chain moves. It replaces the feed of any other chain. */
export function follow(genesis: string, onChange: () => void): void {
  if (following?.genesis === genesis) return;
  stopFollowing();
  following = { genesis, feed: new Feed({ url: BASE_URL, genesis, kind: "digest", token: currentToken(), onChange }) };
}

export function stopFollowing(): void {
  following?.feed.close();
  following = undefined;
}

/** How long to wait before asking for the status again, when the page shows this tip. */
export function pollDelay(shownTip = -1): number {
  const pushedTip = following?.feed.recent?.tip;
  if (pushedTip === undefined) return POLL_MS;
  return pushedTip > shownTip ? BEHIND_MS : LISTENING_MS;
}
