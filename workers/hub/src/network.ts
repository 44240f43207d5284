// What the follower, the relay, the hubs and the gateway say to one another, and how they find one another.

import { FEED_SILENCE_MS, type FeedKind, type Update } from "#protocol/live";

/** An update on its way from the follower to the hubs. Its blocks may have been pushed before. */
export interface Push extends Update {
  genesis: string;
}

/** A hub serves one kind of feed to one part of the world. */
export type HubName = `${FeedKind}/${DurableObjectLocationHint}/${number}`;

/** The hubs that have listeners, each with how many it had at the last push. */
export type Census = Map<HubName, number>;

export interface HubCalls extends Rpc.DurableObjectBranded {
  fetch(request: Request): Promise<Response>;
  push(push: Push): number;
}

export interface RelayCalls extends Rpc.DurableObjectBranded {
  push(push: Push): void;
  enlist(name: HubName): Received | undefined;
  census(): Census;
}

export interface FeedBindings {
  HUB: DurableObjectNamespace<HubCalls>;
  RELAY: DurableObjectNamespace<RelayCalls>;
}

/** A push, and when it arrived. */
export interface Received {
  push: Push;
  at: number;
}

/** Whether a push is recent enough to greet a new listener with. An older one would pass a dead feed off as live. */
export const isCurrent = (received: Received | undefined): received is Received =>
  received !== undefined && Date.now() - received.at < FEED_SILENCE_MS / 2;

/** By `request.cf.continent`. The hints are those of developers.cloudflare.com/durable-objects/reference/data-location */
const REGIONS: Record<string, DurableObjectLocationHint> = { AF: "afr", AS: "apac", EU: "weur", OC: "oc", SA: "sam" };

export const regionOf = (request: Request): DurableObjectLocationHint =>
  REGIONS[String(request.cf?.continent)] ?? "enam";

export const kindOf = (name: HubName) => name.split("/")[0] as FeedKind;

export const hubNamed = (hubs: FeedBindings["HUB"], name: HubName) =>
  hubs.getByName(name, { locationHint: name.split("/")[1] as DurableObjectLocationHint });

export const relayOf = (relays: FeedBindings["RELAY"]) => relays.getByName("relay");

/** What a hub is told of a listener. It learns neither its address nor its token. */
export interface Joining {
  name: HubName;
  genesis: string;
  /** The hub refuses the listener, with HTTP 503, if it has this many. */
  capacity: number;
}

/** A WebSocket cannot cross a method call, so joining is a `fetch`. */
export const joinRequest = (joining: Joining): Request =>
  new Request("https://hub/", { headers: { upgrade: "websocket", joining: JSON.stringify(joining) } });

export const joiningOf = (request: Request): Joining => JSON.parse(request.headers.get("joining") ?? "");
