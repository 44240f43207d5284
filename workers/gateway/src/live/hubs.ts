// Which hub takes a new listener.

import { type Census, type FeedBindings, type HubName, hubNamed, joinRequest, relayOf } from "#hub";
import type { FeedKind } from "#protocol/live";
import { Refusal } from "../http/errors.ts";

/** For each kind of feed in each region. It bounds what callers can make an operator pay for. */
const MAX_HUBS = 100;
const MAX_ATTEMPTS = 4;
/** An isolate asks the relay no more often, so that wallets which all reconnect at once do not overload it. */
const CENSUS_MS = 10_000;

export interface Listener {
  kind: FeedKind;
  region: DurableObjectLocationHint;
  genesis: string;
}

/** An isolate's idea of how full the hubs are. It may be wrong: a hub that is full says so, and the next is tried. */
export class HubChooser {
  #census: Census = new Map();
  #countedAt = Number.NEGATIVE_INFINITY;

  /** Returns the hub's answer, which holds the WebSocket. */
  async join({ HUB, RELAY }: FeedBindings, { kind, region, genesis }: Listener, capacity: number): Promise<Response> {
    if (Date.now() - this.#countedAt >= CENSUS_MS) {
      this.#census = await relayOf(RELAY).census();
      this.#countedAt = Date.now();
    }
    const names = Array.from({ length: MAX_HUBS }, (_, index): HubName => `${kind}/${region}/${index}`);
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      // A hub costs the same however few it serves, so another is opened only when those in use are full.
      const withRoom = names.filter((name) => (this.#census.get(name) ?? capacity) < capacity);
      const name =
        withRoom.at(Math.floor(Math.random() * withRoom.length)) ?? names.find((unused) => !this.#census.has(unused));
      if (!name) break;
      const response = await hubNamed(HUB, name).fetch(joinRequest({ name, genesis, capacity }));
      this.#census.set(name, response.webSocket ? (this.#census.get(name) ?? 0) + 1 : capacity);
      if (response.webSocket) return response;
    }
    throw new Refusal("resource_exhausted", "the live feed has no room for another listener", { retryAfter: "10" });
  }
}

/** For the metrics, which must not fail with the feed. Undefined if there is none, or the relay does not answer. */
export async function countListeners({ RELAY }: Partial<FeedBindings>): Promise<Census | undefined> {
  return (
    RELAY &&
    relayOf(RELAY)
      .census()
      .catch(() => undefined)
  );
}
