import { DurableObject } from "cloudflare:workers";
import type { FeedKind } from "#protocol/live";
import { log, messageOf } from "#shared";
import {
  type Census,
  type FeedBindings,
  type HubName,
  hubNamed,
  kindOf,
  type Push,
  type Received,
  type RelayCalls,
} from "./network.ts";

/** Storage has one key for each listed hub: this prefix, which holds the format's version, and the hub's name. */
const HUB_KEY = "v1/hub/";

/** A hub with this many pushes unanswered is skipped, so that a stuck one cannot fill the relay's memory. */
const MAX_UNANSWERED = 4;

const NOTHING = new Uint8Array();

interface Listed {
  listeners: number;
  unanswered: number;
  /** Counts the hub's calls of `enlist`. */
  enlistments: number;
}

/** The one object that lists the hubs that have listeners, and passes the follower's pushes on to them. */
export class Relay extends DurableObject<FeedBindings> implements RelayCalls {
  readonly #hubs = new Map<HubName, Listed>();
  #latest: Received | undefined;

  constructor(state: DurableObjectState, env: FeedBindings) {
    super(state, env);
    for (const [key] of state.storage.kv.list({ prefix: HUB_KEY })) this.#list(key.slice(HUB_KEY.length) as HubName);
  }

  /** Returns at once: it waits for no hub. */
  push(push: Push): void {
    this.#latest = { push, at: Date.now() };
    const pushes = { digest: pushFor("digest", push), scan: push };
    for (const [name, hub] of this.#hubs) {
      if (hub.unanswered < MAX_UNANSWERED) this.ctx.waitUntil(this.#pass(name, hub, pushes[kindOf(name)]));
    }
  }

  /** A hub calls this when it has a listener and gets no pushes. It returns the latest, to greet the listener with. */
  enlist(name: HubName): Received | undefined {
    if (!this.#hubs.has(name)) this.ctx.storage.kv.put(HUB_KEY + name, true);
    const hub = this.#hubs.get(name) ?? this.#list(name);
    hub.enlistments++;
    hub.listeners ||= 1;
    return this.#latest && { ...this.#latest, push: pushFor(kindOf(name), this.#latest.push) };
  }

  census(): Census {
    return new Map([...this.#hubs].map(([name, { listeners }]) => [name, listeners]));
  }

  #list(name: HubName): Listed {
    const hub = { listeners: 0, unanswered: 0, enlistments: 0 };
    this.#hubs.set(name, hub);
    return hub;
  }

  /** A push that fails is not repeated. The hub's listeners find a gap, and ask the gateway for those blocks. */
  async #pass(name: HubName, hub: Listed, push: Push): Promise<void> {
    const { enlistments } = hub;
    hub.unanswered++;
    try {
      const listeners = await hubNamed(this.env.HUB, name).push(push);
      // A hub that enlisted while this call was on its way has a listener that the answer does not count.
      if (hub.enlistments !== enlistments || this.#hubs.get(name) !== hub) return;
      hub.listeners = listeners;
      if (listeners > 0) return;
      this.#hubs.delete(name);
      this.ctx.storage.kv.delete(HUB_KEY + name);
    } catch (error) {
      log("warn", "push-failed", `hub ${name} missed a push: ${messageOf(error)}`);
    } finally {
      hub.unanswered--;
    }
  }
}

function pushFor(kind: FeedKind, push: Push): Push {
  if (kind === "scan") return push;
  return { ...push, blocks: push.blocks.map((block) => ({ ...block, transactions: NOTHING })) };
}
