// The listener's side of the live feed, which the light client, the bridge and the status page share. Unlike index.ts,
// this is not public and may change. A `Feed` keeps a socket open and gathers `RecentBlocks`, `answerFrom` answers a
// sync call from those, and `LocalCalls` does both for callers that know nothing of the feed.

export { answerFrom } from "./answers.ts";
export { Feed, type FeedOptions } from "./feed.ts";
export { LocalCalls } from "./local-calls.ts";
export { RecentBlocks } from "./recent-blocks.ts";
