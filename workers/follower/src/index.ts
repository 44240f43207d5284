// The follower, the one Durable Object that reads blocks from a node, verifies them and writes them to storage.
// `Follower` is the object, and `ChainFollower` is its loop, which tests run without the object.

export { ChainFollower, type FollowerListener } from "./chain-follower.ts";
export { Follower, wakeFollower } from "./follower.ts";
export type { PinStorage } from "./pin.ts";
export { ChainVerifier, verify } from "./verify.ts";
