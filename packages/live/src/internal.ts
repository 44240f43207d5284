// The listener's side of the live feed, which the light client, the bridge and the status page share. Unlike index.ts,
// this is not public and may change. A `Feed` keeps a socket open and gathers `RecentBlocks`, `answerFrom` answers a
// sync call from those, and `LocalCalls` does both for callers that know nothing of the feed. It also
// puts off their polls of the note transport, which is code that the light client must not import, for its size.

export { answerFrom } from "./answers.ts";
export { Feed, type FeedOptions } from "./feed.ts";
export { FETCH_NOTES_PATH, LocalCalls } from "./local-calls.ts";
export { waitAfter } from "./note-polls.ts";
export { RecentBlocks } from "./recent-blocks.ts";
