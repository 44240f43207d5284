// The server side of the live feed: two Durable Objects that hold no timer, and so are billed only while they work.
//
//   follower --push--> Relay --push--> each Hub that has listeners --update--> its WebSockets
//
// The follower makes one call, however many hubs there are. The gateway asks the relay which hubs have room, and
// hands a new socket to one of them. docs/live.md describes the feed.

export { Hub, RECEIPT_MS } from "./hub.ts";
export {
  type Census,
  type FeedBindings,
  type HubName,
  hubNamed,
  joinRequest,
  type Push,
  regionOf,
  relayOf,
} from "./network.ts";
export { Relay } from "./relay.ts";
